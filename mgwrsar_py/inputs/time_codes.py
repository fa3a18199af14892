"""Dates that are written as one number, such as 201801, whose steps are not those of time."""

import math

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import warn

_YEARS = (1900, 2100)
_MONTH = (100, 1, 12)  # a field: what it multiplies the rest by, and its least and greatest value
_DAY = (100, 1, 31)
_HOUR = (100, 0, 24)
_MINUTE = (100, 0, 59)
# By name: the fields after the year, and the format of `pd.to_datetime`.
_CODES = {
    "yyyymm": ((_MONTH,), "%Y%m"),
    "yyyyww": (((100, 1, 53),), None),
    "yyyyddd": (((1000, 1, 366),), "%Y%j"),
    "yyyymmdd": ((_MONTH, _DAY), "%Y%m%d"),
    "yyyymmddhh": ((_MONTH, _DAY, _HOUR), "%Y%m%d%H"),
    "yyyymmddhhmm": ((_MONTH, _DAY, _HOUR, _MINUTE), "%Y%m%d%H%M"),
    "yyyymmddhhmmss": ((_MONTH, _DAY, _HOUR, _MINUTE, _MINUTE), "%Y%m%d%H%M%S"),
}


def _fits(codes: Floats, fields: tuple[tuple[int, int, int], ...]) -> bool:
    years = np.floor(np.array([codes.min(), codes.max()]) / math.prod(base for base, *_ in fields))
    if not _YEARS[0] <= years[0] <= years[1] <= _YEARS[1]:
        return False
    for base, least, greatest in reversed(fields):
        codes, field = np.divmod(codes, base)
        if (field % 1).any() or field.min() < least or field.max() > greatest:
            return False
    return True


def _code_of(times: Floats) -> tuple[str, str | None] | None:
    for name, (fields, form) in _CODES.items():
        if _fits(times, fields):
            return name, form
    # Counts of days and fractions of years look like these two, unless every quarter or month occurs.
    if _fits(times, ((10, 1, 4),)) and len(np.unique(times % 10)) == 4 < len(times):
        return "yyyyq", None
    hundredths = (100 * times).round(6)
    if _fits(hundredths, (_MONTH,)) and len(np.unique(hundredths % 100)) == 12 < len(times):
        return "yyyy.mm", None
    return None


def warn_of_time_codes(times: Floats, name: str) -> None:
    """From 201812 to 201901 is one month, and not 89."""
    distinct = np.unique(times[~np.isnan(times)])
    if len(distinct) and (found := _code_of(distinct)):
        code, form = found
        call = f"pd.to_datetime(column.astype(str), format={form!r})" if form else "pd.to_datetime"
        warn(
            f"{name} looks like dates written as {code}, such as {distinct[0]:.15g}, but counts as plain "
            f"numbers. Use {call}."
        )
