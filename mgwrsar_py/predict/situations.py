"""How a new row stands to the data, and which rows to hold out so that they stand alike to the rest.

A row at a fitted site is easier to predict than one at a new site or a later time. A conformal interval is
right only if it is calibrated on held-out rows that were as hard.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.folds import Split, area_splits, areas, period_splits, row_splits, site_splits
from mgwrsar_py.core.probes import canonical_order
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.predict.support import Support

_SMALL_DATA = 2000  # rows up to which there are more folds, each of them closer to the whole fit
_ENOUGH = 8000  # held-out rows, and a quarter as many sites, after which no fold is added
_FAR = 1.5  # times the gap within which nearly every place has another
# The shares of the rows that forecasts start from. With less, errors say little of those from all rows.
_ORIGINS = (0.35, 0.5, 0.62, 0.73, 0.83, 0.92)
_FEWER_ORIGINS = (0.5, 0.7, 0.87)
_AREAS = (10, 40, 160)  # a few large holes, and many small ones


@dataclass(frozen=True)
class Situation:
    """How a new row stands to the data.

    Its place is `known`, `new`, or `far` from any. Its time is `known`, in a `gap` between periods, or
    `later`.
    """

    place: Literal["known", "new", "far"]
    time: Literal["known", "gap", "later"]

    def remoteness(self, support: Support, places: Floats) -> Floats:
        """Return each row's lead if this is a forecast, and otherwise its distance from the data."""
        if self.time == "later":
            return support.leads(places)
        return np.zeros(len(places)) if self.place == "known" else support.distances(places)


def situations(support: Support, places: Floats, is_staged: bool) -> dict[Situation, Flags]:
    """Return which rows are in each situation.

    A row that is far and also of another time is in two, and takes the wider interval.
    """
    distances = support.distances(places)
    timed = ~np.isnan(places[:, 2]) & (len(support.times) > 1 and not is_staged)
    later = timed & (support.leads(places) > 0)
    gap = timed & ~later & ~np.isin(places[:, 2], support.times) & support.has_periods
    new = (distances > 0) & (support.places > 1)
    # Where sites are seen once, any row that is held out is at a new one.
    apart = new & support.revisits
    far = distances > _FAR * support.wide_gap
    found = {
        Situation("known", "known"): ~new & ~later & ~gap,
        Situation("new", "known"): new & ~far & ~later & ~gap,
        Situation("known", "gap"): ~apart & gap,
        Situation("new", "gap"): apart & gap,
        Situation("known", "later"): ~apart & later,
        Situation("new", "later"): apart & later,
        Situation("far", "known"): far,
    }
    return {situation: rows for situation, rows in found.items() if rows.any()}


def _forecasts(problem: Problem) -> list[Split]:
    """Return splits that forecast from several origins, each to the end of the data."""
    times = problem.places[:, 2]
    shares = _ORIGINS if problem.size <= _SMALL_DATA else _FEWER_ORIGINS
    origins = np.minimum(np.quantile(times, shares, method="lower"), times[times < times.max()].max())
    ranks = np.argsort(canonical_order(problem))
    splits = []
    for origin in np.unique(origins):
        stride = 1 + (times > origin).sum() // _ENOUGH
        splits.append((times <= origin, (times > origin) & (ranks % stride == 0)))
    return splits


def _enough(problem: Problem, splits: list[Split]) -> list[Split]:
    """Return as many of the first splits as it takes to hold out enough rows and sites."""
    held = np.cumsum([test.sum() for _, test in splits])
    sites = held * (problem.site_numbers().max() + 1) / problem.size
    return splits[: 1 + int(np.searchsorted(np.minimum(held, 4 * sites), _ENOUGH))]


def _area_counts(support: Support) -> list[int]:
    return [count for count in _AREAS if 4 * count <= support.places] or [min(5, support.places)]


def splits_for(problem: Problem, support: Support, situation: Situation) -> list[Split]:
    """Return splits whose held-out rows are in that situation to their training rows.

    A row may be held out more than once.
    """
    folds = 10 if problem.size <= _SMALL_DATA else 5
    sites = int(problem.site_numbers().max()) + 1
    if situation.place == "far":
        each = min(math.ceil(_ENOUGH / problem.size), 5)
        return [
            split
            for count in _area_counts(support)
            for split in area_splits(problem, min(count, 5), 0, count)[:each]
        ]
    by_site = site_splits(problem, min(folds, sites), 0) if situation.place == "new" and sites > 1 else []
    if situation.time == "known":
        return _enough(problem, by_site or row_splits(problem, folds))
    if situation.time == "later":
        in_time = _forecasts(problem)
    else:
        in_time = period_splits(problem, min(folds, len(support.times)), 0)
    if not by_site:
        return in_time if situation.time == "later" else _enough(problem, in_time)
    # A new site at a new time: hold out the rows that a split of each kind would both hold out.
    count = max(len(by_site), len(in_time))
    pairs = ((by_site[k % len(by_site)], in_time[k % len(in_time)]) for k in range(count))
    return [(place[0] & time[0], place[1] & time[1]) for place, time in pairs]


def clusterings(problem: Problem, support: Support, situation: Situation) -> list[Ints]:
    """Return the groupings of the rows within which errors are alike.

    The first is that by which they are held out.
    """
    sites = problem.site_numbers()
    periods = np.unique(problem.places[:, 2], return_inverse=True)[1]
    if situation.time == "later":  # times that are close share their errors
        return [periods * min(len(support.times), 24) // (periods.max() + 1), sites]
    if situation.time == "gap":
        return [periods, sites]
    if situation.place == "far":
        return [areas(problem, _area_counts(support)[-1])]
    return [sites if situation.place == "new" else np.argsort(canonical_order(problem))]
