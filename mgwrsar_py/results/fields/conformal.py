"""Conformal intervals for a table of new rows."""

import contextlib
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.fitting.extension import Method
from mgwrsar_py.inference.conformal import Calibration, purposes
from mgwrsar_py.inputs.places import read_new_places
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.results.fields.panels import at_known_sites
from mgwrsar_py.results.fields.prediction import NewRows
from mgwrsar_py.results.record import Record


def _places(record: Record, rows: NewRows, newdata: Any, coords: Any) -> Floats:
    """Where and when the rows are, also on axes that the kernel ignores, as far as the table says."""
    placing = record.context.placing
    table = Table(newdata, "newdata")
    places = rows.places.copy()
    if not (record.problem.kernel.timed and len(record.problem.varying)):
        places[:, 2] = -np.inf
    for axes, space, time in (
        (slice(2), placing.located, False),
        (slice(2, 3), False, placing.clock is not None),
    ):
        with contextlib.suppress(MgwrsarError):
            found = read_new_places(table, coords, placing, space, time)[rows.keep, axes]
            places[:, axes] = np.where(np.isnan(found) | (not (space or time)), places[:, axes], found)
    return at_known_sites(record, table, rows.in_place(places))[rows.keep]


def conformal_bounds(
    record: Record,
    rows: NewRows,
    method: Method,
    kind: str,
    level: float,
    values: Floats,
    newdata: Any,
    coords: Any,
) -> tuple[Floats, Floats]:
    """The ends of each row's interval, within the range of the family."""
    problem = record.problem
    family = record.problem.options.family
    if kind == "link" and family != "gaussian":
        raise MgwrsarError("A conformal interval is for the response, so it cannot go with type='link'.")
    places = _places(record, rows, newdata, coords)
    half = np.empty(len(values))
    known = np.column_stack([record.within.design, problem.row_weights])
    weights = rows.weights + np.zeros(len(values))
    found = purposes(problem, record.plan, places)
    for purpose in np.unique(found):
        key = (str(purpose), method, kind != "TC")
        chosen = found == purpose
        if key not in record.calibrations:
            record.calibrations[key] = Calibration(problem, record.plan, known, *key)
        calibration = record.calibrations[key]
        if np.isinf(quantile := calibration.quantile(level)):
            warn(
                f"{len(calibration.scores)} held-out rows are too few for a level of {level:g}, "
                "so the intervals are infinite."
            )
        features = np.column_stack([rows.design, weights, values])[chosen]
        half[chosen] = quantile * calibration.expected_sizes(places[chosen], features)
    lowest, highest = FAMILIES[family].limits
    return np.maximum(values - half, lowest), np.minimum(values + half, highest)
