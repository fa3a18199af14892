"""Slopes, what-ifs, totals and averages. Each is a weighted sum of expected responses.

    a total:    Σ wᵢ·μ(xᵢ)
    a what-if:  Σ wᵢ·(μ(changed xᵢ) − μ(xᵢ)) / Σ wᵢ
    a slope:    the what-if of a very small change, over the size of that change

So one mechanism gives the intervals of all of them (`inference/joint.py`).
"""

from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, UnusableRowsError, did_you_mean, listing, warn
from mgwrsar_py.formula.labels import Labels
from mgwrsar_py.inference.joint import Summands, why_no_interval
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.variables import column_names
from mgwrsar_py.predict.rows import NewRows, means_of
from mgwrsar_py.questions.expected import Expected
from mgwrsar_py.questions.grouping import is_by_row, labels_of, over_parts, weights_of
from mgwrsar_py.questions.sums import GroupSums, answer_table
from mgwrsar_py.record import Record

_STEP = 1e-5  # of a central difference, against the column's deviation, or against a value nearer to 0
_LEAST_SCALE = 1e-3  # of that deviation, under which a value counts as 0


class _Values:
    """A value for each complete row of a table, and the terms whose sum gives its error."""

    def __init__(self, rows: NewRows, values: Floats, parts: list[Summands]) -> None:
        self._rows = rows
        self._values = values
        self._parts = parts

    def by_row(
        self, record: Record, weights: Floats, level: float, is_positive: bool = False
    ) -> pd.DataFrame:
        """Return the answer for each row of the table, times its weight."""
        weights = weights[self._rows.keep]
        weighted = [part.times(np.nan_to_num(weights)) for part in self._parts]
        terms = Summands.joined(weighted) if weighted else None
        groups = np.tile(np.arange(len(weights)), len(self._parts))
        found = answer_table(record, weights * self._values, terms, groups, level, is_positive)
        values = found.mask(found["estimate"].isna()).to_numpy()
        table = pd.DataFrame(self._rows.in_place(values), self._rows.index, found.columns)
        table.attrs = found.attrs
        return table

    def add_to(self, sums: GroupSums, labels: "pd.Series[Any]", weights: Floats) -> None:
        """Add the rows that have a value, a label and a weight to their groups."""
        counted = self._rows.keep & labels.notna().to_numpy() & ~np.isnan(weights)
        if lacking := int((labels.notna().to_numpy() & ~counted).sum()):
            warn(f"{lacking:,} rows lack a prediction or a weight, and are left out of their groups.")
        own = counted[self._rows.keep]
        sums.add(labels[counted], weights[counted], self._values[own], [part[own] for part in self._parts])

    def as_means(self, record: Record, data: Any, by: Any, weights: Floats, level: float) -> pd.DataFrame:
        """Return the answer for each row, or its weighted mean in each group."""
        if is_by_row(by):
            return self.by_row(record, np.ones(len(weights)), level)
        sums = GroupSums(record)
        self.add_to(sums, labels_of(record, data, by), weights)
        return sums.table(level, as_means=True, is_positive=False)


def _difference(after: Expected, before: Expected, divisors: Floats) -> _Values:
    """Return the change in each row's expected response, over its divisor."""
    values = (after.means - before.means) / divisors
    if why_no_interval(after.record):
        return _Values(after.rows, values, [])
    parts = [after.summands().times(1 / divisors), before.summands().times(-1 / divisors)]
    if np.array_equal(parts[0].places, parts[1].places) and np.array_equal(parts[0].levels, parts[1].levels):
        parts = [parts[0].plus(parts[1])]
    return _Values(after.rows, values, parts)


