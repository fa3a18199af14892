"""The F tests of Leung, Mei and Zhang (2000), with exact traces.

F1 and F2 ask whether the local model fits better than OLS, and F3 whether one coefficient varies. Each
statistic is a ratio of quadratic forms yᵀMy, whose degrees of freedom are (tr M)²/tr M².

Every M is GᵀG, where G takes y to the residuals or to a coefficient's centred values. We write R for the M of
the local model's residuals, and R_ols for that of OLS. Fitting two blocks of probe vectors gives a block of
entries of each M.
"""

import math
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints, combine
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.interfaces import LinearFit
from mgwrsar_py.core.probes import Probes
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.inference.variation import testable_columns
from mgwrsar_py.models.fitting import linear_fit, require_linear
from mgwrsar_py.models.multiscale.estimator import probe_tolerance
from mgwrsar_py.progress import advance, expect
from mgwrsar_py.record import Record


@dataclass(frozen=True)
class FTest:
    """A statistic, its two degrees of freedom, and its p value."""

    statistic: float
    df1: float
    df2: float
    p_value: float

    @classmethod
    def of(cls, statistic: float, df1: float, df2: float, lower_tail: bool = False) -> "FTest":
        """Return the test, with its p value from the F distribution."""
        from scipy.special import fdtr, fdtrc

        tail = (fdtr if lower_tail else fdtrc)(df1, df2, max(statistic, 0))
        return cls(float(statistic), float(df1), float(df2), float(tail))


def _images(fit: LinearFit, design: Floats, span: Floats, columns: Ints, block: Floats) -> Floats:
    """Return G·block for each G: the local model's residuals, those of OLS, and each coefficient's centred
    values.
    """
    coefficients = fit.respond(block)
    centred = (coefficients[:, columns] - coefficients[:, columns].mean(axis=0)) / math.sqrt(len(block))
    residuals = [block - combine(design, coefficients), block - span @ (span.T @ block)]
    return np.concatenate([residuals, centred.swapaxes(0, 1)])


def _entries(left: Floats, right: Floats) -> Floats:
    """Return a block of entries of R, of R_ols − R, and of each coefficient's M, from the images of two
    blocks.
    """
    entries: Floats = left.swapaxes(1, 2) @ right
    entries[1] -= entries[0]
    return entries


def _traces(
    problem: Problem, plan: Plan, span: Floats, columns: Ints, probes: Probes
) -> tuple[Floats, Floats]:
    """Return the traces of R, of R_ols − R and of each coefficient's M; and then the traces of
    their squares.
    """
    fit = linear_fit(problem, plan, "The nonstationarity test", probe_tolerance(probes))
    first, diagonal, across = np.zeros((3, 2 + len(columns)))
    pairs = 0
    previous = None
    expect(len(probes.blocks))
    for number, part in enumerate(probes.blocks):
        images = _images(fit, problem.design, span, columns, probes.block(part))
        own = _entries(images, images)
        first += np.einsum("kii->k", own)
        diagonal += np.einsum("kii,kii->k", own, own)
        across += (own**2).sum(axis=(1, 2)) - np.einsum("kii,kii->k", own, own)
        pairs += own.shape[1] * (own.shape[1] - 1)
        # Unit vectors need every pair of blocks; for random ones, a sample of the pairs serves.
        for earlier in range(number) if probes.exact else range(max(number - 1, 0), number):
            if earlier < number - 1 or previous is None:
                other = _images(fit, problem.design, span, columns, probes.block(probes.blocks[earlier]))
            else:
                other = previous
            entries = _entries(images, other)
            across += 2 * (entries**2).sum(axis=(1, 2))
            pairs += 2 * entries[0].size
        previous = images
        advance()
    return first, diagonal + across if probes.exact else across * probes.count**2 / pairs


def leung_tests(
    problem: Problem, plan: Plan, estimate: Estimate, columns: Ints, probes: Probes
) -> tuple[FTest, FTest, list[FTest]]:
    """Return the tests F1 and F2, and F3 for each of the `columns`."""
    span = np.linalg.qr(problem.design)[0]
    signal = problem.signal[:, 0]
    first, second = _traces(problem, plan, span, columns, probes)
    freedom = problem.size - problem.design.shape[1]
    if not probes.exact:
        # tr R² follows from the far better estimated tr (R_ols − R)², as R_ols is a projection.
        first[0] = freedom - first[1]
        second[0] = second[1] + 2 * first[0] - freedom
    # Effects, and rows without weight, are directions in which the response has no noise.
    lost = problem.absorbed + problem.size - problem.counted
    first[0] = first[0] - lost
    second[0] = second[0] - lost
    freedom = freedom - lost
    ssr = ((problem.response - estimate.fitted) ** 2).sum()
    ssr_ols = ((signal - span @ (span.T @ signal)) ** 2).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = ssr / first[0]
        degrees = first**2 / second
        spreads = estimate.coefficients[:, columns].var(axis=0) / (first[2:] * noise)
        return (
            FTest.of(noise / (ssr_ols / freedom), degrees[0], freedom, lower_tail=True),
            FTest.of((ssr_ols - ssr) / first[1] / (ssr_ols / freedom), degrees[1], freedom),
            [
                FTest.of(spread, degree, degrees[0])
                for spread, degree in zip(spreads, degrees[2:], strict=True)
            ],
        )


def leung_table(record: Record, count: int | None) -> pd.DataFrame:
    """Return the test F3 of each varying coefficient. F1 and F2 are in the table's `attrs`."""
    columns = testable_columns(record, record.moving_columns)
    require_linear(record.problem, "The F3 test")
    linear = record.linearised
    probes = Probes.of(linear.problem, count, width=512)
    first, second, third = leung_tests(linear.problem, record.plan, linear.estimate, columns, probes)
    table = pd.DataFrame([asdict(test) for test in third], record.names(columns))
    table.attrs = {"F1": asdict(first), "F2": asdict(second), "exact": probes.exact}
    return table
