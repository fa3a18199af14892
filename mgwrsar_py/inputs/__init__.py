"""Check what the user passes (tables, formulas, places, times and options) and turn it into arrays.

This is done once, on entry, so the packages that fit a model can trust their input. `arguments.read_problem`
is the place to start.
"""
