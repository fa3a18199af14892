"""Choosing bandwidths: their ranges, the score of a candidate, and the optimiser."""
