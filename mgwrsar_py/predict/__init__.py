"""Predictions and their intervals, for new rows, grids, Dask frames and held-out folds."""
