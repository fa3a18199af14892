"""Turn times into numbers, however they are written. Dates count in days since 1970.

A `Clock` records how the fit's times were converted, so that those of new rows are converted alike.
"""

import calendar
import datetime
import math
import numbers
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.formula.column_type import ColumnType
from mgwrsar_py.inputs.columns import read_numbers
from mgwrsar_py.inputs.readings import Reading, only_reading, without_blanks
from mgwrsar_py.inputs.zones import Stamps, as_zone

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
_ISO = re.compile(r"\d{4}([-/])\d\d(\1\d\d([ T]\d\d:\d\d.*)?)?")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|[-+]\d\d(:?\d\d)?)$")
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b.*")


_YEAR_OR_SPAN = re.compile(r"(\d{4})[-/](\d\d)")
_DATE_TYPES = (datetime.date, pd.Period, np.datetime64)

Clock = ColumnType  # that of the time: its kind is "numbers", "dates" or "durations"


def _fits(codes: Floats, fields: tuple[tuple[int, int, int], ...]) -> bool:
    """Say whether every number is a plausible year followed by those fields, such as a month and a day."""
    years = np.floor(np.array([codes.min(), codes.max()]) / math.prod(base for base, *_ in fields))
    if not _YEARS[0] <= years[0] <= years[1] <= _YEARS[1]:
        return False
    for base, least, greatest in reversed(fields):
        codes, field = np.divmod(codes, base)
        if (field % 1).any() or field.min() < least or field.max() > greatest:
            return False
    return True


def _code_of(times: Floats) -> tuple[str, str | None] | None:
    """Return the name and format of the code, such as yyyymm, that all the times fit, or else None."""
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
    """Warn if the times look like codes such as 201812, which is one month from 201901 and not 89."""
    distinct = np.unique(times[~np.isnan(times)])
    if len(distinct) and (found := _code_of(distinct)):
        code, form = found
        call = f"pd.to_datetime(column.astype(str), format={form!r})" if form else "pd.to_datetime"
        warn(
            f"{name} looks like dates written as {code}, such as {distinct[0]:.15g}, but counts as plain "
            f"numbers. Use {call}."
        )


def _kind(series: "pd.Series[Any]") -> str:
    """Say by its type whether a column holds `dates`, `durations` or `numbers`."""
    if isinstance(series.dtype, pd.PeriodDtype) or series.dtype.kind == "M":
        return "dates"
    if series.dtype.kind in "iufbm":
        return "durations" if series.dtype.kind == "m" else "numbers"
    types = set(map(type, series.dropna()))
    if any(issubclass(kind, datetime.timedelta | np.timedelta64) for kind in types):
        return "durations"
    return "dates" if any(issubclass(kind, _DATE_TYPES) for kind in types) else "numbers"


def is_temporal(series: "pd.Series[Any]") -> bool:
    """Say whether the column's own type is a date or a duration."""
    return _kind(series) != "numbers"


def _refuse_spans_of_years(texts: list[str], name: str, is_new: bool) -> None:
    """Refuse texts such as 2010-11, which is either November or the year from 2010 to 2011.

    For new rows, a fit on dates has settled that they are months, provided that they can be.
    """
    parts = [_YEAR_OR_SPAN.fullmatch(text) for text in texts]
    if not all(part and (int(part[1]) + 1) % 100 == int(part[2]) for part in parts):
        return
    if not is_new or any(not 1 <= int(text[-2:]) <= 12 for text in texts):
        raise MgwrsarError(
            f"{name} holds {texts[0]!r}, which could be a month or a span of two years. For months, use "
            "pd.to_datetime. For spans, give the first year, as with .str[:4].astype(int)."
        )


def _parse_iso(text: "pd.Series[Any]", distinct: list[str]) -> "pd.Series[Any]":
    """Return a column of ISO dates, parsed. `distinct` lists its texts once each."""
    offsets = {found and found[2] for found in map(_OFFSET.search, distinct)}
    if len(offsets) == 1:
        return pd.to_datetime(text, format="ISO8601")
    # Each keeps its own offset, or its lack of one.
    return text.map({value: pd.Timestamp(value) for value in distinct}).astype(object)


def _parse_text(series: "pd.Series[Any]", name: str, clock: Clock | None) -> Reading:
    """Return a column of text parsed as dates or numbers, and any other column as it is."""
    known = clock.reading if clock else ""
    if series.dtype.kind in "iufbmM" or isinstance(series.dtype, pd.PeriodDtype):
        return Reading(series, known)
    values = without_blanks(series.astype(object))
    if not any(isinstance(value, str) for value in values):
        return Reading(values, known)
    text = values.map(lambda value: str(value).strip(), na_action="ignore")
    distinct = list(text.dropna().unique())
    odd = [value for value in distinct if not _ISO.fullmatch(value)]
    if odd and (reading := only_reading(values, name, dates=True, known=known)):
        return reading
    if ambiguous := next(filter(_YEAR_LAST.fullmatch, distinct), None):
        raise MgwrsarError(
            f"{name} holds dates such as {ambiguous!r}, in which day and month are ambiguous, "
            "or the century is, or the rows disagree. "
            "Convert it first, with pd.to_datetime(..., format='%d/%m/%Y') or '%m/%d/%Y'."
        )
    if len(odd) == len(distinct) and not any(re.search("[A-Za-z]{3}.*[0-9]", value) for value in odd):
        return Reading(values, known)
    if odd:
        raise MgwrsarError(
            f"{name} holds {odd[0]!r}, which is not an ISO date such as '2020-04-03'. "
            "Convert it first, with pd.to_datetime(..., format=...)."
        )
    _refuse_spans_of_years(distinct, name, clock is not None)
    return Reading(_parse_iso(text, distinct), known)


