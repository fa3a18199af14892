"""Text that is really numbers or dates. It is read if exactly one reading fits the whole column."""

import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mgwrsar_py.errors import warn

_MARKS = {",": "commas", ".": "points", " ": "spaces", "'": "apostrophes"}
_SAME_MARK = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "−": "-"})
_DAYS = (
    *(
        mark.join(order)
        for mark in "/-."
        for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"), ("%Y", "%m", "%d"))
    ),
    *(
        form.replace("%b", month)
        for form in ("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%b %d %Y")
        for month in ("%b", "%B")
    ),
)
_HOURS = ("", " %H:%M", " %H:%M:%S", "T%H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


@dataclass(frozen=True)
class Reading:
    """The column's values under one reading, and its description, which also names it."""

    values: "pd.Series[Any]"
    how: str


def _texts(series: "pd.Series[Any]") -> dict[str, str]:
    """Each distinct text, and its plain form. Blank text is missing."""
    distinct = {
        value: value.strip().translate(_SAME_MARK) for value in series.unique() if isinstance(value, str)
    }
    return {value: plain for value, plain in distinct.items() if plain}


def _number_readings(texts: list[str]) -> dict[str, list[Any]]:
    found = {}
    for decimal in ".,":
        for thousands in ("", *(mark for mark in _MARKS if mark != decimal)):
            # A whole part with a leading zero is a code, such as a postal one.
            whole = r"0|[1-9]\d*" + (
                rf"|[1-9]\d{{0,2}}(?:{re.escape(thousands)}\d{{3}})+" if thousands else ""
            )
            mark = re.escape(decimal)
            pattern = re.compile(rf"[-+]?(?:(?:{whole})(?:{mark}\d+)?|{mark}\d+)(?:[eE][-+]?\d+)?", re.ASCII)
            if all(map(pattern.fullmatch, texts)):
                how = f"numbers with decimal {_MARKS[decimal]}" + (
                    f", and {_MARKS[thousands]} between thousands" if thousands else ""
                )
                found[how] = [float(text.replace(thousands, "").replace(decimal, ".")) for text in texts]
    return found


def _date_readings(texts: list[str]) -> dict[str, list[Any]]:
    if not all(re.search(r"\d{4}", text) for text in texts):  # a year of two digits has no century
        return {}
    found = {}
    for form in (day + hour for day in _DAYS for hour in _HOURS):
        try:
            datetime.datetime.strptime(texts[0], form)
            found[f"dates of the form {form}"] = list(pd.to_datetime(texts, format=form))
        except (ValueError, OverflowError):
            continue
    return found


def only_reading(series: "pd.Series[Any]", name: str, dates: bool, known: str = "") -> Reading | None:
    """The one reading, with a warning. `known`, that of the fit, settles the doubt on new rows."""
    values = series.astype(object)
    if not (texts := _texts(values)):
        return None
    others = {type(value) for value in values.dropna().unique() if not isinstance(value, str)}
    found = (
        _number_readings(list(texts.values()))
        if all(issubclass(kind, numbers.Real) for kind in others)
        else {}
    )
    if dates and not others:
        found |= _date_readings(list(texts.values()))
    if known not in found and len({tuple(read) for read in found.values()}) != 1:
        return None
    how = known if known in found else next(iter(found))
    read = dict(zip(texts, found[how], strict=True))
    example = max(texts, key=lambda text: len(set(text)))
    warn(
        f"{name} is text, and was read as {how}: {example!r} is {read[example]}. "
        "For categories, write factor()."
    )
    converted = values.map(lambda value: read.get(value) if isinstance(value, str) else value)
    return Reading(
        pd.to_datetime(converted) if how.startswith("dates") else pd.to_numeric(converted).astype(float), how
    )
