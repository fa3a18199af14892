"""Fast Gauss transforms: kernel-weighted sums in time that is linear in the number of points."""
