"""Choosing a bandwidth for each term of a multiscale model."""
