"""The questions that people ask of a fit: slopes, changes, totals and risks, each with its uncertainty."""
