"""Time zones: their names, and the clock on which dates count."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.formula.column_type import ColumnType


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


@dataclass(frozen=True)
class Stamps:
    """Dates as their own clocks show them. Zoned ones also have their `instants`, and their zone's name."""

    wall: pd.DatetimeIndex
    instants: pd.DatetimeIndex | None = None
    zone: str | None = None

    @classmethod
    def of(cls, series: "pd.Series[Any]", name: str) -> "Stamps":
        """Return the stamps of a column of dates, each of which may have a zone of its own."""
        zones = set()
        if series.dtype.kind == "O":
            zones = {getattr(value, "tzinfo", None) for value in series.dropna()}
            zones = {zone and zone_name(zone) for zone in zones}
        if len(zones) > 1 and None in zones:
            naive = next(value for value in series.dropna() if getattr(value, "tzinfo", None) is None)
            raise MgwrsarError(
                f"{name} mixes times with and without a zone, such as {str(naive)!r}. "
                "Give all of them one, with tz_localize."
            )
        if len(zones) > 1:
            wall = series.map(lambda value: value.replace(tzinfo=None), na_action="ignore")
            return cls(pd.DatetimeIndex(wall), pd.DatetimeIndex(pd.to_datetime(series, utc=True)), "UTC")
        stamps = pd.DatetimeIndex(pd.to_datetime(series))
        if stamps.tz is None:
            return cls(stamps)
        return cls(stamps.tz_localize(None), stamps.tz_convert("UTC"), zone_name(stamps.tz))

    @property
    def are_midnights(self) -> bool:
        """Whether they are calendar dates, a whole day apart even when the clocks change."""
        wall = self.wall.dropna()
        return bool((wall == wall.normalize()).all())

    def on_clock(self, clock: ColumnType, name: str) -> pd.DatetimeIndex:
        """What the fit's clock shows at these times."""
        example = str(self.wall.dropna()[0])
        if clock.zone is None:
            if self.instants is not None and not self.are_midnights:
                warn(
                    f"{name} has a time zone, but had none in the fit. Its times count as their own clock "
                    f"shows them, as {example!r}. Choose the clock with tz_convert, then tz_localize(None)."
                )
            return self.wall
        if self.instants is not None:
            instants = self.instants
        elif clock.zone != "UTC" and self.are_midnights:
            return self.wall
        else:
            zone = clock.own_zone or clock.zone
            if not (zone == "UTC" and self.are_midnights):
                warn(
                    f"{name} has no time zone, but had one in the fit. Times such as {example!r} are taken "
                    f"to be in {zone}. Say so, or name another zone, with tz_localize."
                )
            local = self.wall.tz_localize(as_zone(zone), ambiguous=True, nonexistent="shift_forward")
            instants = local.tz_convert("UTC")
        if clock.zone == self.zone != "UTC":
            return self.wall
        return instants.tz_convert(as_zone(clock.zone)).tz_localize(None)
