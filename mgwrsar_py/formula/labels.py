"""Factors, which are called `Labels` here, and `Column`, the type of a variable that is numbers
or a factor.
"""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Array, Flags, Floats, Ints
from mgwrsar_py.formula.syntax import spell_number

LOGICAL = ("FALSE", "TRUE")


@dataclass(frozen=True)
class Labels:
    """A factor.

    Attributes:
        codes: The position of each row's label among the levels, or -1 where it is missing.
        levels: The distinct labels, as text.
        ordered: Whether the order of the levels has a meaning.
        misreading: If the text looks like numbers or dates that were misread, the message that says so.
            Such a column is refused, unless the formula writes `factor()` around it.
    """

    codes: Ints
    levels: tuple[str, ...]
    ordered: bool = False
    misreading: str = ""

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Array) -> "Labels":
        return replace(self, codes=self.codes[rows])

    @property
    def text(self) -> Array:
        """The label of each row."""
        return np.array([*self.levels, None], object)[self.codes]

    def with_levels(self, levels: Iterable[str]) -> "Labels":
        """Return these labels under other levels. A label that is not among them becomes missing."""
        position = {level: code for code, level in enumerate(dict.fromkeys(levels))}
        recode = np.array([*(position.get(level, -1) for level in self.levels), -1])
        return replace(self, codes=recode[self.codes], levels=tuple(position))

    def without_unused(self) -> "Labels":
        """Return these labels with only the levels that occur."""
        return self.with_levels(self.levels[code] for code in np.unique(self.codes) if code >= 0)


Column = Floats | Labels


def spell_level(value: object) -> str:
    """Return a value as the text of a level, so that 1, 1.0 and "1" are all the same level."""
    if isinstance(value, bool | np.bool_):
        return LOGICAL[bool(value)]
    if isinstance(value, numbers.Integral):
        return str(int(value))
    if isinstance(value, numbers.Real):
        return str(int(float(value))) if float(value).is_integer() else spell_number(float(value))
    if isinstance(value, datetime.datetime):  # a midnight is the same level as its date
        return str(value).removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(value).strip())


def look_alikes(levels: Iterable[str]) -> list[str]:
    """Return the levels that equal another but for case, width, spacing or a final full stop."""
    groups: dict[str, list[str]] = {}
    for level in levels:
        folded = re.sub(r"[\s\x00]+|\.$", "", unicodedata.normalize("NFKC", level).casefold())
        groups.setdefault(folded, []).append(level)
    return [level for group in groups.values() if len(group) > 1 for level in group]


def to_labels(values: Any, levels: Iterable[object] | None = None) -> Labels:
    """Return the values as a factor.

    The levels are sorted unless they are given, and blank text is missing.
    """
    codes, distinct = pd.factorize(values)
    spelt = [spell_level(value) for value in distinct]
    if levels is None:
        numeric = all(isinstance(value, numbers.Real) for value in distinct)
        levels = sorted(distinct) if numeric else sorted(spelt)
    wanted = filter(None, map(spell_level, levels))
    return Labels(codes.astype(np.int64), tuple(spelt)).with_levels(wanted)


def is_missing(column: Column) -> Flags:
    """Mark the rows in which the column has no value."""
    return column.codes < 0 if isinstance(column, Labels) else np.isnan(column)
