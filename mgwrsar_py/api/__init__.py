"""The public functions, one to a file.

Each checks its arguments, calls the search and the fit, and returns the result.
"""
