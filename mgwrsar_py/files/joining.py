"""Join a table to a file of shapes by a code, such as that of a county.

One file often holds the code as text with leading zeros, and the other as a number. So codes are compared
without their type, their case, their leading zeros and any spaces around them.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, did_you_mean, listing, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.files.choices import Choices
from mgwrsar_py.files.reading import read_file
from mgwrsar_py.inputs.geometry import is_geometry
from mgwrsar_py.inputs.shapes import UNMATCHED

_MOST_NAMED = 10


def _as_text(code: Any) -> str | None:
    """Return a code as text, or None if it is missing. The number 12.0 is the code 12."""
    if pd.isna(code):
        return None
    return str(int(code) if isinstance(code, float) and code.is_integer() else code).strip()


def _plain(code: Any) -> str | None:
    """Return one spelling for all the ways to write a code."""
    if (text := _as_text(code)) is None:
        return None
    number = re.fullmatch(r"0*(\d+)(\.0*)?", text)
    return number[1] if number else text.casefold()


def _codes(table: pd.DataFrame, name: str, owner: str) -> "pd.Series[Any]":
    """Return the column of codes. A shapefile cuts its names to ten letters, and often changes their case."""
    for spelling in (name, name[:10]):
        alike = [column for column in table if str(column).casefold() == spelling.casefold()]
        if spelling in table or len(alike) == 1:
            return table[spelling if spelling in table else alike[0]].astype(object)
    columns = list(map(str, table.columns))
    raise MgwrsarError(
        f"{owner} has no column {name!r} to join on.{did_you_mean(name, columns)} Its columns are "
        f"{listing(columns, 20)}. If the two files name the code differently, give both names."
    )


def _shapes_by_code(shapes: Any, keys: "pd.Series[Any]") -> Any:
    """Return one geometry for each code. An area that comes in several pieces is put together."""
    known = shapes[[shapes.geometry.name]][keys.notna() & shapes.geometry.notna()]
    known = known.set_axis(keys[known.index].to_numpy())
    is_in_pieces = known.index.duplicated(keep=False)
    if not is_in_pieces.any():
        return known.geometry
    pieces = known[is_in_pieces]
    whole = pieces.set_geometry(pieces.make_valid()).dissolve(level=0)
    return pd.concat([known[~is_in_pieces].geometry, whole.geometry])


def with_shapes(table: pd.DataFrame, path: Path, on: Sequence[str]) -> Any:
    """Return the table as a GeoDataFrame, without the rows that have no shape, which a warning names.

    `on` is the column of codes, or its name in the table and then among the shapes.
    """
    shapes: Any = read_file(path, Choices(is_carried=lambda name: True)).reset_index(drop=True)
    if not is_geometry(shapes):
        raise MgwrsarError(f"{path.name} holds no shapes. Give a shapefile, a GeoPackage or a GeoJSON file.")
    if is_geometry(table):
        raise MgwrsarError("The table has a geometry of its own, so it takes no other shapes.")
    of_rows = _codes(table, on[0], "The table")
    of_shapes = _codes(shapes, on[-1], path.name)
    # If two different shapes would get one spelling, such as 01 and 001, then the spelling matters.
    spell = _plain if of_shapes.map(_plain).nunique() == of_shapes.map(_as_text).nunique() else _as_text
    row_keys, shape_keys = of_rows.map(spell), of_shapes.map(spell)
    geometry = _shapes_by_code(shapes, shape_keys)

    has_shape = row_keys.isin(geometry.index).to_numpy()
    lost = listing(of_rows[~has_shape].map(_as_text).fillna("(blank)").unique(), _MOST_NAMED)
    if not has_shape.any():
        raise MgwrsarError(
            f"No code of the table is in {path.name}. The table has {lost}, and the shapes have "
            f"{listing(of_shapes.map(_as_text).unique(), 3)}."
        )
    if not has_shape.all():
        warn(
            f"{(~has_shape).sum():,} rows are left out, since {path.name} has no shape for the {on[0]} "
            f"{lost}."
        )
    placed = geometry.loc[row_keys[has_shape]].values
    joined = optional("geopandas", "geo").GeoDataFrame(table[has_shape], geometry=placed)

    if len(unused := geometry[~geometry.index.isin(row_keys)]):
        codes = of_shapes[shape_keys.isin(unused.index)].map(_as_text).unique()
        warn(
            f"{len(unused):,} shapes have no row, and are mapped as without data: "
            f"{listing(codes, _MOST_NAMED)}."
        )
        collection = optional("shapely", "geo").GeometryCollection(list(unused))
        joined.attrs[UNMATCHED] = (shapes.crs.to_wkt() if shapes.crs else "", collection.wkb_hex)
    return joined
