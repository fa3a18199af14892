"""Models with one kernel, one to a file: arrays in, a frozen dataclass out."""
