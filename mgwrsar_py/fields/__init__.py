"""The fields of a result: what is read off a fit, as labelled values."""