def _numeric_predictor(record: Record, name: Any) -> Floats:
    """Return the fitted values of the column, or say why it has no slope."""
    known = column_names(record.context.coding, with_response=False)
    if not isinstance(name, str) or name not in known:
        raise MgwrsarError(
            f"slopes takes a column of the data that the predictors use: {listing(known, 20)}; received "
            f"{name!r}.{did_you_mean(name, known)}"
        )
    values = record.context.variables[name]
    coding = record.context.coding
    factors = [node for node in coding.formula.variables if str(node) in coding.levels]
    spellings = (name, f"factor({name})", f"as.factor({name})", f"C({name})")
    if isinstance(values, Labels) or any(str(node) in spellings for node in factors):
        raise MgwrsarError(f"{name!r} is a factor, so it has no slope. Compare its levels with what_if.")
    return np.asarray(values, float)


def slopes(record: Record, name: str, data: Any, by: Any, level: float, back_transform: bool) -> pd.DataFrame:
    """Return the derivative of the expected response by one column of the data."""
    deviation = _numeric_predictor(record, name).std() or 1.0
    if record.problem.lag is not None and data is None:
        warn("At the fitted rows of a lag model, a slope holds the neighbours' responses fixed.")
    expected = Expected.of(record, data, None, back_transform)
    values = np.asarray(expected.rows.columns[name], float)
    steps = _STEP * np.clip(np.abs(values), _LEAST_SCALE * deviation, deviation)
    # At the edge of a term's domain, as of sqrt(x) at 0, only one side exists.
    ends = []
    for moved in (values + steps, values - steps):
        try:
            ends.append((expected.with_column(name, moved), moved))
        except UnusableRowsError as error:
            moved = np.where(error.rows, values, moved)
            ends.append((expected.with_column(name, moved), moved))
    (after, upper), (before, lower) = ends
    found = _difference(after, before, upper - lower)
    return found.as_means(record, data, by, np.ones(len(expected.rows.keep)), level)


def _complete_in_both(one: Expected, other: Expected) -> Expected:
    """Return the first without the rows that are incomplete in the other."""
    return one if np.array_equal(one.rows.keep, other.rows.keep) else one.only(other.rows.keep)


def what_if(
    record: Record, changed: Any, baseline: Any, by: Any, weights: Any, level: float, back_transform: bool
) -> pd.DataFrame:
    """Return the expected response of the `changed` rows, less that of the `baseline`."""
    tables = Table(changed, "changed"), Table(baseline, "baseline")
    if not tables[0].index.equals(tables[1].index):
        positions = tables[0].align(pd.Series(np.arange(len(tables[1])), tables[1].index), "baseline")
        baseline = tables[1].frame.iloc[positions.to_numpy()]
    after, before = (Expected.of(record, table, None, back_transform) for table in (changed, baseline))
    after, before = _complete_in_both(after, before), _complete_in_both(before, after)
    found = _difference(after.at_the_level_of(before), before, np.ones(len(after.link)))
    # Rows are grouped and weighted as they were before the change.
    return found.as_means(record, baseline, by, weights_of(baseline, weights), level)


def total(
    record: Record, data: Any, by: Any, weights: Any, level: float, back_transform: bool, as_means: bool
) -> pd.DataFrame:
    """Return the weighted sum, or the weighted mean, of the expected response."""
    if data is None:
        raise MgwrsarError("new must be a table, a Dask DataFrame or a grid; received None.")
    is_positive = means_of(record).family.limits == (0, np.inf)
    sums = GroupSums(record)
    tables = []

    def visit(part: Any, coords: Any, by: Any, weights: Any) -> None:
        expected = Expected.of(record, part, coords, back_transform)
        parts = [] if why_no_interval(record) else [expected.summands()]
        found = _Values(expected.rows, expected.means, parts)
        row_weights = weights_of(part, weights)
        if is_by_row(by):
            factors = np.ones(len(row_weights)) if as_means else row_weights
            tables.append(found.by_row(record, factors, level, is_positive))
        else:
            found.add_to(sums, labels_of(record, part, by), row_weights)

    over_parts(record, data, by, weights, visit)
    table = tables[0] if tables else sums.table(level, as_means, is_positive)
    if as_means and means_of(record).family.limits == (0, 1):
        table[["lwr", "upr"]] = table[["lwr", "upr"]].clip(0, 1)
    return table
