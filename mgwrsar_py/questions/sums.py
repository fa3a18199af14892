"""Weighted sums of expected responses by group, with their intervals, in bounded memory.

The rows may come a part at a time. The estimate adds up all of them. For its standard error, only so many
rows are kept, by priority sampling (Duffield, Lund and Thorup 2007). Such a sample gives each sum without
bias. Its own error adds to the variance, so the interval is then a little too wide, and never too narrow on
average.
"""

import zlib
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.errors import warn
from mgwrsar_py.inference.joint import Summands, joint_posterior, why_no_interval
from mgwrsar_py.inference.significance import critical_value
from mgwrsar_py.record import Record

KEPT_ROWS = 200_000  # over all groups
_FEWEST_KEPT = 1000  # in each group, however many there are


def answer_table(
    record: Record, estimates: Floats, terms: Summands | None, groups: Ints, level: float, is_positive: bool
) -> pd.DataFrame:
    """Return `estimate`, `se`, `lwr` and `upr` for each sum. `groups` give the sum that each term is in.

    The interval of a sum that `is_positive` is formed on the scale of its logarithm.
    """
    errors = np.full(len(estimates), np.nan)
    half = errors
    method = why_no_interval(record)
    if method is not None:
        warn(f"The estimates have no interval. {method}")
    elif terms is not None and len(groups):
        joint = joint_posterior(record)
        present, numbers = np.unique(groups, return_inverse=True)
        errors[present], method = joint.errors(terms, numbers)
        half = errors * critical_value(1 - level, joint.freedom)
    lower, upper = estimates - half, estimates + half
    if is_positive:
        factors = np.exp(np.minimum(half / np.maximum(estimates, 1e-300), 600))
        lower, upper = estimates / factors, estimates * factors
    table = pd.DataFrame({"estimate": estimates, "se": errors, "lwr": lower, "upr": upper})
    table.attrs["errors"] = method
    return table


class GroupSums:
    """Gathers weighted values by group, and the terms behind them."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._labels = pd.Index([], object, tupleize_cols=False)
        self._sums = np.zeros(0)
        self._weights = np.zeros(0)
        self._terms: Summands | None = None
        self._groups = np.zeros(0, np.int64)
        self._sizes = np.zeros(0)
        self._priorities = np.zeros(0)
        self._thresholds = np.zeros(0)  # the highest priority that each group has dropped

    def _numbers_of(self, labels: "pd.Series[Any]") -> Ints:
        """Return the number of each label's group, and make room for the groups that are new."""
        codes, distinct = pd.factorize(labels)
        own = pd.Index(list(distinct), object, tupleize_cols=False)
        self._labels = self._labels.append(own[~own.isin(self._labels)])
        more = (0, len(self._labels) - len(self._sums))
        self._sums = np.pad(self._sums, more)
        self._weights = np.pad(self._weights, more)
        self._thresholds = np.pad(self._thresholds, more)
        return self._labels.get_indexer(own)[codes]

    def add(self, labels: "pd.Series[Any]", weights: Floats, values: Floats, parts: list[Summands]) -> None:
        """Add some rows. Each of `parts` has one term for each row, and together they make up its value."""
        groups = self._numbers_of(labels)
        self._sums += np.bincount(groups, weights * values, len(self._sums))
        self._weights += np.bincount(groups, weights, len(self._sums))
        if not parts or not len(groups):
            return
        # The terms of one row have one priority, so they are kept or dropped together.
        sizes = weights * sum(np.linalg.norm(part.predictors, axis=1) for part in parts)
        seed = zlib.crc32(values.tobytes())
        priorities = sizes / (1 - np.random.default_rng(seed).random(len(sizes)))
        earlier = [] if self._terms is None else [self._terms]
        self._terms = Summands.joined(earlier + [part.times(weights) for part in parts])
        self._groups = np.append(self._groups, np.tile(groups, len(parts)))
        self._sizes = np.append(self._sizes, np.tile(sizes, len(parts)))
        self._priorities = np.append(self._priorities, np.tile(priorities, len(parts)))
        self._drop_the_least()

    def _drop_the_least(self) -> None:
        """Keep only the terms of highest priority in each group, once there are too many in all."""
        assert self._terms is not None
        most = max(KEPT_ROWS // len(self._sums), _FEWEST_KEPT)
        if len(self._groups) <= KEPT_ROWS:
            return
        order = np.lexsort((-self._priorities, self._groups))
        ranks = np.arange(len(order)) - np.searchsorted(self._groups[order], self._groups[order])
        first_dropped = order[ranks == most]
        np.maximum.at(self._thresholds, self._groups[first_dropped], self._priorities[first_dropped])
        thresholds = self._thresholds[self._groups]
        kept = (self._priorities > thresholds) | (thresholds == 0)
        self._terms = self._terms[kept]
        self._groups = self._groups[kept]
        self._sizes = self._sizes[kept]
        self._priorities = self._priorities[kept]

    def table(self, level: float, as_means: bool, is_positive: bool) -> pd.DataFrame:
        """Return the sum or the mean of each group, in the order of the labels."""
        divisors = (
            np.where(self._weights > 0, self._weights, np.nan) if as_means else np.ones(len(self._sums))
        )
        terms = self._terms
        if terms is not None:
            stands_for = np.maximum(self._thresholds[self._groups] / np.maximum(self._sizes, 1e-300), 1)
            terms = terms.times(np.nan_to_num(stands_for / divisors[self._groups]))
        table = answer_table(self._record, self._sums / divisors, terms, self._groups, level, is_positive)
        table.index = pd.Index(list(self._labels), name="group", tupleize_cols=False)
        try:
            return table.sort_index()
        except TypeError:  # labels of several types have no order
            return table
