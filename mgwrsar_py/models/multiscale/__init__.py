"""Models with a bandwidth for each term."""
