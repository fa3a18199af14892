"""Kernel-weighted sums at targets, and the small solves on top of them.

A local regression at a *target* needs only sums over the *observations*, each weighted by the kernel. The
files of this package share these words:

- A *source* is an observation, as the sender of a weight.
- A *rate* is 1/h², for the bandwidth h.
- A *tile* is 32 nearby points with their bounding box, and a *run* is a stretch of adjacent tiles.
- A *band* is 8 targets whose weights are computed together.
- A *floor* is a weight under which a pair may be skipped.
- The *moments* of a target are its XᵀWX and XᵀWy.
- A *lane* is one of the numbers in a vector register, and a *padded* row fills whole registers.
"""
