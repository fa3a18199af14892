"""Kernels, points, and the compiled weight of a pair of points."""
