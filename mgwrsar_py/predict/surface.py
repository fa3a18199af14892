"""The coefficients at places that the user names, for which no predictors are needed."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.core.estimate import rows_before
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.geometry import is_geometry
from mgwrsar_py.inputs.places import Placing, check_degrees, read_new_places
from mgwrsar_py.inputs.table import Table, as_pandas
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.prediction import coefficients_at
from mgwrsar_py.predict.extrapolation import remote_sentence
from mgwrsar_py.predict.rows import for_method
from mgwrsar_py.predict.sites import at_known_sites
from mgwrsar_py.record import Record


@serial_blas()
def local_fits(record: Record, places: Floats) -> tuple[Floats, Flags]:
    """Return the coefficients at rows of (x, y, time), with NaN where there are none, and say which rows are
    isolated.
    """
    problem = for_method(record, Method()).problem
    known = ~np.isnan(places).any(axis=1)
    if problem.kernel.past and len(problem.varying):
        known &= rows_before(problem, places[:, 2]) > 0
    found = coefficients_at(problem, record.plan, record.estimate, places[known], Method())
    values = np.full((len(places), len(record.context.names)), math.nan)
    isolated = np.zeros(len(places), bool)
    values[known] = found.coefficients[:, :, 0]
    isolated[known] = found.isolated
    return values, isolated


def _as_table(places: Any) -> Table:
    if hasattr(places, "to_pandas") and hasattr(places, "schema"):
        return Table(places, "places")
    frame = as_pandas(places, "places")
    return Table(frame.to_frame("geometry") if isinstance(frame, pd.Series) else frame, "places")


def _space(table: Table, placing: Placing, timed: bool) -> Any:
    """Return the part of the table that says where the places are: the fit's own columns, a geometry, or a
    bare array.
    """
    names = placing.names or placing.labels
    named = bool(names) and all(name in table for name in names)
    if table.geometry is not None and (placing.from_geometry or not named):
        return table.geometry
    if named:
        return list(names)
    rest = table.frame.drop(columns=[placing.time_name], errors="ignore")
    if rest.shape[1] not in (2, 2 + timed) or (names and any(name in table for name in names)):
        wanted = f"the columns {names[0]!r} and {names[1]!r}, " if names else ""
        raise MgwrsarError(
            f"places must have {wanted}a geometry, or just x and y{', then the time' if timed else ''}; "
            f"received the columns {list(table.frame.columns)[:10]}."
        )
    first, second = rest.columns[:2]
    if names and isinstance(first, str):  # they could be the other way round
        warn(f"places lacks {names[0]!r} and {names[1]!r}, so {first!r} and {second!r} were taken for them.")
    return rest.iloc[:, :2]


def _time(table: Table, placing: Placing, given: Any, space: Any) -> Any:
    """Return a time for each row: from the argument, the fit's own column, or the last column of a bare
    array.
    """
    if given is not None:
        return table.align(given, "time") if np.ndim(given) else pd.Series([given] * len(table), table.index)
    if placing.time_name is not None and placing.time_name in table:
        return table.column(placing.time_name)
    bare = isinstance(space, pd.DataFrame) and table.frame.shape[1] == 3
    if bare or (space is None and table.frame.shape[1] == 1):
        return table.frame.iloc[:, -1]
    column = f", or give places the column {placing.time_name!r}" if placing.time_name else ""
    raise MgwrsarError(f"These coefficients vary in time. Say when with the argument time{column}.")


def coefficient_frame(record: Record, given: Any, time: Any) -> pd.DataFrame:
    """Return a frame of every coefficient at the user's places and time."""
    kernel = record.problem.kernel
    placing = record.context.placing
    local = len(record.problem.varying) > 0
    table = _as_table(given)
    in_space = local and kernel.space is not None
    in_time = local and kernel.timed
    space = _space(table, placing, in_time) if in_space else None
    if is_geometry(space) and not placing.from_geometry:
        warn("The fit took its coordinates from columns, so the geometry of places must be in their units.")
    places = read_new_places(table, space, placing, in_space, False, "places")
    if in_time:
        places += read_new_places(table, _time(table, placing, time, space), placing, False, True, "time")
    elif time is not None:
        warn("These coefficients do not vary in time, so the argument time has no part.")
    if in_space and kernel.greatcircle:
        check_degrees(np.nan_to_num(places))
    if in_space:
        places = at_known_sites(record, table, places)
    values, isolated = local_fits(record, places)
    if lacking := int(np.isnan(values).all(axis=1).sum()):
        early = " or precede all the data" if kernel.past else ""
        warn(f"{lacking} of {len(values)} places have missing values{early}, and their coefficients are NaN.")
    if isolated.any():
        warn(f"{isolated.sum()} places have too few observations in reach, and take the unweighted fit.")
    for sentence in remote_sentence(record, places[~isolated], "places"):
        warn(sentence)
    return pd.DataFrame(values, table.index, record.names())
