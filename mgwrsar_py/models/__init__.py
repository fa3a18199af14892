"""From a problem to a fit: the catalogue of models, reweighting, prediction and refits."""
