"""Intervals and tests of a fit, as labelled tables."""

import math
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.probes import Probes
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.fitting.fitting import require_linear
from mgwrsar_py.inference.bandwidths import bandwidth_intervals
from mgwrsar_py.inference.leung import leung_tests
from mgwrsar_py.inference.significance import critical_value, effective_tests, false_discovery_map, p_values
from mgwrsar_py.inference.variation import VariationTest, default_draws, likelihood_gains
from mgwrsar_py.inputs.scalars import choice, flag, probability
from mgwrsar_py.progress import expect
from mgwrsar_py.results.record import Record

SIGNIFICANCE_METHODS = ("simultaneous", "da_silva", "BH", "BY", "spatial_BY")


def t_statistics(record: Record) -> Floats:
    """Each coefficient over its standard error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return record.estimate.coefficients / record.errors


def pointwise_p_values(record: Record) -> Floats:
    """Two-sided, and not corrected."""
    return p_values(t_statistics(record), record.uncertainty.freedom)


def intervals(record: Record, level: float, corrected: bool) -> tuple[Floats, Floats]:
    """The ends of each coefficient's pointwise interval."""
    source = record.correction if corrected else record.uncertainty
    centre = record.correction.coefficients if corrected else record.estimate.coefficients
    half = source.errors * critical_value(1 - level, source.freedom)
    return centre - half, centre + half


@serial_blas()
def significance(record: Record, level: float, method: str | None = None) -> Flags:
    """Where each coefficient differs from zero; by default by the model's own method."""
    method = method or record.spec.methods.significance
    if method == "uncorrected":
        return pointwise_p_values(record) < level
    if method == "simultaneous":
        return record.correction.significant_everywhere_at_once(level)
    values = pointwise_p_values(record)
    inference = record.inference
    if method == "da_silva":
        return values < level / effective_tests(record.problem, inference)
    parameters = inference.term_traces
    if parameters is None:
        parameters = np.full(values.shape[1], np.nan_to_num(inference.trace, nan=1))
    found = false_discovery_map(values, level, method, parameters)
    constant = np.setdiff1d(np.arange(values.shape[1]), record.moving_columns)
    found[:, constant] = values[:, constant] < level  # one test, however many rows repeat it
    return found


@dataclass(frozen=True)
class Mask:
    """Which significance a map, a frame or a report shows. Without a `method`, it is the model's own."""

    method: str | None = None
    level: float = 0.05

    @classmethod
    def read(cls, value: object, name: str, level: object, level_name: str) -> "Mask | None":
        """From True, False or a method's name."""
        checked = probability(level, level_name)
        if isinstance(value, str):
            return cls(choice(value, name, (*SIGNIFICANCE_METHODS, "uncorrected")), checked)
        return cls(None, checked) if flag(value, name) else None

    def method_for(self, record: Record) -> str:
        """The method that applies to that fit."""
        return self.method or record.spec.methods.significance

    def cells(self, record: Record) -> Flags:
        """Rows × coefficients: which are significant."""
        return significance(record, self.level, self.method)


def _testable(record: Record, columns: Ints) -> Ints:
    if not len(columns) or record.problem.options.leave_out:
        raise MgwrsarError(
            "The nonstationarity test needs a model with varying coefficients, fitted without isgcv."
        )
    return columns


def leung_table(record: Record, count: int | None) -> pd.DataFrame:
    """F3 by coefficient, with F1 and F2 in `attrs`."""
    columns = _testable(record, record.moving_columns)
    require_linear(record.problem, "The F3 test")
    linear = record.linearised
    probes = Probes.of(linear.problem, count, width=512)
    first, second, third = leung_tests(linear.problem, record.plan, linear.estimate, columns, probes)
    table = pd.DataFrame([asdict(test) for test in third], record.names(columns))
    table.attrs = {"F1": asdict(first), "F2": asdict(second), "exact": probes.exact}
    return table


def variation_table(record: Record, draws: int | None) -> pd.DataFrame:
    """The calibrated test of each coefficient that was free to vary."""
    problem = record.linearised.problem
    columns = _testable(record, record.problem.varying)
    if record.plan.validation is not None and record.plan.validation.evidence:
        gains = likelihood_gains(problem, record.plan.validation.evidence)[columns]
        return pd.DataFrame({"statistic": 2 * gains, "p_value": np.exp(-gains)}, record.names(columns))
    test = VariationTest(problem, record.plan, draws or default_draws(problem.size))
    expect(len(columns))
    return pd.DataFrame([test(int(k)) for k in columns], record.names(columns), ["statistic", "p_value"])


def bandwidth_table(record: Record, level: float) -> pd.DataFrame:
    """The interval of each bandwidth, labelled as in `history`."""
    problem = record.problem
    if not len(problem.varying) or record.spec.staged:
        raise MgwrsarError(
            f"Model {record.model!r} has no interval for a bandwidth: it needs a kernel over all the rows."
        )
    scored = record.linearised if record.is_multiscale or problem.options.robust else record
    found = bandwidth_intervals(scored.problem, record.plan, scored.estimate, level)
    rows = {}
    for axis, label in zip(problem.kernel.axes, ("H", "Ht"), strict=False):
        if not record.is_multiscale:
            rows[label] = found[axis, problem.varying[0]]
        for k, name in enumerate(record.context.names if record.is_multiscale else ()):
            rows[f"{label}[{name}]"] = found.get((axis, k), (math.inf, math.inf))
    return pd.DataFrame(list(rows.values()), record.labels(rows), ["lower", "upper"])
