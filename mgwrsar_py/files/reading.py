"""Read the table in a file of any known kind.

The kind is told from the file's contents, and then its suffix.
"""

import bz2
import gzip
import lzma
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, MissingExtraError, did_you_mean, listing
from mgwrsar_py.extras import optional
from mgwrsar_py.files import gis
from mgwrsar_py.files.choices import MOST_BYTES, Choices, check_size, chosen_part
from mgwrsar_py.files.column_types import typed_frame
from mgwrsar_py.files.delimited import delimited_rows
from mgwrsar_py.files.encodings import decode
from mgwrsar_py.files.kinds import BYTES_NEEDED, kind_of
from mgwrsar_py.files.layout import Sheet
from mgwrsar_py.files.statistical import read_labelled_file, read_r_file
from mgwrsar_py.files.workbooks import other_sheet, xls_sheet, xlsx_sheet

RASTERS = (".tif", ".tiff", ".nc", ".nc4")
_UNPACKERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_MOST_UNPACKED = 2**32  # bytes of a zipped GIS file


def _arrow_file(path: Path, kind: str) -> pd.DataFrame:
    """Return a Parquet or Feather file, with its geometry if it has one."""
    if kind == "parquet":
        schema = optional("pyarrow.parquet", "parquet").ParquetDataset(path).schema
    else:
        schema = optional("pyarrow.feather", "parquet").read_table(path, memory_map=True).schema
    library = optional("geopandas", "geo") if b"geo" in (schema.metadata or {}) else pd
    return getattr(library, f"read_{kind}")(path)


def _contents(path: Path, opener: Any = open) -> bytes:
    """Return the bytes of a file, unless it is over the limit of size. `opener` may unpack it."""
    with opener(path, "rb") as stream:
        data: bytes = stream.read(MOST_BYTES + 1)
    check_size(len(data))
    return data


def _text(data: bytes, choices: Choices) -> pd.DataFrame:
    """Return the table in the bytes of a CSV file or another delimited text."""
    text = decode(data, choices.encoding)
    if text.lstrip()[:5].lower() in ("<html", "<!doc", "<?xml", "<tabl"):
        raise MgwrsarError("It is a web page or XML. Open it in a spreadsheet, and save it as CSV or xlsx.")
    return typed_frame(Sheet(*delimited_rows(text, choices.separator)), choices)


def _compressed(path: Path, opener: Any, choices: Choices) -> pd.DataFrame:
    """Return the table in a file that is compressed with gzip, bzip2 or xz."""
    with opener(path, "rb") as stream:
        kind = kind_of(stream.read(BYTES_NEEDED))
    if kind in ("rds", "rdata"):  # R compresses its files by itself
        return read_r_file(path, choices)
    if kind == "text" and Path(path.stem).suffix.lower() not in gis.SUFFIXES:
        return _text(_contents(path, opener), choices)
    if kind in _UNPACKERS:
        raise MgwrsarError("It is compressed twice. Unpack it first.")
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder, path.stem)
        unpacked.write_bytes(_contents(path, opener))
        return _read_by_kind(unpacked, choices)


def _zipped_gis(archive: zipfile.ZipFile, layers: list[str], choices: Choices) -> pd.DataFrame:
    """Return one of the `layers` of an archive. All is unpacked, since a shapefile is several files."""
    if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
        raise MgwrsarError("It holds over 4 GiB. Unpack it first.")
    by_name = {Path(name).stem: name for name in layers}
    if len(layers) > 1:
        if len(by_name) < len(layers):
            raise MgwrsarError(f"It holds several files of one name: {listing(layers)}. Unpack it first.")
        layers = [by_name[chosen_part(list(by_name), list(by_name), choices.sheet, "layer")]]
        choices = replace(choices, sheet=None)
    with tempfile.TemporaryDirectory() as folder:
        archive.extractall(folder)
        return gis.read_gis_file(Path(folder, layers[0]), choices)


def _archive(path: Path, choices: Choices) -> pd.DataFrame:
    """Return the table of a workbook, of a zipped GIS file, or of any one zipped file."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name[-1] != "/" and not name.startswith("__MACOSX")]
        if "xl/workbook.xml" in names:
            return typed_frame(xlsx_sheet(_contents(path), choices.sheet), choices)
        if "xl/workbook.bin" in names or "content.xml" in names:
            check_size(sum(member.file_size for member in archive.infolist()))
            return typed_frame(other_sheet(_contents(path), choices.sheet), choices)
        for mark, what in (("word/document.xml", "a Word document"), ("model.json", "a saved model")):
            if mark in names:
                raise MgwrsarError(f"It is {what}, and not a table.")
        folders = {str(parent) for name in names for parent in Path(name).parents}
        if layers := [name for name in sorted({*names, *folders}) if name.lower().endswith(gis.SUFFIXES)]:
            return _zipped_gis(archive, layers, choices)
        if len(names) != 1:
            raise MgwrsarError("It is an archive of several files. Unpack it, or save it as xlsx or CSV.")
        check_size(archive.getinfo(names[0]).file_size)
        with tempfile.TemporaryDirectory() as folder:
            return _read_by_kind(Path(archive.extract(names[0], folder)), choices)


def _read_by_kind(path: Path, choices: Choices) -> pd.DataFrame:
    """Hand the file to the reader for its kind, and return the table."""
    suffix = path.suffix.lower()
    if suffix in RASTERS:
        raise MgwrsarError("It is a grid, and not a table. Open it with xarray or rioxarray.")
    if suffix in gis.SUFFIXES:
        return gis.read_gis_file(path, choices)
    if path.is_dir():
        if not any(path.rglob("*.parquet")):
            raise MgwrsarError("It is a folder, and holds no Parquet files.")
        return _arrow_file(path, "parquet")
    with path.open("rb") as stream:
        kind = "por" if suffix == ".por" else kind_of(stream.read(BYTES_NEEDED))
    match kind:
        case "text":
            return _text(_contents(path), choices)
        case "parquet" | "feather":
            return _arrow_file(path, kind)
        case "zip":
            return _archive(path, choices)
        case "xls":
            return typed_frame(xls_sheet(_contents(path), choices.sheet), choices)
        case "gis" | "dbf":
            return gis.read_gis_file(path, choices)
        case "rds" | "rdata":
            return read_r_file(path, choices)
        case "gzip" | "bzip2" | "xz":
            return _compressed(path, _UNPACKERS[kind], choices)
    return read_labelled_file(path, kind, choices)


def read_file(path: Path, choices: Choices) -> pd.DataFrame:
    """Return the table in a file of any known kind, or raise an error that names the file and the cause."""
    path = path.expanduser()
    if not path.exists():
        beside = [other.name for other in path.parent.glob("*")]
        raise MgwrsarError(f"There is no file {str(path)!r}.{did_you_mean(path.name, beside)}")
    try:
        return _read_by_kind(path, choices)
    except (MissingExtraError, Warning, MemoryError):
        raise
    except MgwrsarError as error:
        raise MgwrsarError(f"Cannot read {path.name}. {error}") from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise MgwrsarError(f"Cannot read {path.name}. It may be damaged or locked: {error}") from error
