"""Decide whether each column of a text file or a workbook holds numbers, dates, logicals or text.

A type is chosen only if it fits every cell of the column. If two readings fit and give different values, as
1,234 or 03/04/2020 can, the user is asked to choose.
"""

import contextlib
import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.caching import cached_property
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.files.choices import Choices
from mgwrsar_py.files.layout import Sheet, find_table
from mgwrsar_py.inputs import spelling

_LOGICALS = {"true": True, "false": False}
_KEPT_AS_TEXT = re.compile(r'="(.*)"|\'(\d+)')  # how spreadsheets are told to leave a code alone
_EXACT_DIGITS = 15  # a longer whole number is a code, which a double would round
_FEW_STRAYS = 0.1
_DATE_NAME = re.compile(r"(.*[ _])?(date|datum|fecha)([ _].*)?|.*日期", re.IGNORECASE)
_SERIAL_DAYS = (30_000, 60_000)  # 1982 to 2064 in a spreadsheet; counted from 1970, they are yet to come


class _Cells:
    """The cells of one column, each distinct value held once.

    Attributes:
        natives: The values that a workbook already stored as numbers or dates.
        texts: All other values, but for the markers of missing ones.
        plain: The texts as the lines of one string, with ASCII digits and signs.
        unit: The percent or currency sign that the texts share, or an empty string.
        bare: The lines of `plain` without that unit.
    """

    def __init__(self, name: str, cells: list[Any], lines: list[int]) -> None:
        self.name = name
        self._lines = lines
        self._codes, distinct = pd.factorize(np.array(cells, object), use_na_sentinel=False)
        self._distinct = distinct.tolist()
        self.natives = [cell for cell in self._distinct if not isinstance(cell, str)]
        self.texts = [c for c in self._distinct if isinstance(c, str) and not spelling.is_missing(c)]
        self.plain = spelling.plain_lines(self.texts)
        self.unit = spelling.unit_of(self.plain)
        self.bare = spelling.bare_numbers(self.plain, self.unit)

    def where(self, text: str) -> str:
        """Return the start of a message that names the column, one of its values, and the line
        of that value.
        """
        row = int(np.argmax(self._codes == self._distinct.index(text)))
        return f"Column {self.name!r} has {text!r} on line {self._lines[row]}"

    def natives_are(self, kind: Any) -> bool:
        """Say whether all the values that the workbook stored with a type are of that `kind`."""
        return all(isinstance(cell, kind) for cell in self.natives)

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks under which every text is a number."""
        return [mark for mark in ".," if self.texts and spelling.first_misfit(self.bare, mark) is None]

    def by_row(self, values: Any, dtype: Any = None) -> "pd.Series[Any]":
        """Return the whole column, given the value that each of `texts` stands for."""
        read = dict(zip(self.texts, values, strict=True))
        distinct = [read.get(cell) if isinstance(cell, str) else cell for cell in self._distinct]
        return pd.Series(distinct, dtype=dtype).take(self._codes).reset_index(drop=True)

    def as_text(self) -> "pd.Series[Any]":
        """Return the column as text, with only the unmistakable markers of a gap made missing.

        A level may well be called None, and among other codes of two capitals NA is Namibia.
        """
        are_codes = any(re.fullmatch("[A-Z]{2}", text) for text in self.texts) and all(
            len(text) == 2 for text in self.texts
        )
        missing = {"", "N/A", "n/a", "#N/A", "NaN", "NULL", "null", "\\N", *["NA"] * (not are_codes)}
        distinct = []
        for text in map(str, self._distinct):
            kept = _KEPT_AS_TEXT.fullmatch(text)
            distinct.append(None if text in missing else kept[1] or kept[2] if kept else text)
        return pd.Series(distinct).take(self._codes).reset_index(drop=True)

    def as_written(self) -> "pd.Series[Any]":
        """Return the text of each cell, with only the empty ones missing."""
        distinct = [str(cell) or None for cell in self._distinct]
        return pd.Series(distinct).take(self._codes).reset_index(drop=True)


def _usual_mark(columns: list[_Cells], separator: str | None) -> str | None:
    """Return the file's decimal mark, as shown by the columns that only one mark fits, or None
    if it is open.
    """
    shown = {column.marks[0] for column in columns if len(column.marks) == 1}
    if len(shown) == 1:
        return shown.pop()
    has_commas = any("," in column.bare for column in columns if len(column.marks) == 2)
    return "." if separator != ";" and not has_commas else None


def _numbers(cells: _Cells, usual: str | None, given: str | None) -> "pd.Series[Any] | None":
    """Return the column as numbers, or None if it does not hold numbers.

    `given` is the decimal mark that the user named, and `usual` is that of the file's other columns.
    """
    if not cells.marks or not cells.natives_are(int | float) or (given and given not in cells.marks):
        return None
    if re.search(rf"^[-+]?\d{{{_EXACT_DIGITS + 1},}}$", cells.bare, re.MULTILINE) and "." not in cells.bare:
        return None
    mark = given or (cells.marks[0] if len(cells.marks) == 1 else usual)
    if mark is None and (doubtful := next((text for text in cells.texts if re.search("[.,]", text)), None)):
        raise MgwrsarError(
            f"{cells.where(doubtful)}, which is ambiguous: its mark may be for decimals or for thousands. "
            "Pass decimal='.' or decimal=','."
        )
    digits = spelling.digits(cells.bare, mark or ".")
    values = np.array(digits, float)
    if given is None and len(cells.marks) == 2 and mark == "," and "." in cells.bare:
        dotted = next(k for k, text in enumerate(cells.bare.split("\n")) if "." in text)
        warn(
            f"{cells.where(cells.texts[dotted])}, which was read as {values[dotted]:.15g}, since "
            "other columns have decimal commas."
        )
    if cells.unit == "%":
        warn(f"{cells.where(cells.texts[0])}, which was read as {values[0] / 100:g}.")
        return cells.by_row((values / 100).tolist(), float)
    is_whole = all(text.lstrip("+-").isdigit() for text in digits) and cells.natives_are(int)
    column = cells.by_row(values.tolist(), float)
    return column.astype(np.int64) if is_whole and column.notna().all() else column


def _dates(cells: _Cells, dayfirst: bool | None) -> "pd.Series[Any] | None":
    """Return the column as dates, or None if it does not hold dates."""
    if not cells.natives_are(datetime.date) or not (found := spelling.date_readings(cells.plain, dayfirst)):
        return None
    (form, dates), *others = found.items()
    for _, other in others:
        if (differs := (other != dates).to_numpy()).any():
            raise MgwrsarError(
                f"{cells.where(cells.texts[differs.argmax()])}, which is ambiguous: the day or the month may "
                "come first. Pass dayfirst=True or dayfirst=False."
            )
    if "%y" in form:
        warn(f"{cells.where(cells.texts[0])}, which lacks its century, and was read as {dates[0]:%Y-%m-%d}.")
    return cells.by_row(dates, "datetime64[us]")


def _warn_of_strays(cells: _Cells, decimal: str) -> None:
    """Warn if a column stays text only because a few of its cells are not numbers, and name one of them."""
    lines = cells.bare.split("\n")
    is_code = any(re.fullmatch(r'(=")?0\d+"?', line) for line in lines)
    sample = lines[:: 1 + len(lines) // 1000]
    numbers = sum(spelling.first_misfit(line, decimal) is None for line in sample) / len(sample)
    share = (numbers * len(lines) + len(cells.natives)) / (len(lines) + len(cells.natives))
    stray = spelling.first_misfit(cells.bare, decimal)
    if stray is not None and share >= 1 - _FEW_STRAYS and not is_code:
        warn(f"{cells.where(cells.texts[stray])}, unlike its other values, so the column stays text.")


def _natives(cells: _Cells) -> "pd.Series[Any]":
    """Return a column that has no text, with the type that the workbook gave it."""
    if cells.natives and cells.natives_are(datetime.date):
        return cells.by_row([], "datetime64[us]")
    if not cells.natives_are(int | float):
        return cells.as_text()
    return cells.by_row([], None if cells.natives else float)


def _typed(cells: _Cells, usual: str | None, choices: Choices) -> "pd.Series[Any]":
    """Return the column under the first type that fits it: logicals, numbers, dates, or else text."""
    if not cells.texts:
        return _natives(cells)
    if all(text.lower() in _LOGICALS for text in cells.texts) and cells.natives_are(bool):
        return cells.by_row([_LOGICALS[text.lower()] for text in cells.texts])
    found = _numbers(cells, usual, choices.decimal)
    found = _dates(cells, choices.dayfirst) if found is None else found
    if found is not None:
        return found
    _warn_of_strays(cells, choices.decimal or usual or ".")
    return cells.as_text()


def _carried(cells: _Cells) -> "pd.Series[Any]":
    """Return a column that is only passed on.

    It holds numbers only if they would be written as they stand.
    """
    if not cells.texts:
        return _natives(cells)
    for kind, dtype in ((int, "Int64"), (float, float)):
        with contextlib.suppress(ValueError, OverflowError, TypeError):
            if not cells.natives and all(repr(kind(text)) == text for text in cells.texts):
                return cells.by_row(map(kind, cells.texts), dtype)
    return cells.as_written()


def _serials_as_dates(column: "pd.Series[Any]", name: str, day_zero: str) -> "pd.Series[Any]":
    """Return a spreadsheet's day numbers as dates, and any other column as it is.

    Dates become such numbers when their cells lose their format. A column is taken for them only if its name
    says that it is a date, and all of its values are plausible.
    """
    if not (column.dtype.kind in "if" and _DATE_NAME.fullmatch(name)):
        return column
    if not _SERIAL_DAYS[0] <= column.min() <= column.max() <= _SERIAL_DAYS[1]:
        return column
    dates = pd.to_datetime(column, unit="D", origin=day_zero).dt.round("s").dt.as_unit("us")
    warn(f"Column {name!r} was read as a spreadsheet's dates: {column.min():g} is {dates.min():%Y-%m-%d}.")
    return dates


def typed_frame(sheet: Sheet, choices: Choices) -> pd.DataFrame:
    """Return the table that the sheet holds, with a type for each column."""
    columns, lines = find_table(sheet.rows, choices.header)
    cells = [_Cells(name, values, lines) for name, values in columns]
    usual = _usual_mark(cells, sheet.separator)
    typed = [
        _carried(one)
        if choices.is_carried(one.name)
        else _serials_as_dates(_typed(one, usual, choices), one.name, sheet.day_zero)
        for one in cells
    ]
    return pd.concat(typed, axis=1).set_axis([column.name for column in cells], axis=1)
