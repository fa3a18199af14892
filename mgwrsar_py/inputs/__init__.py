"""The door: tables, formulas, places, times and options, checked once."""