def _refuse_numbers_among_times(series: "pd.Series[Any]", name: str) -> None:
    """Refuse a plain number in a column of dates or durations, which pandas would count in nanoseconds."""
    if series.dtype.kind != "O":
        return
    for label, value in series.dropna().items():
        if isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64):
            raise MgwrsarError(
                f"{name} holds the number {value!r} among its {_kind(series)}, in row {label!r}. "
                "If it is a spreadsheet's serial number, format that cell as a date, or convert it with "
                "pd.to_datetime(number, unit='D', origin='1899-12-30')."
            )


def _days(series: "pd.Series[Any]", name: str, clock: Clock | None, was_text: bool) -> tuple[Floats, Clock]:
    """Return dates or durations in days, and the clock: the fit's if it is given, or else one that suits
    them.
    """
    if not isinstance(series.dtype, np.dtype | pd.DatetimeTZDtype):
        series = series.astype(object)
    _refuse_numbers_among_times(series, name)
    if _kind(series) == "durations":
        clock = clock or Clock("durations")
        return np.array(pd.to_timedelta(series) / pd.Timedelta(days=1), float) / clock.unit, clock
    if series.dtype.kind == "O":
        series = series.map(lambda value: value.start_time if isinstance(value, pd.Period) else value)
    stamps = Stamps.of(series, name)
    if clock is None:
        # The offset of a text is no zone: it does not say when the clocks change.
        is_calendar = stamps.are_midnights and not was_text
        clock = Clock("dates", stamps.zone and (stamps.zone if is_calendar else "UTC"), own_zone=stamps.zone)
    instants = stamps.on_clock(clock, name).to_numpy()
    dates = instants.astype("datetime64[D]")
    day = np.timedelta64(1, "D")
    return (dates - np.datetime64(0, "D")) / day + (instants - dates) / day, clock


def _on_our_calendar(series: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return dates of a climate model's calendar, such as `noleap` or `360_day`, as ordinary dates.

    Each keeps its month, day and time. A day that the real month lacks, such as 30 February, becomes its
    last.
    """
    if series.dtype.kind != "O" or not hasattr(series.dropna().iloc[0], "calendar"):
        return series

    def ordinary(date: Any) -> datetime.datetime:
        day = min(date.day, calendar.monthrange(date.year, date.month)[1])
        return datetime.datetime(date.year, date.month, day, date.hour, date.minute, date.second)

    codes, distinct = pd.factorize(series.to_numpy())
    dates = np.array([*map(ordinary, distinct), None], "datetime64[us]")
    return pd.Series(dates[codes], series.index)


def read_times(series: "pd.Series[Any]", name: str, clock: Clock | None = None) -> tuple[Floats, Clock]:
    """Return the times as numbers, with NaN where missing, and their clock.

    For new rows, `clock` is the fit's.
    """
    series = without_blanks(series)
    if series.isna().all():
        return np.full(len(series), np.nan), clock or Clock()
    try:
        series = _on_our_calendar(series)
        reading = _parse_text(series, name, clock)
        kind = _kind(reading.values)
        if kind == "numbers":
            times = read_numbers(reading.values, name)
        if clock is not None and clock.kind != kind:
            raise MgwrsarError(
                f"{name} holds {kind}, but the model was fitted on {clock.kind}. "
                f"Convert values such as {str(series.dropna().iloc[0])!r} to {clock.kind}."
            )
        found = clock or Clock()
        if kind != "numbers":
            times, found = _days(reading.values, name, clock, was_text=not is_temporal(series))
    except MgwrsarError:
        raise
    except (ValueError, TypeError, OverflowError, KeyError) as error:
        raise MgwrsarError(f"{name} cannot be read as times: {error}") from error
    if clock is None and kind == "numbers":
        warn_of_time_codes(times, name)
    return times, replace(found, reading=reading.how)


def as_dates(days: Floats, clock: Clock | None = None) -> pd.DatetimeIndex:
    """Return days since 1970 as dates, in the time zone that the fit's dates came in."""
    dates = pd.DatetimeIndex(np.round(days * 86400e3).astype("datetime64[ms]"))
    if clock is None or clock.zone is None:
        return dates
    zoned = dates.tz_localize(as_zone(clock.zone), ambiguous=True, nonexistent="shift_forward")
    return zoned.tz_convert(as_zone(clock.own_zone or clock.zone))


def read_seconds(series: "pd.Series[Any]", zone: str) -> Floats:
    """Return the times in seconds since 1970, as R's POSIXct counts.

    Times without a zone are taken to be in `zone`.
    """
    stamps = pd.DatetimeIndex(series)
    stamps = (
        stamps.tz_localize(zone, ambiguous=True, nonexistent="shift_forward") if stamps.tz is None else stamps
    )
    return np.array((stamps - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1), float)
