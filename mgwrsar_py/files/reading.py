"""From a path to its table, by what the file holds."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.files.choices import MOST_BYTES, Choices, check_size, chosen_part
from mgwrsar_py.files.column_types import typed_frame
from mgwrsar_py.files.delimited import decode, delimited_rows
from mgwrsar_py.files.layout import find_table
from mgwrsar_py.files.workbooks import xls_rows, xlsx_rows

RASTERS = (".tif", ".tiff", ".nc", ".nc4")
VECTORS = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".gml", ".kml", ".gdb", ".sqlite", ".mif")
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}


def _vector(path: Path, choices: Choices) -> pd.DataFrame:
    geopandas = optional("geopandas", "geo")
    layers = geopandas.list_layers(path)
    located = list(layers["name"][layers["geometry_type"].notna()])
    layer = chosen_part(list(layers["name"]), located, choices.sheet, "layer")
    return geopandas.read_file(path, layer=layer, encoding=choices.encoding)


def _parquet(path: Path) -> pd.DataFrame:
    metadata = optional("pyarrow.parquet", "parquet").ParquetDataset(path).schema.metadata or {}
    return optional("geopandas", "geo").read_parquet(path) if b"geo" in metadata else pd.read_parquet(path)


def _contents(path: Path, start: bytes) -> bytes:
    opener = next((unpack for mark, unpack in _UNPACKERS.items() if start.startswith(mark)), open)
    with opener(path, "rb") as stream:
        data: bytes = stream.read(MOST_BYTES + 1)
    check_size(len(data))
    return data


def _text(data: bytes, choices: Choices) -> pd.DataFrame:
    text = decode(data, choices.encoding)
    if text.lstrip()[:5].lower() in ("<html", "<!doc", "<?xml", "<tabl"):
        raise MgwrsarError("It is a web page or XML. Open it in a spreadsheet, and save it as CSV or xlsx.")
    rows, separator = delimited_rows(text, choices.separator)
    return typed_frame(*find_table(rows, choices.header), choices, separator)


def _archive(path: Path, choices: Choices) -> pd.DataFrame:
    """A workbook, a zipped GIS file, or one zipped text."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name[-1] != "/" and not name.startswith("__MACOSX")]
        if "xl/workbook.xml" in names:
            rows = xlsx_rows(_contents(path, b""), choices.sheet)
            return typed_frame(*find_table(rows, choices.header), choices)
        if any(name.lower().endswith(VECTORS) for name in names):
            return _vector(path, choices)
        if len(names) != 1:
            raise MgwrsarError("It is an archive of several files. Unpack it, or save it as xlsx or CSV.")
        check_size(archive.getinfo(names[0]).file_size)
        return _text(archive.read(names[0]), choices)


def read_file(path: Path, choices: Choices) -> pd.DataFrame:
    """A suffix tells only GIS files: people rename the others."""
    if path.suffix.lower() in RASTERS:
        raise MgwrsarError("It is a grid, and not a table. Open it with xarray or rioxarray.")
    if path.suffix.lower() in VECTORS:
        return _vector(path, choices)
    if path.is_dir():
        if not any(path.rglob("*.parquet")):
            raise MgwrsarError("It is a folder, and holds no Parquet files.")
        return _parquet(path)
    with path.open("rb") as stream:
        start = stream.read(8)
    if start.startswith(b"PAR1"):
        return _parquet(path)
    if start.startswith(b"PK\x03\x04"):
        return _archive(path, choices)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return typed_frame(
            *find_table(xls_rows(_contents(path, start), choices.sheet), choices.header), choices
        )
    return _text(_contents(path, start), choices)
