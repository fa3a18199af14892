"""Write a table as CSV, Parquet or GeoPackage."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from mgwrsar_py.errors import listing, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.formula.names import distinct_names
from mgwrsar_py.inputs.geometry import is_geometry

TABLES = (".csv", ".parquet", ".gpkg")
# Text that a spreadsheet would run as a formula. A signed number is not.
_RUNNABLE = re.compile(r"(?![-+][\d.,\s]+(e[-+]?\d+)?%?$|[-+]+$)[\t\r]*[-+=@].", re.IGNORECASE | re.DOTALL)


def _as_plain_text(value: Any) -> Any:
    """Return the value, with an apostrophe before it if a spreadsheet would run it as a formula."""
    return f"'{value}" if isinstance(value, str) and _RUNNABLE.match(value) else value


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the table as a CSV file that is safe to open in a spreadsheet. A geometry is left out."""
    plain = pd.DataFrame(table).drop(columns=[table.geometry.name] if is_geometry(table) else [])
    changed = [name for name in plain.columns if _as_plain_text(name) != name]
    for position, (name, column) in enumerate(plain.items()):
        if column.dtype.kind == "O" and any(_as_plain_text(value) is not value for value in column.unique()):
            plain.isetitem(position, column.astype(object).map(_as_plain_text).to_numpy())
            changed.append(name)
    if changed:
        warn(
            f"A spreadsheet would run some text of {listing(dict.fromkeys(changed))} as a formula, so "
            f"{path.name} has an apostrophe before it."
        )
    text = plain.rename(columns=_as_plain_text).to_csv(index=False, lineterminator="\n")
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write the table, without its index, in the format of the path's suffix, which is one of `TABLES`."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        optional("pyarrow", "parquet")
        table.to_parquet(path, index=False)
    elif suffix == ".gpkg":
        # A GeoPackage has two columns of its own, whose names must not be those of the user's.
        key, shape = distinct_names([*table.columns, "fid", "geom"], ignoring_case=True)[-2:]
        table.to_file(path, index=False, FID=key, GEOMETRY_NAME=shape)
    else:
        _write_csv(table, path)
