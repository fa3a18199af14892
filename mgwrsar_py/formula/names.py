"""The names of coefficients.

They are the user's own column names, without the backticks that a formula needs.

Early releases kept R's backticks, so a name that is spelt with them is still found.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import pandas as pd

from mgwrsar_py.formula.design import Coding


def plain_name(name: str, coding: Coding) -> str:
    """Return one of R's names of a coefficient, with each column in it spelt as the table spells it."""
    if "`" not in name:
        return name
    formula = coding.formula
    for variable in (formula.response, *formula.variables):
        for node in variable.walk():
            if node.kind == "name":
                name = name.replace(f"`{node.value}`", node.value)
    return name


def plain_names(names: Iterable[str], coding: Coding) -> tuple[str, ...]:
    """Return the names without their backticks. Two that would then be alike keep R's spelling."""
    listed = tuple(names)
    plain = {name: plain_name(name, coding) for name in dict.fromkeys(listed)}
    counts = Counter(plain.values())
    return tuple(plain[name] if counts[plain[name]] == 1 else name for name in listed)


def distinct_names(names: list[str], ignoring_case: bool) -> list[str]:
    """Return the names with an underscore added to any that is already taken.

    `ignoring_case` serves GIS files, whose columns must differ by more than case.
    """
    fold = str.casefold if ignoring_case else str
    taken: dict[str, str] = {}
    for name in names:
        while fold(name) in taken:
            name += "_"
        taken[fold(name)] = name
    return list(taken.values())


class _Names(pd.Index):  # type: ignore[type-arg]
    """An index of plain names, in which a name with R's backticks also finds its plain form."""

    def _plain(self, key: Any) -> Any:
        is_old = isinstance(key, str) and "`" in key and not super().__contains__(key)
        return key.replace("`", "") if is_old else key

    def __contains__(self, key: Any) -> bool:
        return bool(super().__contains__(self._plain(key)))

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(self._plain(key))

    def get_indexer(self, target: Any, *arguments: Any, **keywords: Any) -> Any:
        return super().get_indexer([self._plain(key) for key in target], *arguments, **keywords)


class _NamedValues(dict[str, Any]):
    """A dict that also finds a name when it is spelt with R's backticks."""

    def __missing__(self, key: str) -> Any:
        if "`" not in str(key):
            raise KeyError(key)
        return self[key.replace("`", "")]


def _has_backticks(coding: Coding) -> bool:
    """Say whether R would write any of the model's names with backticks."""
    return any("`" in name for name in coding.names)


def name_index(names: Iterable[str], coding: Coding) -> "pd.Index[str]":
    """Return the names as the labels of a table. They also answer to R's spelling, where that differs."""
    if not _has_backticks(coding):
        return pd.Index(list(names))
    index = pd.Index(list(names), dtype=object)
    index.__class__ = _Names  # pandas' constructor returns only its own classes
    return index


def name_dict(values: dict[str, Any], coding: Coding) -> dict[str, Any]:
    """Return the dict in a form whose keys may be spelt with or without backticks."""
    return _NamedValues(values) if _has_backticks(coding) else values
