"""How numbers, dates and missing values are written in text.

This is the one parser behind `read_table` and behind the text columns of a formula. It works on all of a
column's texts at once, as the lines of one string.
"""

import functools
import re
import unicodedata
from collections.abc import Iterator

import pandas as pd

_MISSING = {
    *("", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing", "nat", "<na>", "\\n"),
    *("-", "--", "–", "—", "——", ".", "..", "...", "…", "?", "/", "缺失"),
    *("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv"),
}
_SAME_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None, "\u200e": None, "\u200f": None})
CURRENCIES = "$€£¥"
_NEGATIVE = re.compile(r"^(?:\((.+)\)|(.*\d)-)$", re.MULTILINE)
_MONTH_FIRST = ("%m/%d/%Y", "%m-%d-%Y", "%m.%d.%Y")
_DAY_FIRST = ("%d/%m/%Y", "%d-%m-%Y", "%d.%m.%Y")
_NAMED = ("%d %b %Y", "%d-%b-%Y", "%d%b%Y", "%b %d, %Y", "%b %d %Y")
_YEAR_FIRST = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y年%m月%d日")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


def is_missing(text: str) -> bool:
    """Say whether the text, such as NA or a dash, marks a missing value among numbers or dates."""
    return text.lower() in _MISSING


def plain_lines(texts: list[str]) -> str:
    """Return the texts as the lines of one string, with ASCII digits, signs and spaces.

    One search for a pattern then checks them all at once.
    """
    lines = "\n".join(text.replace("\n", " ") for text in texts)
    return lines if lines.isascii() else unicodedata.normalize("NFKC", lines).translate(_SAME_SIGNS)


@functools.cache
def _not_a_number(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a line that is no number. A leading zero makes a code, such as a postal one."""
    whole = r"0|[1-9]\d*"
    if thousands:
        group = f"[{thousands}]"
        whole += rf"|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
        whole += rf"|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"  # as in India
    number = rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf(?:inity)?"
    return re.compile(rf"^(?![-+]?(?:{number})$).*$", re.MULTILINE | re.IGNORECASE | re.ASCII)


def thousands_marks(decimal: str) -> str:
    """Return the marks that can stand between thousands, beside that decimal mark."""
    return ("," if decimal == "." else ".") + " '"


def unit_of(lines: str) -> str:
    """Return `%` if every line ends with it, or else the only currency sign in the lines, if there is one."""
    if lines.endswith("%") and lines.count("%\n") == lines.count("\n"):
        return "%"
    signs = [sign for sign in CURRENCIES if sign in lines]
    return signs[0] if len(signs) == 1 else ""


def bare_numbers(lines: str, unit: str) -> str:
    """Return the lines without their `unit`, and with accountants' negatives signed."""
    if unit:
        lines = re.sub(f" ?[{unit}] ?", "", lines)
    if "(" in lines or "-\n" in lines or lines.endswith("-"):
        lines = _NEGATIVE.sub(lambda found: f"-{found[1] or found[2]}", lines)
    return re.sub(r"^'", "", lines, flags=re.MULTILINE) if "'" in lines else lines


def first_misfit(lines: str, decimal: str) -> int | None:
    """Return the position of the first line that is no number under that decimal mark, or None if all are."""
    found = _not_a_number(decimal, thousands_marks(decimal)).search(lines)
    return None if found is None else lines.count("\n", 0, found.start())


def digits(lines: str, decimal: str) -> list[str]:
    """Return lines that all fit that decimal mark, rewritten as Python writes numbers."""
    marks = str.maketrans(decimal, ".", thousands_marks(decimal))
    return lines.translate(marks).split("\n")


def numbers_as(lines: str, decimal: str, thousands: str, unit: str) -> list[float | None]:
    """Return each line's number under one spelling, or None where the line does not fit it."""
    bare = bare_numbers(lines, unit)
    misfit = _not_a_number(decimal, thousands)
    values: list[float | None] = []
    for line, number, plain in zip(lines.split("\n"), bare.split("\n"), digits(bare, decimal), strict=True):
        if misfit.match(number) or (unit == "%" and not line.endswith("%")):
            values.append(None)
        else:
            values.append(float(plain) / (100 if unit == "%" else 1))
    return values


def _day_forms(dayfirst: bool | None) -> Iterator[str]:
    """Yield the formats in which a day may be written. `dayfirst` rules out one order of day and month."""
    yield from _YEAR_FIRST
    ordered = (_DAY_FIRST if dayfirst is not False else ()) + (_MONTH_FIRST if not dayfirst else ())
    for form in (*ordered, *_NAMED, *(form.replace("%b", "%B") for form in _NAMED)):
        yield form
        yield form.replace("%Y", "%y")


def dates_as(lines: str, form: str) -> "pd.Series[pd.Timestamp]":
    """Return each line's date under one form of the day, or NaT. A line may add a time of day."""
    texts = pd.Series(re.sub(r"(?<=\d)T(?=\d)", " ", lines).split("\n"), dtype=object)
    dates = pd.Series(pd.NaT, texts.index, "datetime64[us]")
    if "%Y" in form:  # it would take 20 for the year 20
        texts = texts[texts.str.contains(r"\d{4}")]
    for clock in _CLOCKS:
        if len(left := texts[dates[texts.index].isna()]):
            dates[left.index] = pd.to_datetime(left, format=form + clock, errors="coerce").dt.as_unit("us")
    return dates


def day_forms_of(line: str, dayfirst: bool | None = None) -> list[str]:
    """Return the forms of the day that fit one line."""
    if not re.match(r"\w{1,9}[-/. 年]\w{1,9}[-/., 月]+\d|\d\d?[a-zA-Z]{3}\d\d", line):
        return []
    return [form for form in _day_forms(dayfirst) if dates_as(line, form).notna().all()]


def date_readings(lines: str, dayfirst: bool | None) -> dict[str, "pd.Series[pd.Timestamp]"]:
    """Return the lines as dates, under each format that fits them all."""
    found = {form: dates_as(lines, form) for form in day_forms_of(lines.partition("\n")[0], dayfirst)}
    return {form: dates for form, dates in found.items() if dates.notna().all()}
