"""R's formula language: from text and columns to a design matrix."""
