"""What the user must hear about a fit."""

import numpy as np

from mgwrsar_py.errors import listing, warn
from mgwrsar_py.models.estimate import rows_before
from mgwrsar_py.results import advice
from mgwrsar_py.results.record import Record


def _sparse_windows(record: Record) -> None:
    problem, estimate = record.problem, record.estimate
    size, isolated, aliased = (
        len(estimate.rows),
        estimate.isolated,
        estimate.aliased & ~estimate.isolated[:, None],
    )
    if problem.kernel.past:  # the very first rows lack a past at any bandwidth
        isolated = isolated & (rows_before(problem, record.places[:, 2]) > len(problem.varying) + 1)
    if isolated.any():
        warn(
            f"{estimate.isolated.sum()} of {size} targets are isolated: they have too few observations in "
            "reach, and take the unweighted fit; see isolated_idx. "
            + advice.either("use an adaptive kernel", advice.widen(record.spec))
        )
    if aliased.any():
        warn(
            f"The columns {listing(record.names(np.flatnonzero(aliased.any(axis=0))), 10)} are aliased at "
            f"{aliased.any(axis=1).sum()} of {size} targets, being constant or collinear nearby. Their "
            "coefficient is 0 there. "
            + advice.either(advice.hold_constant(record.spec), advice.widen(record.spec))
        )


def give_cautions(record: Record) -> None:
    """Warn of each thing that makes some of the numbers doubtful."""
    estimate, size = record.estimate, len(record.estimate.rows)
    _sparse_windows(record)
    trace = estimate.rough_trace if estimate.inference is None else estimate.inference.trace
    if trace > size / 2 and len(record.problem.varying):
        warn(
            f"tS is about {trace:.1f}, over half of the {size} rows: the fit nearly interpolates. "
            f"Judge it by cross_validate() rather than by its residuals, or {advice.widen(record.spec)}."
        )
    if record.problem.lag is not None and (explosive := np.abs(estimate.coefficients[:, -1]) >= 1).any():
        warn(f"|lambda| is 1 or more at {explosive.sum()} of {size} rows: the lag process is unstable there.")
    if estimate.separated is not None and estimate.separated.any():
        warn(
            f"{estimate.separated.sum()} of {size} windows show separation or all-zero counts, so their "
            "coefficients have no finite estimate. See separated_idx. "
            + advice.either(advice.widen(record.spec))
        )
    if not estimate.converged:
        warn(
            f"The fit did not converge in {len(estimate.history)} iterations; see its history. "
            + advice.either("allow more iterations", advice.centre(record.spec))
        )
