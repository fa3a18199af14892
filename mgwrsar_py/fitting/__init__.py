"""From a problem to a fit: the table of models, reweighting, prediction and refits."""
