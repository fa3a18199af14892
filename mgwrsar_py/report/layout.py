"""A report's tables as cells of text, ready for any format."""

import math
from dataclasses import dataclass

import pandas as pd

from mgwrsar_py.report.contents import MORAN_P, VARIATION_P

_P_VALUES = ("p", VARIATION_P, MORAN_P)
_SHARES = ("Significant", "Positive", "Negative")
_TWO_DECIMALS = ("t", "ENP", "Effective parameters", "Log likelihood", "AIC", "AICc")
_BANDWIDTHS = ("Bandwidth", "Time bandwidth")


def _figure(value: float, digits: int) -> str:
    """Write a number to that many significant digits, keeping every digit before the point."""
    if not value or math.isinf(value):
        return f"{value + 0.0:g}"  # -0 becomes 0
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    rounded = float(f"{value:.{digits - 1}e}")
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def as_percentage(value: float) -> str:
    """Write a share as a percentage. Only none is written as 0%, and only all as 100%."""
    if 0 < value <= 0.005:
        return "<1%"
    if 0.995 <= value < 1:
        return ">99%"
    return f"{value:.0%}"


def cell(value: float, kind: str, digits: int) -> str:
    """Write a number as is usual for its `kind`, which is the name of its column or row."""
    if math.isnan(value):
        return ""
    if kind in _P_VALUES:
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if kind in _SHARES:
        return as_percentage(value)
    if kind in _TWO_DECIMALS:
        return f"{value:,.2f}"
    if kind in (*_BANDWIDTHS, "Observations") and (math.isinf(value) or value.is_integer()):
        return "global" if math.isinf(value) else f"{value:,.0f}"
    return _figure(value, digits)


@dataclass(frozen=True)
class Sheet:
    """One table of a report.

    Attributes:
        caption: Its title.
        frame: Its numbers, unrounded.
        note: What is printed under it.
        groups: Headings over runs of columns, each with the number of columns that it spans.
        kinds_by_row: Whether the name of a row, and not of a column, says how its numbers are printed.
    """

    caption: str
    frame: pd.DataFrame
    note: str = ""
    groups: tuple[tuple[str, int], ...] = ()
    kinds_by_row: bool = False

    @property
    def header(self) -> list[str]:
        """The columns' names, after an empty corner."""
        return ["", *map(str, self.frame.columns)]

    @property
    def flat_header(self) -> list[str]:
        """The header for a format in which no cell spans others. A group's name joins its first column."""
        header = self.header
        first = 1
        for name, count in self.groups:
            header[first] = f"{name}: {header[first]}"
            first += count
        return header

    def rows(self, digits: int) -> list[list[str]]:
        """Return each row as text: its name, and then its numbers to that many significant digits."""
        lines = []
        for name, row in self.frame.iterrows():
            kinds = [name] * len(row) if self.kinds_by_row else list(row.index)
            cells = [cell(float(value), str(kind), digits) for kind, value in zip(kinds, row, strict=True)]
            lines.append([str(name), *cells])
        return lines
