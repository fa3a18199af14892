"""The Gaussian process at given layers: its covariance, likelihood, solvers and posterior."""
