"""All of the automatic model, whose coefficients are Gaussian processes."""
