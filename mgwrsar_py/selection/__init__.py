"""Choosing bandwidths: ranges, grids and the optimiser."""
