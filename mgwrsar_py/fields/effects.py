"""The fitted effects of sites and of periods, under their labels."""

from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Array
from mgwrsar_py.errors import MissingFieldError
from mgwrsar_py.inputs.times import as_dates
from mgwrsar_py.record import Record

NOUNS = {"site": "sites", "time": "periods"}


def _labels(record: Record, kind: str, levels: Array) -> "pd.Index[Any]":
    """Return the names of the sites, or the times of the periods, that have those levels."""
    sites = record.context.sites
    placing = record.context.placing
    if kind == "time":
        dated = placing.clock is not None and placing.clock.kind == "dates"
        return pd.Index(as_dates(levels, placing.clock) if dated else levels, name=placing.time_name)
    if sites is None:
        return pd.MultiIndex.from_arrays([levels.real, levels.imag], names=placing.names or ("x", "y"))
    return pd.Index(np.array(sites.labels.levels, object)[levels], name=(*sites.names, None)[0])


def effect_values(record: Record, kind: str) -> "pd.Series[float]":
    """Return the effect of each site or of each period.

    The first kind of effect holds the overall mean, as dummy columns without an intercept would.
    """
    kinds = record.problem.options.effects
    if kind not in kinds:
        raise MissingFieldError(f"This {record.model} model has no {kind}_effects: see control['effects'].")
    assert record.working.effects is not None
    mean, found = record.working.levels(record.estimate)
    position = kinds.index(kind)
    values = found[position][:, 0] + (0 if position else mean[0])
    return pd.Series(
        values, _labels(record, kind, record.working.effects.levels[position]), name=f"{kind}_effects"
    )
