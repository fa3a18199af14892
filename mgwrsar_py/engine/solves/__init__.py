"""Local least squares and local likelihoods, solved from kernel-weighted sums."""
