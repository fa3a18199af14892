"""How numbers, dates and missing values are written in cells."""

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
_CURRENCY = re.compile(r" ?[$€£¥] ?")
_NEGATIVE = re.compile(r"^(?:\((.+)\)|(.*\d)-)$", re.MULTILINE)
_MONTH_FIRST = ("%m/%d/%Y", "%m-%d-%Y", "%m.%d.%Y")
_DAY_FIRST = ("%d/%m/%Y", "%d-%m-%Y", "%d.%m.%Y")
_NAMED = ("%d %b %Y", "%d-%b-%Y", "%d%b%Y", "%b %d, %Y", "%b %d %Y")
_YEAR_FIRST = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y年%m月%d日")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


def is_missing(text: str) -> bool:
    """Whether it stands for no value, among numbers or dates."""
    return text.lower() in _MISSING


def plain_lines(texts: list[str]) -> str:
    """The texts as lines, with ASCII digits, signs and spaces. One pattern then checks them all at once."""
    lines = "\n".join(text.replace("\n", " ") for text in texts)
    return lines if lines.isascii() else unicodedata.normalize("NFKC", lines).translate(_SAME_SIGNS)


def _number_pattern(decimal: str) -> re.Pattern[str]:
    """A leading zero makes a code, and no number."""
    group = f"[{',' if decimal == '.' else '.'} ']"
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    number = rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf(?:inity)?"
    return re.compile(rf"^(?![-+]?(?:{number})$).*$", re.MULTILINE | re.IGNORECASE | re.ASCII)


_NOT_A_NUMBER = {decimal: _number_pattern(decimal) for decimal in ".,"}


def bare_numbers(lines: str) -> str:
    """Without a currency that is the same throughout, and with accountants' negatives signed."""
    if len({sign for sign in "$€£¥" if sign in lines}) == 1:
        lines = _CURRENCY.sub("", lines)
    if "(" in lines or "-\n" in lines or lines.endswith("-"):
        lines = _NEGATIVE.sub(lambda found: f"-{found[1] or found[2]}", lines)
    return re.sub(r"^'", "", lines, flags=re.MULTILINE) if "'" in lines else lines


def first_misfit(lines: str, decimal: str) -> int | None:
    """The position of the first line that is no number under that decimal mark."""
    found = _NOT_A_NUMBER[decimal].search(lines)
    return None if found is None else lines.count("\n", 0, found.start())


def digits(lines: str, decimal: str) -> list[str]:
    """Lines that all fit that decimal mark, as Python writes numbers."""
    marks = str.maketrans(decimal, ".", " '" + ("," if decimal == "." else "."))
    return lines.translate(marks).split("\n")


def _day_forms(dayfirst: bool | None) -> Iterator[str]:
    yield from _YEAR_FIRST
    ordered = (_DAY_FIRST if dayfirst is not False else ()) + (_MONTH_FIRST if not dayfirst else ())
    for form in (*ordered, *_NAMED, *(form.replace("%b", "%B") for form in _NAMED)):
        yield form
        yield form.replace("%Y", "%y")


def _dates_as(texts: "pd.Series[str]", form: str) -> "pd.Series[pd.Timestamp]":
    """Each may have a time of day, or lack one."""
    dates = pd.Series(pd.NaT, texts.index, "datetime64[us]")
    if "%Y" in form:  # it would take 20 for the year 20
        texts = texts[texts.str.contains(r"\d{4}")]
    for clock in _CLOCKS:
        if len(left := texts[dates[texts.index].isna()]):
            dates[left.index] = pd.to_datetime(left, format=form + clock, errors="coerce").dt.as_unit("us")
    return dates


def date_readings(lines: str, dayfirst: bool | None) -> dict[str, "pd.Series[pd.Timestamp]"]:
    """The lines under each form of date that fits them all."""
    if not re.match(r"\w{1,9}[-/. 年]\w{1,9}[-/., 月]+\d|\d\d?[a-zA-Z]{3}\d\d", lines):
        return {}
    texts = pd.Series(re.sub(r"(?<=\d)T(?=\d)", " ", lines).split("\n"), dtype=object)
    forms = [form for form in _day_forms(dayfirst) if _dates_as(texts[:1], form).notna().all()]
    found = {form: _dates_as(texts, form) for form in forms}
    return {form: dates for form, dates in found.items() if dates.notna().all()}
