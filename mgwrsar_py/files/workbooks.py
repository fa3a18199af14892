"""The cells of an Excel sheet."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

import pandas as pd

from mgwrsar_py.extras import optional
from mgwrsar_py.files.choices import check_size, chosen_part
from mgwrsar_py.files.layout import Row


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.time | datetime.timedelta):
        return str(value)
    return "" if value is None else value.replace("\xa0", " ").strip() if isinstance(value, str) else value


def _shown(cell: Any) -> Any:
    """A code whose zeros come from its format keeps them."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return f"{cell.value:0{len(cell.number_format)}}"
    return _plain(cell.value)


def _rows_of(sheet: Any) -> list[Row]:
    # Only the cells that exist: formats can stretch a sheet to a million empty rows.
    filled = [cell for cell in sheet._cells.values() if cell.value is not None]
    height = max((cell.row for cell in filled), default=0)
    width = max((cell.column for cell in filled), default=0)
    check_size(height * width)
    rows = [Row(line + 1, [""] * width) for line in range(height)]
    for cell in filled:
        rows[cell.row - 1].cells[cell.column - 1] = _shown(cell)
    for span in sheet.merged_cells.ranges:  # a name that spans a site's rows belongs to each
        if span.min_col == span.max_col <= width:
            for row in rows[span.min_row : span.max_row]:
                row.cells[span.min_col - 1] = rows[span.min_row - 1].cells[span.min_col - 1]
    return rows


def _holds_table(rows: list[Row]) -> bool:
    return sum(len(row.filled) > 1 for row in rows) > 1


def _chosen(sheets: dict[str, list[Row]], hidden: list[str], sheet: str | int | None) -> list[Row]:
    tables = [name for name, rows in sheets.items() if name not in hidden and _holds_table(rows)]
    return sheets[chosen_part(list(sheets), tables, sheet, "sheet")]


def xlsx_rows(data: bytes, sheet: str | int | None) -> list[Row]:
    """A formula gives the value that was saved with it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it drops
        book = optional("openpyxl", "excel").load_workbook(io.BytesIO(data), data_only=True, keep_links=False)
    hidden = [each.title for each in book.worksheets if each.sheet_state != "visible"]
    return _chosen({each.title: _rows_of(each) for each in book.worksheets}, hidden, sheet)


def xls_rows(data: bytes, sheet: str | int | None) -> list[Row]:
    """Of the format before Excel 2007."""
    optional("python_calamine", "excel")
    frames = pd.read_excel(
        io.BytesIO(data), sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine"
    )
    sheets = {
        str(name): [Row(line, list(map(_plain, cells))) for line, cells in enumerate(frame.to_numpy(), 1)]
        for name, frame in frames.items()
    }
    return _chosen(sheets, [], sheet)
