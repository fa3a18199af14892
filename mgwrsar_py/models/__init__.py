"""One estimator a file: arrays in, a frozen dataclass out."""
