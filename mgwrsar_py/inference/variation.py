"""A test of whether a coefficient varies, which does not depend on that coefficient's own bandwidth.

Fit the model without column k, both to that column and to the response. Call the residuals u and r, and
remove from r its regression on u. If the coefficient βₖ is constant, the products uᵢ·rᵢ have no pattern over
the map. That holds even if the other terms are smoothed with some bias, since the bias meets a positive u as
often as a negative one.

The statistic is the strongest pattern over windows of several sizes. A wild bootstrap through the same fit
gives its distribution.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints, combine
from mgwrsar_py.core.probes import canonical_order
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.core.reduced import reduced
from mgwrsar_py.core.units import renumbered
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.sums import Weights
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.engine.weights.kernel import Axis, Bandwidth, Kernel
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.inference.standard_errors import has_places
from mgwrsar_py.models.fitting import linear_fit
from mgwrsar_py.progress import advance, expect
from mgwrsar_py.record import Record

# Into how many windows space and time are divided.
_DIVISIONS = ((2, 1), (8, 1), (32, 1), (128, 1), (1, 2), (1, 8), (3, 3), (12, 4))
_FEWEST_ROWS = 8  # in a window
_CENTRES_A_WINDOW = 24  # enough overlap that a pattern cannot fall between windows
_MOST_CENTRES = 1024  # bounds the time, which grows with centres × rows
_DRAWN_CELLS = 2**22  # rows × draws held at once: 32 MiB
_TOLERANCE = 1e-6  # of each refit, far under the bootstrap's own error


def default_draws(size: int) -> int:
    """Return the number of draws that allows a p value of 0.002, or of 0.005 on large data."""
    return 499 if size <= 5000 else 199


def _automatic_evidence(problem: Problem, plan: Plan) -> Floats:
    """Return, by coefficient of an automatic fit, minus the logarithm of the p value of its variation.

    In the data's units, a coefficient also moves with each varying term that it is a margin of.
    """
    assert plan.validation is not None
    to_data_units = LayerRows(problem).to_data_units
    varying = {layer.columns for layer in plan.layers}
    evidence = np.full(problem.design.shape[1], math.nan)
    for term in renumbered(problem.terms, range(len(evidence))):
        moved = np.isin(np.arange(len(evidence)), term.columns)
        if term.columns in varying:
            moved |= to_data_units[:, list(term.columns)].any(axis=1)
            moved[0] |= problem.options.centred
        evidence[moved] = np.fmax(evidence[moved], plan.validation.evidence.get(term.columns[0], 0.0))
    return evidence


def _automatic_table(record: Record, columns: Ints) -> pd.DataFrame:
    """Return the tests that chose an automatic fit. The statistic is −2·log p."""
    evidence = _automatic_evidence(record.linearised.problem, record.plan)[columns]
    table = pd.DataFrame({"statistic": 2 * evidence, "p_value": np.exp(-evidence)}, record.names(columns))
    reason = "It has too many columns to test, or too few sites and times tell anything of its slope."
    table.attrs["untested"] = dict.fromkeys(table.index[np.isnan(evidence)], reason)
    if table.attrs["untested"]:
        warn(f"The variation of {listing(table.attrs['untested'])} was not tested, so p is NaN. {reason}")
    return table


def _windows(problem: Problem) -> list[Weights]:
    """Return the weights of overlapping windows of each size, around seeded samples of the rows."""
    own = problem.kernel
    size = problem.size
    space = Axis("bisq", adaptive=True) if own.space else None
    time = Axis("bisq") if own.timed else None
    kernel = Kernel(space, time, cycle=own.cycle, greatcircle=own.greatcircle)
    shuffled = canonical_order(problem)[np.random.default_rng(0).permutation(size)]
    found = []
    for across, along in _DIVISIONS:
        count = across * along
        lacks_axis = (across > 1 and not space) or (along > 1 and not time)
        if lacks_axis or (count > 2 and size < _FEWEST_ROWS * count):
            continue
        rows = shuffled[: min(_CENTRES_A_WINDOW * count, _MOST_CENTRES)]
        centres = Neighbourhood(kernel, problem.places, problem.workers, rows=rows)
        span = centres.extent[1] or math.inf
        neighbours = size // across if across > 1 else math.inf
        duration = span / along if along > 1 else math.inf
        found.append(centres.weights(Bandwidth(neighbours, duration)))
    return found


def _patterns(windows: list[Weights], products: Floats) -> Floats:
    """Return how far the products of different rows agree within the windows, as sizes of
    window × columns.
    """
    squares = products**2
    agreement = [
        (w.sums(products).values ** 2 - w.raised(2.0).sums(squares).values).sum(axis=0) for w in windows
    ]
    return np.array(agreement) / (squares.sum(axis=0) + 1e-300)


class VariationTest:
    """The test for any coefficient of a linear fit."""

    def __init__(self, problem: Problem, plan: Plan, draws: int) -> None:
        linear_fit(problem, plan, "The nonstationarity test")
        if problem.options.centred:  # such a model's intercept is the level at the mean predictors
            means = np.outer(problem.ones, np.append(0, problem.column_means[1:]))
            problem = replace(problem, design=problem.design - means).with_options(centred=False)
        self._problem = problem
        self._plan = plan
        self._draws = draws
        self._windows = _windows(problem)
        clustered = problem.options.noise == "cluster" or "site" in problem.options.effects
        self._units = problem.site_numbers() if clustered else np.argsort(canonical_order(problem))

    def __call__(self, column: int) -> tuple[float, float]:
        """Return the statistic of one column, in standard deviations of its bootstrap, and its p value."""
        others = np.delete(np.arange(self._problem.design.shape[1]), column)
        problem, plan = reduced(self._problem, self._plan, others)
        fit = linear_fit(problem, plan, "", _TOLERANCE) if problem.design.size else None

        def left_of(values: Floats) -> Floats:
            return values if fit is None else values - combine(problem.design, fit.respond(values))

        own = left_of(self._problem.design[:, [column]])

        def residuals_of(values: Floats) -> Floats:
            left = left_of(values)
            return left - own * (own.T @ left) / ((own**2).sum() + 1e-300)

        residuals = residuals_of(problem.signal)
        random = np.random.default_rng(0)
        patterns = [_patterns(self._windows, own * residuals)]
        for part in slices(self._draws, max(_DRAWN_CELLS // problem.size, 8)):
            signs = 2.0 * random.integers(0, 2, (self._units.max() + 1, part.stop - part.start)) - 1
            patterns.append(_patterns(self._windows, own * residuals_of(residuals * signs[self._units])))
        found = np.hstack(patterns)
        drawn = found[:, 1:]
        deviations = drawn.std(axis=1, keepdims=True) + 1e-300
        z_scores = (found - drawn.mean(axis=1, keepdims=True)) / deviations
        strongest = z_scores.max(axis=0)
        advance()
        return float(strongest[0]), float((strongest >= strongest[0]).mean())


def testable_columns(record: Record, columns: Ints) -> Ints:
    """Return the columns, or refuse a model in which no variation can be tested."""
    if not len(columns) or record.problem.options.leave_out:
        raise MgwrsarError(
            "The nonstationarity test needs a model with varying coefficients, fitted without isgcv."
        )
    return columns


def variation_table(record: Record, draws: int | None) -> pd.DataFrame:
    """Return the calibrated test of each coefficient that was free to vary."""
    problem = record.linearised.problem
    columns = testable_columns(record, record.problem.varying)
    if record.plan.validation is not None and record.plan.validation.evidence:
        return _automatic_table(record, columns)
    if not has_places(record):
        raise MgwrsarError("The calibrated test needs coords, beside the matrix in control['distance'].")
    test = VariationTest(problem, record.plan, draws or default_draws(problem.size))
    expect(len(columns))
    return pd.DataFrame([test(int(k)) for k in columns], record.names(columns), ["statistic", "p_value"])
