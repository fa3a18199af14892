"""Distances and lengths of time, in the units that a reader thinks in."""

import re

import numpy as np

from mgwrsar_py.extras import optional
from mgwrsar_py.predict.grid_axes import fitted_crs
from mgwrsar_py.record import Record, kept_with_record

_DAYS_IN_A_YEAR = 365.25
_CALENDAR_YEARS = (1700, 2200)


def rounded(value: float, digits: int = 3) -> str:
    """Return the number to that many significant digits, without an exponent."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"


@kept_with_record
def metres_in_a_unit(record: Record) -> float | None:
    """Return the length of the unit in which the kernel measures distance, or None if it is not known."""
    kernel = record.problem.kernel
    if kernel.greatcircle:
        return 1000.0
    has_crs = record.context.placing.crs is not None or record.context.shapes is not None
    if kernel.distance is not None or not has_crs or (name := fitted_crs(record)) is None:
        return None
    crs = optional("pyproj", "geo").CRS(name)
    return None if crs.is_geographic or not crs.axis_info else float(crs.axis_info[0].unit_conversion_factor)


def distance(record: Record, value: float, digits: int = 3) -> str:
    """Return a distance such as `19 km`. Without a CRS, it stays in the units of the coordinates."""
    if (unit := metres_in_a_unit(record)) is None:
        return f"{rounded(value, digits)} {'coordinate ' * (record.problem.kernel.distance is None)}units"
    metres = value * unit
    return f"{rounded(metres / 1000, digits)} km" if metres >= 1000 else f"{rounded(metres, digits)} m"


def time_unit(record: Record) -> str | None:
    """Return the unit of the time: a day for dates, or what the column's name or its values show."""
    placing = record.context.placing
    if placing.clock is not None and placing.clock.kind != "numbers":
        return "day"
    name = (placing.time_name or "").lower()
    named = re.fullmatch(r"(year|quarter|month|week|day|hour|minute)s?", name)
    times = record.problem.places[:, 2]
    are_years = not (times % 1).any() and np.array_equal(times, times.clip(*_CALENDAR_YEARS))
    return named[1] if named else "year" if are_years else None


def duration(record: Record, value: float, digits: int = 3) -> str:
    """Return a length of time such as `90 days` or `9 years`."""
    unit = time_unit(record)
    if unit is None:
        return f"{rounded(value, digits)} units of {record.context.placing.time_name or 'time'}"
    if unit == "day" and value >= 2 * _DAYS_IN_A_YEAR:
        value, unit = value / _DAYS_IN_A_YEAR, "year"
    elif unit == "day" and value < 1:
        value, unit = 24 * value, "hour"
    number = rounded(value, digits)
    return f"{number} {unit}{'s' * (number != '1')}"
