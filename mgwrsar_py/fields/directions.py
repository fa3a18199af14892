"""Whether a coefficient changes from place to place, over time, or both.

Its picture and its words follow that.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.inference.slopes import curved_columns
from mgwrsar_py.record import Record

_INVISIBLE = 1e-3  # a share of a coefficient's variance that no picture would show


class Directions(NamedTuple):
    """The axes along which a coefficient changes."""

    space: bool
    time: bool


def _sources(record: Record, column: int) -> set[int]:
    """Return the columns whose variation reaches this one.

    Centring passes some on to the terms below them.
    """
    if not record.problem.options.centred:
        return {column}
    if column == 0:
        return set(range(len(record.context.names)))
    above = (term.columns for term in record.problem.terms if column in term.marginal)
    return {column}.union(*above)


def _by_the_model(record: Record, column: int) -> Directions:
    """Return the axes along which the model's layers or bandwidths let the coefficient change."""
    sources = _sources(record, column)
    if record.spec.scales == "layers":
        layers = [layer for layer in record.plan.layers if sources & set(layer.columns)]
        in_space = any(layer.space < math.inf or layer.trend is not None for layer in layers)
        return Directions(in_space, any(min(layer.time, layer.period) < math.inf for layer in layers))
    finest = record.plan.finest
    sizes = [finest[source] for source in sources] if record.is_multiscale else finest[:1]
    in_time = any(size.time < math.inf or (size.tau > 0 and size.space < math.inf) for size in sizes)
    return Directions(any(size.space < math.inf for size in sizes), in_time or record.problem.kernel.past)


def _changes_within(values: Floats, groups: Floats) -> bool:
    """Say whether the values differ within the groups. If most groups are single rows, they are taken to."""
    if 2 * len(np.unique(groups)) > len(groups):
        return True
    departures = values - pd.Series(values).groupby(groups).transform("mean").to_numpy()
    return bool(departures.var() > _INVISIBLE * values.var())


def directions_of(record: Record, column: int) -> Directions:
    """Return the axes along which the model lets a coefficient change, and its fitted values visibly do."""
    if column not in record.moving_columns:
        return Directions(column in curved_columns(record), False)
    allowed = _by_the_model(record, column)
    values = record.estimate.coefficients[:, column]
    times = record.places[:, 2]
    sites = np.unique(record.places[:, :2], axis=0, return_inverse=True)[1].ravel().astype(float)
    in_time = allowed.time and bool(np.ptp(times)) and _changes_within(values, sites)
    in_space = allowed.space and (not in_time or _changes_within(values, times))
    return Directions(in_space or column in curved_columns(record), in_time)
