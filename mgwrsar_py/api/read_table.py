"""`read_table`: a user's file as a table."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.files.choices import Choices
from mgwrsar_py.files.joining import with_shapes
from mgwrsar_py.files.reading import read_file
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import as_list, choice, count, flag


@hinted
def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    shapes: str | os.PathLike[str] | None = None,
    on: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a table from a text, Excel, Parquet, Feather, GIS, dBase, Stata, SPSS, SAS or R file.

    It finds the encoding, the separator, the header and the decimal mark. Dates become dates, and codes with
    leading zeros stay text. Where a file is ambiguous, the error names the cell and the argument that settles
    it. Labelled values of Stata and SPSS, and R's factors, become categories. Text and Excel files may hold
    256 MiB, unpacked.

    Args:
        path: The file. Text may be compressed.
        sheet: A workbook's sheet, a GIS file's layer or a table in an R file, by name or by position from 0,
            if there are several.
        header: The line of the columns' names, counted from 1 as an editor or a spreadsheet shows it.
        encoding: Such as `"gb18030"` or `"cp1250"`.
        separator: The character between cells.
        decimal: The decimal mark.
        dayfirst: Whether 01/02/2024 is in February.
        shapes: A GIS file whose polygons or points are joined to the rows. A warning names the codes that
            match nothing. Rows without a shape are left out, and shapes without a row are mapped as without
            data.
        on: The column of codes that joins them; or its name in the table and its name in `shapes`. Codes
            match whatever their type, their case or their leading zeros.

    Returns:
        A DataFrame; or a GeoDataFrame with its CRS, if the file has geometry.

    Examples:
        >>> from pathlib import Path
        >>> from mgwrsar_py import read_table
        >>> _ = Path("sites.csv").write_text("Our sites\\n\\ncode;NO2\\n007;41,5\\n012;38,25\\n")
        >>> read_table("sites.csv").to_dict("list")
        {'code': ['007', '012'], 'NO2': [41.5, 38.25]}
    """
    if not isinstance(path, str | os.PathLike):
        raise MgwrsarError(f"path must be the name of a file; received {type(path).__name__}.")
    choices = Choices(
        sheet,
        None if header is None else count(header, "header"),
        encoding,
        separator,
        None if decimal is None else choice(decimal, "decimal", (".", ",")),
        None if dayfirst is None else flag(dayfirst, "dayfirst"),
    )
    if shapes is None and on is None:
        return read_file(Path(path), choices)
    names = as_list(on) if on is not None else []
    if not isinstance(shapes, str | os.PathLike) or len(names) not in (1, 2):
        raise MgwrsarError("To join shapes, give their file as shapes=, and the column of codes as on=.")
    return with_shapes(read_file(Path(path), choices), Path(shapes), list(map(str, names)))
