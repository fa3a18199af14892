"""Read text columns that really hold numbers or dates.

A column is read only if all readings that fit it agree.

A reading goes by its description, such as "numbers with decimal commas". A model stores that, and reads
the same column of new rows in the same way.
"""

import numbers
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.inputs import spelling

_MARKS = {",": "commas", ".": "points", " ": "spaces", "'": "apostrophes"}
_DATES = "dates of the form "


@dataclass(frozen=True)
class Reading:
    """The column's values under one reading, and its description, which also names it."""

    values: "pd.Series[Any]"
    how: str


def _texts(series: "pd.Series[Any]") -> dict[str, str]:
    """Return each distinct text with its plain form. Markers of missing values are left out."""
    texts = [value for value in series.unique() if isinstance(value, str)]
    texts = [text for text in texts if not spelling.is_missing(text.strip())]
    plain = spelling.plain_lines([text.strip() for text in texts]).split("\n")
    return dict(zip(texts, plain, strict=False))


def _number_readings() -> dict[str, tuple[str, str, str]]:
    """Return, by description, each decimal mark, mark between thousands and unit."""
    readings = {}
    for decimal in ".,":
        for thousands in ("", *spelling.thousands_marks(decimal)):
            for unit in ("", "%", *spelling.CURRENCIES):
                how = f"numbers with decimal {_MARKS[decimal]}"
                how += f", and {_MARKS[thousands]} between thousands" if thousands else ""
                how += f", in {unit}" if unit else ""
                readings[how] = decimal, thousands, unit
    return readings


_NUMBER_READINGS = _number_readings()


def _read_as(how: str, texts: list[str]) -> list[Any]:
    """Return each text's value under one reading, or None where it does not fit."""
    lines = "\n".join(texts)
    if not how.startswith(_DATES):
        return spelling.numbers_as(lines, *_NUMBER_READINGS[how])
    day_form = re.split("[ T]%[HI]", how.removeprefix(_DATES))[0]  # older models store the clock's form too
    return [None if date is pd.NaT else date for date in spelling.dates_as(lines, day_form)]


def _readings_of(texts: list[str]) -> list[str]:
    """Return the readings that the column's unit and its first text allow."""
    unit = spelling.unit_of("\n".join(texts))
    in_unit = [how for how, (*_, own_unit) in _NUMBER_READINGS.items() if own_unit == unit]
    as_numbers = [how for how in in_unit if _read_as(how, texts[:1]) != [None]]
    return as_numbers + [_DATES + form for form in spelling.day_forms_of(texts[0])]


def deciding_texts(series: "pd.Series[Any]") -> list[str]:
    """Return a few of a column's texts that lead to the same reading as the whole column would.

    Each part of a partitioned table contributes these, so that one reading can be chosen for all parts.
    """
    texts = _texts(series.astype(object))
    if not texts:
        return []
    plain = list(texts.values())
    columns = [_read_as(how, plain) for how in _readings_of(plain)]
    # A text is known by which readings fit it, and which of those agree on it.
    patterns = (
        tuple(None if value is None else values.index(value) for value in values)
        for values in zip(*columns, strict=True)
    )
    by_pattern = dict(zip(patterns, texts, strict=False))
    by_unit = dict(zip(map(spelling.unit_of, plain), texts, strict=True))
    return [next(iter(texts)), *by_pattern.values(), *by_unit.values()]


def _only_fit(texts: list[str], allowed: list[str]) -> tuple[str, list[Any]] | None:
    """Return the reading that fits every text, with their values, or None if none fits or two disagree."""
    found = {how: _read_as(how, texts) for how in allowed}
    found = {how: values for how, values in found.items() if None not in values}
    return next(iter(found.items())) if len({tuple(values) for values in found.values()}) == 1 else None


def only_reading(series: "pd.Series[Any]", name: str, dates: bool, known: str = "") -> Reading | None:
    """Return the column under the fit's reading, `known`, or else under the only one that fits, with a
    warning.

    The result is None if there is no such reading. `dates` says whether the text may be dates. A text that
    `known` can read never gets another value, whatever stands beside it.
    """
    values = series.astype(object)
    if not (texts := _texts(values)):
        return None
    plain = list(texts.values())
    others = {type(value) for value in values.dropna().unique() if not isinstance(value, str)}
    as_in_fit = _read_as(known, plain) if known else [None] * len(plain)
    if None not in as_in_fit and not (others and known.startswith(_DATES)):
        return _converted(values, dict(zip(texts, as_in_fit, strict=True)), known)
    allows_numbers = all(issubclass(kind, numbers.Real) for kind in others)
    allows_dates = dates and not others
    allowed = [
        how for how in _readings_of(plain) if (allows_dates if how.startswith(_DATES) else allows_numbers)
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
    markers = [
        text for text in values.unique() if isinstance(text, str) and text.strip() and text not in texts
    ]
    missing = f", and {listing(markers, 3)} is missing" if markers else ""
    warn(
        f"{name} is text, and was read as {how}: {example!r} is {by_text[example]}{missing}. "
        "For categories, write factor()."
    )
    return _converted(values, by_text, how)


def _converted(values: "pd.Series[Any]", by_text: dict[str, Any], how: str) -> Reading:
    """Return the column with each text replaced by its value in `by_text`."""
    converted = values.map(lambda value: by_text.get(value) if isinstance(value, str) else value)
    if how.startswith(_DATES):
        return Reading(pd.to_datetime(converted), how)
    return Reading(pd.to_numeric(converted).astype(float), how)


def without_blanks(series: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return the column with its blank text made missing, as the empty cells of a spreadsheet are."""
    if series.dtype.kind not in "OU" or isinstance(series.dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return series
    values = series.astype(object)
    blank = [isinstance(value, str) and not value.strip() for value in values]
    return values.mask(blank, None) if any(blank) else series
