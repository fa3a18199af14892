"""Kernel-weighted sums that visit the pairs of points, one tile at a time."""
