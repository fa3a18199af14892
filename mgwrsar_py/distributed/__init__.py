"""Fit a GWR or a mixed model to a Dask DataFrame, whose rows stay on the workers.

`reading` sorts the rows into cells of space and time. Each cell is fitted with a halo of its neighbours' rows
(`passes`, `local`). The caller combines a few small matrices from each cell (`estimation`), and `outputs`
sends the results back to the rows of the user's frame.
"""
