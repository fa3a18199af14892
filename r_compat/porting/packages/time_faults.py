"""GWmodel's space-time distances with its faults, so that a fit that meets one can still be proved.

GWmodel compares times as text. It gives a later row a huge gap in time instead of no weight. With
date-times it may choose another unit for each pair of rows. No fit of ours does these things, so the proof
builds the matrix of such distances, and fits on that with each row's number for its place.

The `facts` that describe a call are plain lists, since they are written into the port's test:

- `places`: (x, y, time) for the rows of the data, and then for any regression points.
- `order`: the rank of each of those times as text.
- `rows`: the number of rows of the data.
- `lamda`, `ksi`, and `unit_by_pair`, which says that times are in days and that each gap gets its own unit.
"""

import math
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from r_compat.distances import Distance, minkowski

_GAP_TO_THE_FUTURE = 1e50
_UNITS_IN_A_DAY = (24, 1440, 86_400)  # hours, minutes and seconds


def _in_their_own_units(days: Floats) -> Floats:
    """Return each gap in the largest unit of which it has at least one."""
    seconds = np.round(days * 86_400, 4)
    gaps = seconds / 86_400
    for units in _UNITS_IN_A_DAY:
        gaps = np.where(gaps < 1, seconds / (86_400 // units), gaps)
    return gaps


def misread_distances(facts: dict[str, Any], in_space: Distance) -> Floats:
    """Return GWmodel's distances from each of the places to each row of the data."""
    places = np.array(facts["places"])
    order = np.array(facts["order"])
    rows = facts["rows"]
    gaps = np.abs(places[:, 2, None] - places[:rows, 2])
    if facts["unit_by_pair"]:
        gaps = _in_their_own_units(gaps)
    gaps[order[:, None] < order[:rows]] = _GAP_TO_THE_FUTURE
    space = facts["lamda"] * in_space(places[:, :2], places[:rows, :2])
    time = (1 - facts["lamda"]) * gaps
    return np.asarray(space + time + 2 * math.cos(facts["ksi"]) * np.sqrt(space * time))


def numbered(first: int, count: int) -> Floats:
    """Return places whose x is their number."""
    return np.column_stack([np.arange(first, first + count), np.zeros(count)])


def with_misread_times(
    arguments: dict[str, Any], control: dict[str, Any], facts: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the arguments and the control of the same model on GWmodel's own distances."""
    matrix = misread_distances(facts, control.get("distance", minkowski(2))).clip(min=0)

    def by_number(targets: Floats, observations: Floats) -> Floats:
        return matrix[np.ix_(targets[:, 0].astype(int), observations[:, 0].astype(int))]

    in_space = {key: value for key, value in control.items() if key not in ("Type", "Z", "lamda", "ksi")}
    changes = {"coords": numbered(0, facts["rows"]), "kernels": arguments["kernels"].removesuffix("_past")}
    return arguments | changes, in_space | {"distance": by_number}


def faults_met(facts: dict[str, Any]) -> list[str]:
    """Return the known differences that these times can meet."""
    times = np.array(facts["places"])[:, 2]
    in_text_order = times[np.argsort(facts["order"], kind="stable")]
    gaps = np.diff(np.unique(times))
    met = {
        "time-as-text": (np.diff(in_text_order) < 0).any(),
        "unit-by-pair": facts["unit_by_pair"] and (gaps < 1).any(),
    }
    return [name for name, is_met in met.items() if is_met] or ["future-weight"]
