"""What both verbs share: reading a table, telling of progress, and writing without harm."""

import argparse
import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from mgwrsar_py.api.read_table import read_table
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.geometry import is_geometry

TABLES = (".csv", ".parquet", ".gpkg")


def tell(chosen: argparse.Namespace, text: str) -> None:
    """One step of the work."""
    if not chosen.quiet:
        print(text, flush=True)


def read(path: Path, chosen: argparse.Namespace) -> pd.DataFrame:
    """The table, under the options for reading."""
    tell(chosen, f"Reading {path}")
    return read_table(
        path,
        sheet=chosen.sheet,
        header=chosen.header,
        encoding=chosen.encoding,
        separator="\t" if chosen.separator in ("tab", r"\t") else chosen.separator,
        decimal=chosen.decimal,
        dayfirst=None if chosen.dates is None else chosen.dates == "dmy",
    )


def check_free(paths: Iterable[Path], overwrite: bool) -> None:
    """Before any work, so that none is lost."""
    for path in paths:
        if path.is_dir():
            raise MgwrsarError(f"{path} is a folder, where a file is to go. Choose another --out.")
        if path.exists() and not overwrite:
            raise MgwrsarError(f"{path} exists. Choose another --out, or pass --overwrite.")
        if not (parent := next(folder for folder in path.absolute().parents if folder.exists())).is_dir():
            raise MgwrsarError(f"{parent} exists as a file, where a folder is needed. Choose another --out.")


@contextlib.contextmanager
def writing(path: Path, chosen: argparse.Namespace) -> Iterator[Path]:
    """A draft, which takes the file's place only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".mgwrsar-", dir=path.parent) as folder:
        draft = Path(folder) / path.name
        yield draft
        check_free([path], chosen.overwrite)  # another run may have written it meanwhile
        draft.replace(path)
    tell(chosen, f"Wrote {path}")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """In the format of its suffix, one of `TABLES`."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        optional("pyarrow", "parquet")
        table.to_parquet(path, index=False)
    elif suffix == ".gpkg":
        table.to_file(path, index=False)
    else:
        plain = pd.DataFrame(table).drop(columns=[table.geometry.name] if is_geometry(table) else [])
        text = plain.to_csv(index=False, lineterminator="\n")
        path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark
