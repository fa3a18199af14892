"""Read the cells of one sheet of a workbook, as a spreadsheet would show them."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.files.choices import check_size, chosen_part
from mgwrsar_py.files.layout import Row, Sheet

# Excel's built-in formats for Chinese, Japanese, Korean and Thai dates. openpyxl takes them for numbers.
_EASTERN_DATES = {*range(27, 32), 36, *range(50, 55), 57, 58, *range(71, 75), 77, 81}
_DAY_ZERO_OF_1904 = "1904-01-01"
_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v>0?</v>)?</c>")


def _plain(value: Any) -> Any:
    """Return a cell's value, with text trimmed. An empty cell and a time of day both become text."""
    if value is None:
        return ""
    if isinstance(value, datetime.time | datetime.timedelta):
        return str(value)
    if isinstance(value, str):
        return value.replace("\xa0", " ").strip()
    return value


def _with_padding(value: Any, number_format: str) -> Any:
    """Return a cell's value.

    A code whose leading zeros come from the cell's format becomes text, and keeps them.
    """
    if type(value) is int and re.fullmatch("00+", number_format):
        return f"{value:0{len(number_format)}}"
    return _plain(value)


def _fill_merged(rows: list[Row], spans: Iterable[tuple[int, int, int, int]]) -> None:
    """Copy the value of each cell that is merged down a column into all the rows that it spans, in place.

    Each span is its first and last row, then its first and last column, counted from 0.
    """
    for top, bottom, left, right in spans:
        if left == right and top < len(rows) and left < len(rows[top].cells):
            for row in rows[top + 1 : bottom + 1]:
                row.cells[left] = rows[top].cells[left]


def _chosen(sheets: dict[str, list[Row]], hidden: list[str], sheet: str | int | None) -> str:
    """Return the name of the sheet that the user chose, or else of the only visible one that
    holds a table.
    """

    def holds_table(rows: list[Row]) -> bool:
        return sum(len(row.filled) > 1 for row in rows) > 1

    tables = [name for name, rows in sheets.items() if name not in hidden and holds_table(rows)]
    return chosen_part(list(sheets), tables, sheet, "sheet")


def _xlsx_value(cell: Any, epoch: datetime.datetime) -> Any:
    """Return the value of one of openpyxl's cells.

    `epoch` is the day from which the workbook counts dates.
    """
    if isinstance(cell.value, str) and "_x" in cell.value:  # Excel writes a carriage return as _x000D_
        return _plain(optional("openpyxl.utils.escape", "excel").unescape(cell.value))
    if type(cell.value) in (int, float) and cell.has_style and cell._style.numFmtId in _EASTERN_DATES:
        return _plain(optional("openpyxl.utils.datetime", "excel").from_excel(cell.value, epoch))
    return _with_padding(cell.value, cell.number_format)


def _xlsx_rows(sheet: Any) -> list[Row]:
    """Return the rows of one of openpyxl's sheets."""
    # Only the cells that exist: formats can stretch a sheet to a million empty rows.
    filled = [cell for cell in sheet._cells.values() if cell.value is not None]
    height = max((cell.row for cell in filled), default=0)
    width = max((cell.column for cell in filled), default=0)
    check_size(height * width)
    rows = [Row(line + 1, [""] * width) for line in range(height)]
    for cell in filled:
        rows[cell.row - 1].cells[cell.column - 1] = _xlsx_value(cell, sheet.parent.epoch)
    spans = sheet.merged_cells.ranges
    _fill_merged(rows, ((s.min_row - 1, s.max_row - 1, s.min_col - 1, s.max_col - 1) for s in spans))
    return rows


def _load_xlsx(data: bytes, values: bool) -> Any:
    """Open a workbook, with the saved `values` of its formulas, or else with the formulas themselves."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it drops
        return optional("openpyxl", "excel").load_workbook(
            io.BytesIO(data), data_only=values, keep_links=False
        )


def _blank_uncalculated(data: bytes, sheet: Any, rows: list[Row]) -> None:
    """Make the cells of formulas that were never worked out missing, in place, and warn of them.

    A program that writes formulas saves no values for them, or zeros. Only a spreadsheet works them out.
    """
    formulas = [
        cell for cell in _load_xlsx(data, False)[sheet.title]._cells.values() if cell.data_type == "f"
    ]
    saved = [sheet[cell.coordinate] for cell in formulas]
    are_stand_ins = sheet.parent.calculation.fullCalcOnLoad and all(cell.value == 0 for cell in saved)
    unknown = [cell for cell in saved if are_stand_ins or (cell.value is None and cell.data_type == "n")]
    for cell in unknown:
        if cell.value is not None:
            rows[cell.row - 1].cells[cell.column - 1] = ""
    if unknown:
        warn(
            f"The formulas in {listing(cell.coordinate for cell in unknown)} have no saved value, and were "
            "read as missing. Open the file in a spreadsheet, and save it again."
        )


def xlsx_sheet(data: bytes, choice: str | int | None) -> Sheet:
    """Return a sheet of an `.xlsx` file. A formula gives the value that was saved with it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()))
        parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        may_lack_values = any(_FORMULA_WITHOUT_VALUE.search(archive.read(name)) for name in parts)
    book = _load_xlsx(data, values=True)
    sheets = {each.title: _xlsx_rows(each) for each in book.worksheets}
    name = _chosen(sheets, [each.title for each in book.worksheets if each.sheet_state != "visible"], choice)
    if may_lack_values:
        _blank_uncalculated(data, book[name], sheets[name])
    return Sheet(sheets[name], day_zero=_DAY_ZERO_OF_1904) if book.epoch.year == 1904 else Sheet(sheets[name])


def _xls_value(cell: Any, book: Any) -> Any:
    """Return the value of one of xlrd's cells."""
    xlrd = optional("xlrd", "excel")
    if cell.ctype == xlrd.XL_CELL_DATE:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return _plain(moment.time() if cell.value < 1 else moment)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    is_whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
    number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
    return _with_padding(int(cell.value) if is_whole else cell.value, number_format)


def xls_sheet(data: bytes, choice: str | int | None) -> Sheet:
    """Return a sheet of a workbook in the format before Excel 2007."""
    if "EncryptedPackage".encode("utf-16-le") in data:
        raise MgwrsarError("It is a workbook with a password. Save a copy without one.")
    if "WordDocument".encode("utf-16-le") in data:
        raise MgwrsarError("It is a Word document. Copy its table to a spreadsheet.")
    book = optional("xlrd", "excel").open_workbook(
        file_contents=data, formatting_info=True, logfile=io.StringIO()
    )
    sheets = {}
    for each in book.sheets():
        rows = [
            Row(line, [_xls_value(cell, book) for cell in cells])
            for line, cells in enumerate(each.get_rows(), 1)
        ]
        _fill_merged(rows, ((top, end - 1, left, right - 1) for top, end, left, right in each.merged_cells))
        sheets[each.name] = rows
    name = _chosen(sheets, [each.name for each in book.sheets() if each.visibility], choice)
    return Sheet(sheets[name], day_zero=_DAY_ZERO_OF_1904) if book.datemode else Sheet(sheets[name])


def other_sheet(data: bytes, choice: str | int | None) -> Sheet:
    """Return a sheet of an OpenDocument spreadsheet, or of Excel's binary `.xlsb`."""
    optional("python_calamine", "excel")
    frames = pd.read_excel(
        io.BytesIO(data), sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine"
    )
    sheets = {
        str(name): [Row(line, list(map(_plain, cells))) for line, cells in enumerate(frame.to_numpy(), 1)]
        for name, frame in frames.items()
    }
    return Sheet(sheets[_chosen(sheets, [], choice)])
