"""What is read off a fit, as labelled values: its fields, tests, diagnostics and predictions."""
