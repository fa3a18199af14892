"""Each coefficient's mean over a group of rows, with its error.

Neighbouring coefficients err together, so the error comes from their joint posterior. A model other than the
pilot itself also errs by its distance from the pilot, which is the bias of its smoothing.
"""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.inference.correction import Correction
from mgwrsar_py.inference.noise import Uncertainty

_MOST_SOLVES = 400  # groups × coefficients on large data, where each takes an iterative solve


@dataclass(frozen=True)
class GroupMeans:
    """Groups × coefficients, each coefficient's degrees of freedom, and where the errors are from."""

    means: Floats
    errors: Floats
    freedom: Floats
    method: str


def group_means(
    coefficients: Floats, plain: Uncertainty, correction: Correction | None, groups: Ints
) -> GroupMeans:
    """`groups` number the rows' groups, with -1 for none."""
    from scipy.sparse import csr_array

    rows = np.flatnonzero(groups >= 0)
    counts = np.bincount(groups[rows])
    averaging = csr_array((1 / counts[groups[rows]], (groups[rows], rows)), (len(counts), len(groups)))
    means = averaging @ coefficients
    if correction is None:
        method = "the mean of the rows' errors: an upper bound on the noise, without the bias of smoothing"
        return GroupMeans(means, averaging @ plain.errors, plain.freedom, method)
    errors = averaging @ correction.pilot_errors
    method = "the joint posterior, with the bias of smoothing"
    if correction.solves_directly or means.size <= _MOST_SOLVES:
        errors *= correction.pooling(averaging)
    else:
        method = (
            "the mean of the rows' errors, with the bias of smoothing: an upper bound, for so many groups"
        )
    errors = np.hypot(errors, means - averaging @ correction.pilot_values)
    return GroupMeans(
        means, np.where(np.isnan(averaging @ plain.errors), np.nan, errors), correction.freedom, method
    )
