"""Read a table, report progress and write files safely, for both `mgwrsar fit` and `mgwrsar predict`.

Throughout the command, `chosen` holds the arguments that the user gave.
"""

import argparse
import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import pandas as pd

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.files.choices import Choices
from mgwrsar_py.files.reading import read_file
from mgwrsar_py.files.replacing import replacing


def tell(chosen: argparse.Namespace, text: str) -> None:
    """Print a line of progress, unless the user passed `--quiet`."""
    if not chosen.quiet:
        print(text, flush=True)


def read(path: Path, chosen: argparse.Namespace, is_carried: Callable[[str], bool]) -> pd.DataFrame:
    """Return the table in a file, read as the flags `--sheet`, `--header` and their like ask.

    A column that `is_carried` only passes through to the output, so it keeps the spelling that it had.
    """
    tell(chosen, f"Reading {path}")
    choices = Choices(
        sheet=chosen.sheet,
        header=chosen.header,
        encoding=chosen.encoding,
        separator="\t" if chosen.separator in ("tab", r"\t") else chosen.separator,
        decimal=chosen.decimal,
        dayfirst=None if chosen.dates is None else chosen.dates == "dmy",
        is_carried=is_carried,
    )
    table = read_file(path, choices)
    has_own_index = any(table.index.names) or not pd.api.types.is_integer_dtype(table.index)
    return table.reset_index(drop=not has_own_index or bool(set(table.index.names) & set(table.columns)))


def check_free(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse outputs that cannot be written. It is called before the work, so that none is lost."""
    for path in paths:
        if path.is_dir():
            raise MgwrsarError(f"{path} is a folder, where a file is to go. Choose another --out.")
        if path.exists() and not overwrite:
            raise MgwrsarError(f"{path} exists. Choose another --out, or pass --overwrite.")
        if not (parent := next(folder for folder in path.absolute().parents if folder.exists())).is_dir():
            raise MgwrsarError(f"{parent} exists as a file, where a folder is needed. Choose another --out.")
        if not os.access(parent, os.W_OK):
            raise MgwrsarError(f"{parent} cannot be written to. Choose another --out.")


@contextlib.contextmanager
def writing(path: Path, chosen: argparse.Namespace, side_files: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield the path of a draft, which takes the file's place only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, side_files) as draft:
        yield draft
        check_free([path], chosen.overwrite)  # another run may have written it meanwhile
    tell(chosen, f"Wrote {path}")
