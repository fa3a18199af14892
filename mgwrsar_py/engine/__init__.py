"""Kernel-weighted sums at targets, and the small solves on top of them."""
