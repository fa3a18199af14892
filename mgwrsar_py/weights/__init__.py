"""Kernels, points and the compiled weight of a pair."""
