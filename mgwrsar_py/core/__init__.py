"""What every model shares: the problem, the estimate, families, criteria and folds."""
