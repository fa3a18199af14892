"""An R script, run with the real mgwrsar, repeated here, and written out as Python."""
