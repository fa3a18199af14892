"""A report as an Excel workbook. Numbers stay numbers, and text is never a formula."""

import math
import os
from typing import Any

from mgwrsar_py.extras import optional
from mgwrsar_py.files.replacing import replacing
from mgwrsar_py.report.formats import display_width, one_line
from mgwrsar_py.report.layout import Sheet

_TEXT_WIDTH = 110  # characters
_LINE_HEIGHT = 15  # points


def _write(page: Any, row: int, column: int, value: str | float, bold: bool = False) -> Any:
    """Write one cell, and return it. Text is stored as text, even if it looks like a formula."""
    cell = page.cell(row, column, one_line(value) if isinstance(value, str) else value)
    if isinstance(value, str):
        cell.data_type = "s"
        cell.quotePrefix = value.startswith(("=", "+", "-", "@"))  # or editing the cell would run it
    if bold:
        cell.font = optional("openpyxl.styles", "excel").Font(cell.font.name, cell.font.sz, bold=True)
    return cell


def _number_format(shown: str) -> str:
    """Return Excel's format for a number that the report prints as `shown`."""
    if "%" in shown:
        return "0.00%" if shown[0] in "<>" else "0%"
    if shown.startswith("<"):
        return '[<0.001]"<0.001";0.000'
    mantissa, _, exponent = shown.partition("e")
    decimals = "0" * len(mantissa.partition(".")[2])
    return ("0" if exponent else "#,##0") + f".{decimals}" * bool(decimals) + "E+00" * bool(exponent)


def _write_table(page: Any, sheet: Sheet, digits: int) -> None:
    """Write a table on a sheet, with its header in the first row so that programs can read it."""
    right = optional("openpyxl.styles", "excel").Alignment(horizontal="right")
    header = ["measure" if sheet.kinds_by_row else "term", *sheet.flat_header[1:]]
    rows = sheet.rows(digits)
    for column, name in enumerate(header, 1):
        cell = _write(page, 1, column, name, bold=True)
        if column > 1:
            cell.alignment = right
        widest = max(display_width(cells[column - 1]) for cells in (header, *rows))
        page.column_dimensions[page.cell(1, column).column_letter].width = max(widest + 3, 9)
    for row, ((name, *shown), values) in enumerate(zip(rows, sheet.frame.to_numpy(float), strict=True), 2):
        _write(page, row, 1, name)
        for column, (text, value) in enumerate(zip(shown, values, strict=True), 2):
            if math.isfinite(value):
                _write(page, row, column, value).number_format = _number_format(text)
            elif text:
                _write(page, row, column, text).alignment = right
    page.freeze_panes = "B2"


def _write_words(page: Any, sections: dict[str, list[str]]) -> None:
    """Write headings and their lines on a sheet, one to a row."""
    wrapped = optional("openpyxl.styles", "excel").Alignment(wrap_text=True, vertical="top")
    page.column_dimensions["A"].width = 1.1 * _TEXT_WIDTH
    row = 1
    for heading, lines in sections.items():
        for number, line in enumerate([heading, *lines] if lines else []):
            _write(page, row + number, 1, line, bold=not number).alignment = wrapped
            page.row_dimensions[row + number].height = _LINE_HEIGHT * (1 + display_width(line) // _TEXT_WIDTH)
        row += (len(lines) + 2) * bool(lines)


def write_workbook(
    path: str | os.PathLike[str], sheets: dict[str, Sheet], sections: dict[str, list[str]], digits: int
) -> None:
    """Write a workbook with a sheet for each table, and one of notes."""
    book = optional("openpyxl", "excel").Workbook()
    book.remove(book.active)
    for name, sheet in sheets.items():
        _write_table(book.create_sheet(name), sheet, digits)
    _write_words(book.create_sheet("notes"), sections)
    for page in book.worksheets:
        page.page_setup.orientation = "landscape"
        page.page_setup.fitToHeight = 0
        page.sheet_properties.pageSetUpPr.fitToPage = True
    if not isinstance(path, str | os.PathLike):  # an open file is the caller's to look after
        book.save(path)
        return
    with replacing(path) as draft:
        book.save(draft)
