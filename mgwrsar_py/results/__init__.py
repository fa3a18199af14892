"""The result type, and what it prints, predicts, plots and saves."""
