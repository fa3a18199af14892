"""Models with one kernel, one to a file. Each takes arrays and returns an `Estimate`."""
