"""Fits of a Dask DataFrame, whose rows stay on the workers."""
