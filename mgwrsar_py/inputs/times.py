"""Time in any of its spellings, as numbers. Dates count in days since 1970."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.columns import read_numbers
from mgwrsar_py.inputs.readings import Reading, only_reading

_ISO = re.compile(r"\d{4}([-/])\d\d(\1\d\d([ T]\d\d:\d\d.*)?)?")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|[-+]\d\d(:?\d\d)?)$")
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b.*")


@dataclass(frozen=True)
class Clock:
    """How a fit counts time: "numbers", "dates" or "durations". Dates are read in `zone`.

    `reading` says how text was read, if it was not ISO.
    """

    kind: str = "numbers"
    zone: str | None = None
    reading: str = ""


def _kind(series: "pd.Series[Any]") -> str:
    if isinstance(series.dtype, pd.PeriodDtype) or series.dtype.kind == "M":
        return "dates"
    if series.dtype.kind in "iufbm":
        return "durations" if series.dtype.kind == "m" else "numbers"
    present = series.dropna()
    first = present.iloc[0] if len(present) else None
    if isinstance(first, datetime.timedelta):
        return "durations"
    return "dates" if isinstance(first, datetime.date | pd.Period | np.datetime64) else "numbers"


def is_temporal(series: "pd.Series[Any]") -> bool:
    """Whether the column's own type is a date or a duration."""
    return _kind(series) != "numbers"


def _parse_text(series: "pd.Series[Any]", name: str, known: str) -> Reading:
    """Text that holds dates or numbers, parsed; any other column as it is."""
    if series.dtype.kind in "iufbmM" or isinstance(series.dtype, pd.PeriodDtype):
        return Reading(series, "")
    values = series.astype(object)
    if not any(isinstance(value, str) for value in values):
        return Reading(values, "")
    text = values.where(values.notna(), "").astype(str).str.strip()
    distinct = [value for value in text.unique() if value]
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
        return Reading(values, "")
    if odd:
        raise MgwrsarError(
            f"{name} holds {odd[0]!r}, which is not an ISO date such as '2020-04-03'. "
            "Convert it first, with pd.to_datetime(..., format=...)."
        )
    zoned = {bool(_OFFSET.search(value)) for value in distinct}
    if len(zoned) > 1:
        raise MgwrsarError(f"{name} mixes times with and without a zone. Give all of them one.")
    return Reading(pd.to_datetime(text.where(text != ""), format="ISO8601", utc=True in zoned), "")


def zone_name(zone: Any) -> str:
    """A name for a time zone that `as_zone` reads, whichever library made it."""
    text = str(zone)
    if file := re.fullmatch(r"tzfile\(['\"](?:.*zoneinfo/)?(.*)['\"]\)", text):
        return file[1]
    if offset := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz\.FixedOffset\((-?\d+)\)", text):
        return str(datetime.timezone(datetime.timedelta(seconds=int(offset[1] or 60 * int(offset[2])))))
    fixed = isinstance(zone, datetime.timezone)
    return str(datetime.timezone(zone.utcoffset(None))) if fixed else "UTC" if text == "tzutc()" else text


def as_zone(name: str) -> Any:
    """The zone of that name, or UTC, which keeps each instant, if this machine does not know it."""
    try:
        return pd.Timestamp(0, tz=zone_name(name)).tz
    except (KeyError, ValueError, OSError):
        return datetime.UTC


def _days(series: "pd.Series[Any]", clock: Clock | None) -> tuple[Floats, Clock]:
    if _kind(series) == "durations":
        return np.array(pd.to_timedelta(series) / pd.Timedelta(days=1), float), Clock("durations")
    if not isinstance(series.dtype, np.dtype | pd.DatetimeTZDtype):
        series = series.astype(object)
    if series.dtype.kind == "O":
        series = series.map(lambda value: value.start_time if isinstance(value, pd.Period) else value)
    zones = {str(getattr(v, "tzinfo", None)) for v in series.dropna()} if series.dtype.kind == "O" else ()
    stamps = pd.DatetimeIndex(pd.to_datetime(series, utc=len(zones) > 1))
    zone = clock.zone if clock else None
    if stamps.tz is not None:
        # Local midnights are calendar dates, a whole day apart even when the clocks change.
        wall = stamps.tz_localize(None).dropna()
        zone = zone or (zone_name(stamps.tz) if (wall == wall.normalize()).all() else "UTC")
        stamps = (stamps if zone == zone_name(stamps.tz) else stamps.tz_convert(as_zone(zone))).tz_localize(
            None
        )
    instants = stamps.to_numpy()
    dates = instants.astype("datetime64[D]")
    day = np.timedelta64(1, "D")
    return (dates - np.datetime64(0, "D")) / day + (instants - dates) / day, Clock("dates", zone)


def read_times(series: "pd.Series[Any]", name: str, clock: Clock | None = None) -> tuple[Floats, Clock]:
    """The times, NaN where missing. `clock` is the fit's, when these are new rows."""
    if series.isna().all():
        return np.full(len(series), np.nan), clock or Clock()
    try:
        reading = _parse_text(series, name, clock.reading if clock else "")
        series = reading.values
        times, found = _days(series, clock) if is_temporal(series) else (read_numbers(series, name), Clock())
    except MgwrsarError:
        raise
    except (ValueError, TypeError, OverflowError, KeyError) as error:
        raise MgwrsarError(f"{name} cannot be read as times: {error}") from error
    if clock is not None and clock.kind != found.kind:
        raise MgwrsarError(f"{name} holds {found.kind}, but the model was fitted on {clock.kind}.")
    present = times[~np.isnan(times)]
    if clock is None and found.kind == "numbers" and _look_like_dates(present):
        warn(f"{name} looks like dates written as yyyymmdd, but counts as plain numbers. Use pd.to_datetime.")
    return times, replace(found, reading=reading.how)


def _look_like_dates(times: Floats) -> bool:
    if not len(times) or times.min() < 19000101 or times.max() > 21001231 or (times % 1).any():
        return False
    return bool((np.isin(times % 100, range(1, 32)) & np.isin(times // 100 % 100, range(1, 13))).all())


def as_dates(days: Floats) -> pd.DatetimeIndex:
    """Days since 1970, as dates."""
    return pd.DatetimeIndex(np.round(days * 86400e3).astype("datetime64[ms]"))


def read_seconds(series: "pd.Series[Any]", zone: str) -> Floats:
    """Seconds since 1970, as R's POSIXct counts. Times without a zone are in `zone`."""
    stamps = pd.DatetimeIndex(series)
    stamps = (
        stamps.tz_localize(zone, ambiguous=True, nonexistent="shift_forward") if stamps.tz is None else stamps
    )
    return np.array((stamps - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1), float)
