"""Text that is really numbers or dates. It is read if exactly one reading fits the whole column."""

import contextlib
import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, warn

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


def _number_forms() -> dict[str, tuple[re.Pattern[str], str, str]]:
    """By description: the pattern, the decimal mark and the mark between thousands."""
    forms = {}
    for decimal in ".,":
        for thousands in ("", *(mark for mark in _MARKS if mark != decimal)):
            how = f"numbers with decimal {_MARKS[decimal]}"
            whole = r"0|[1-9]\d*"  # one with a leading zero is a code, such as a postal one
            if thousands:
                how += f", and {_MARKS[thousands]} between thousands"
                whole += rf"|[1-9]\d{{0,2}}(?:{re.escape(thousands)}\d{{3}})+"
            mark = re.escape(decimal)
            pattern = re.compile(rf"[-+]?(?:(?:{whole})(?:{mark}\d+)?|{mark}\d+)(?:[eE][-+]?\d+)?", re.ASCII)
            forms[how] = pattern, decimal, thousands
    return forms


_NUMBER_FORMS = _number_forms()
_DATE_FORMS = {f"dates of the form {day}{hour}": day + hour for day in _DAYS for hour in _HOURS}


def _read_as(how: str, texts: list[str]) -> list[Any]:
    """Each text's value under one reading; None where it does not fit."""
    if how in _DATE_FORMS:
        # A year of two digits has no century.
        whole = [text if re.search(r"\d{4}", text) else None for text in texts]
        dates = pd.to_datetime(whole, format=_DATE_FORMS[how], errors="coerce")
        return [None if date is pd.NaT else date for date in dates]
    pattern, decimal, thousands = _NUMBER_FORMS[how]
    return [
        float(text.replace(thousands, "").replace(decimal, ".")) if pattern.fullmatch(text) else None
        for text in texts
    ]


def _readings_of(text: str) -> list[str]:
    """Those that one text allows."""
    found = [how for how, (pattern, *_) in _NUMBER_FORMS.items() if pattern.fullmatch(text)]
    for how, form in _DATE_FORMS.items():
        with contextlib.suppress(ValueError, OverflowError):
            datetime.datetime.strptime(text, form)
            found.append(how)
    return found


def deciding_texts(series: "pd.Series[Any]") -> list[str]:
    """A few of a column's texts that rule out the same readings, and part the same ones, as all of them."""
    texts = _texts(series.astype(object))
    if not texts:
        return []
    plain = list(texts.values())
    columns = [_read_as(how, plain) for how in _readings_of(plain[0])]
    # A text is known by which readings fit it, and which of those agree on it.
    patterns = (
        tuple(None if value is None else values.index(value) for value in values)
        for values in zip(*columns, strict=True)
    )
    return [next(iter(texts)), *dict(zip(patterns, texts, strict=False)).values()]


def _only_fit(texts: list[str], allowed: list[str]) -> tuple[str, list[Any]] | None:
    """The reading that fits every text, and their values, unless another that fits gives other values."""
    found = {how: _read_as(how, texts) for how in allowed}
    found = {how: values for how, values in found.items() if None not in values}
    return next(iter(found.items())) if len({tuple(values) for values in found.values()}) == 1 else None


def only_reading(series: "pd.Series[Any]", name: str, dates: bool, known: str = "") -> Reading | None:
    """The column under the fit's reading, `known`; or else under the only one that fits, with a warning.

    A text that `known` can read never gets another value, whatever stands beside it.
    """
    values = series.astype(object)
    if not (texts := _texts(values)):
        return None
    plain = list(texts.values())
    others = {type(value) for value in values.dropna().unique() if not isinstance(value, str)}
    as_in_fit = _read_as(known, plain) if known else [None] * len(plain)
    if None not in as_in_fit and not (others and known in _DATE_FORMS):
        return _converted(values, dict(zip(texts, as_in_fit, strict=True)), known)
    allows_numbers = all(issubclass(kind, numbers.Real) for kind in others)
    allows_dates = dates and not others
    allowed = [
        how for how in _readings_of(plain[0]) if (allows_dates if how in _DATE_FORMS else allows_numbers)
    ]
    if (found := _only_fit(plain, allowed)) is None:
        return None
    how, read = found
    if any(old is not None and old != new for old, new in zip(as_in_fit, read, strict=True)):
        raise MgwrsarError(
            f"{name} holds {plain[as_in_fit.index(None)]!r}, but the fit read it as {known}. "
            "Write it as in the fit, or convert it with pd.to_datetime or pd.to_numeric."
        )
    by_text = dict(zip(texts, read, strict=True))
    example = max(texts, key=lambda text: len(set(text)))
    warn(
        f"{name} is text, and was read as {how}: {example!r} is {by_text[example]}. "
        "For categories, write factor()."
    )
    return _converted(values, by_text, how)


def _converted(values: "pd.Series[Any]", by_text: dict[str, Any], how: str) -> Reading:
    converted = values.map(lambda value: by_text.get(value) if isinstance(value, str) else value)
    if how in _DATE_FORMS:
        return Reading(pd.to_datetime(converted), how)
    return Reading(pd.to_numeric(converted).astype(float), how)


def without_blanks(series: "pd.Series[Any]") -> "pd.Series[Any]":
    """The column with its blank text missing, as the empty cells of a spreadsheet are."""
    if series.dtype.kind not in "OU" or isinstance(series.dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return series
    values = series.astype(object)
    blank = [isinstance(value, str) and not value.strip() for value in values]
    return values.mask(blank, None) if any(blank) else series
