"""The model of `auto_gtwr`: coefficients that are Gaussian processes."""
