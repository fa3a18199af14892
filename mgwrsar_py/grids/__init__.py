"""Rasters and other xarray grids: what their cells hold, where and when they are, and their files."""
