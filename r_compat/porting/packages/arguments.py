"""The arguments of a call to GWmodel or spgwr, by their roles: the places, the bandwidth, the times."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError
from r_compat.porting.packages.calls import PACKAGES, Profile
from r_compat.porting.running import RCall

_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_PERIODS_IN_A_YEAR = {"yearmon": 12, "yearqtr": 4}


class Arguments:
    """The arguments of one call, which are looked up by their roles in the table of its package."""

    def __init__(self, call: RCall) -> None:
        self.call = call
        self.package = PACKAGES[call.package]
        if call.function not in self.package.calls:
            raise MgwrsarError(f"{call.package}'s {call.function} has no counterpart here.")
        self.description = self.package.calls[call.function]

    def r_name(self, role: str) -> str:
        """Return R's name for the argument in that role."""
        return (self.package.names | self.description.names).get(role, role)

    def value(self, role: str) -> Any:
        """Return the argument in that role as the script gave it, or None."""
        return self.call.arguments.get(self.r_name(role))

    def single(self, role: str) -> Any:
        """Return an argument that is one number, flag or word, or else R's default for it."""
        given = self.value(role)
        if given is None:
            return (self.package.defaults | self.description.defaults).get(role)
        first = next(iter(np.ravel(given).tolist()))
        return int(first) if isinstance(first, float) and first.is_integer() and abs(first) < 2**53 else first

    def source(self, role: str) -> str:
        """Return the variable that gave the argument, to name its file."""
        return self.call.sources.get(self.r_name(role)) or role

    def coordinates(self, role: str) -> Floats | None:
        """Return the places of the `data` or of the `points`, or None if the call has no such argument."""
        name = self.r_name(role)
        own = "coords" if role == "data" else name
        for key in (f"{name}.coords", own, f"{name}.centres"):
            is_table_of_sf = key == name and f"{name}.centres" in self.call.arguments
            if key in self.call.arguments and not is_table_of_sf:
                places = np.asarray(self.call.arguments[key], float)
                if places.ndim != 2 or places.shape[1] != 2:
                    raise MgwrsarError(f"{name} must have two coordinates.")
                return places
        return None

    @property
    def table(self) -> pd.DataFrame:
        """The call's data, as a plain table."""
        if not isinstance(self.value("data"), pd.DataFrame):
            raise MgwrsarError("data is not a data frame or a spatial object.")
        return pd.DataFrame(self.value("data"))

    @property
    def profile(self) -> Profile:
        """The call's kernel, in our terms."""
        name = self.single("kernel")
        if name not in self.package.kernels:
            raise MgwrsarError(f"The kernel is {name}, which has no counterpart here.")
        return self.package.kernels[name]

    @property
    def is_adaptive(self) -> bool:
        """Whether the bandwidth counts neighbours."""
        return bool(self.single("adaptive")) or self.value("share") is not None

    @property
    def is_longlat(self) -> bool:
        """Whether distances are on the ellipsoid. spgwr takes the answer from the data, unless it is told."""
        given = self.single("longlat")
        return bool(self.single("data.in_degrees") if given is None else given)

    def size(self, bandwidth: float) -> float:
        """Return our `H` for a bandwidth of R's."""
        profile = self.profile
        if not self.is_adaptive:
            return float(bandwidth) * profile.scale
        if self.call.package == "spgwr":
            if profile.scale != 1:
                raise MgwrsarError("An adaptive gwr.gauss has no counterpart here. Use gwr.Gauss.")
            return _rank_of_share(bandwidth, len(self.table)) - profile.fewer
        count = int(bandwidth) if bandwidth <= len(self.table) else float(bandwidth)
        return count - profile.fewer

    def times(self, name: str) -> Floats:
        """Return `obs.tv` or `reg.tv` in the unit in which GWmodel measures their gaps.

        For date-times with `t.units = "auto"`, it has no one unit, and days are taken.
        """
        times = np.ravel(self.call.arguments[name]).astype(float)
        kind = self.single("time.class")
        if kind in _PERIODS_IN_A_YEAR:
            return np.round(times * _PERIODS_IN_A_YEAR[kind])
        unit = _SECONDS_IN.get(self.single("t.units"), _SECONDS_IN["days"])
        if kind == "Date":
            return times * (_SECONDS_IN["days"] / unit)
        return times / unit if kind.startswith("POSIX") else times


def _rank_of_share(share: float, rows: int) -> float:
    """Return the rank of the neighbour at spgwr's bandwidth for that share of the rows.

    spgwr takes the quantiles of the distances at the two nearest whole counts, and interpolates between them.
    """

    def rank_at(count: int) -> int:
        return min(1 + math.floor((rows - 1) * (count / rows) + 0.5), rows)

    count, fraction = divmod(share * rows, 1)
    return (1 - fraction) * rank_at(int(count)) + fraction * rank_at(int(count) + 1)
