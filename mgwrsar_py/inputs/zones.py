"""Handle time zones, so that the times of a fit and those of new rows are counted on the same clock."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.formula.column_type import ColumnType


def zone_name(zone: Any) -> str:
    """Return a name for a time zone that `as_zone` can read, whichever library made the zone."""
    text = str(zone)
    if file := re.fullmatch(r"tzfile\(['\"](?:.*zoneinfo/)?(.*)['\"]\)", text):
        return file[1]
    if offset := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz\.FixedOffset\((-?\d+)\)", text):
        seconds = int(offset[1] or 60 * int(offset[2]))  # dateutil counts seconds, and pytz minutes
        return str(datetime.timezone(datetime.timedelta(seconds=seconds)))
    if isinstance(zone, datetime.timezone):
        return str(datetime.timezone(zone.utcoffset(None)))
    return "UTC" if text == "tzutc()" else text


def as_zone(name: str) -> Any:
    """Return the zone of that name.

    If this machine does not know it, UTC serves, which keeps each instant.
    """
    try:
        return pd.Timestamp(0, tz=zone_name(name)).tz
    except (KeyError, ValueError, OSError):
        return datetime.UTC


@dataclass(frozen=True)
class Stamps:
    """A column of dates.

    Attributes:
        wall: The dates as a clock on the wall shows them, without a zone.
        instants: The same moments in UTC, or None if the dates have no zone.
        zone: The name of their zone.
    """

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
        """Whether all are calendar dates, which lie a whole day apart even when the clocks change."""
        wall = self.wall.dropna()
        return bool((wall == wall.normalize()).all())

    def on_clock(self, clock: ColumnType, name: str) -> pd.DatetimeIndex:
        """Return what the fit's clock shows at these times, and warn if only one of the two has a zone."""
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
