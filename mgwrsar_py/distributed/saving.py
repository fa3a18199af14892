"""Save a partitioned fit as a folder, which holds the record of its sample, and its rows as Parquet files."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from mgwrsar_py.distributed.reading import Partitioned, sorted_into_cells
from mgwrsar_py.distributed.runner import Runner, task
from mgwrsar_py.distributed.source import Reader, Source
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.files.replacing import replacing
from mgwrsar_py.record import Record

_HEAD = "partitioned.mgwr"
_BLANK = "columns.parquet"


def is_saved_folder(path: str | os.PathLike[str]) -> bool:
    """Say whether a partitioned fit was saved at the path."""
    return Path(path, _HEAD).is_file()


def _row_files(folder: Path, count: int) -> list[Path]:
    """Return the path of each partition's file."""
    return [folder / "rows" / f"{number}.parquet" for number in range(count)]


def _write_rows(frame: pd.DataFrame, *, path: Path) -> None:
    try:
        frame.rename(columns=str).to_parquet(path)
    except (TypeError, ValueError) as error:  # pyarrow's errors are of these kinds
        raise MgwrsarError(
            f"The rows cannot be saved as Parquet: {error}. Give each column one type."
        ) from error


def write_folder(data: Partitioned, sample: Record, path: str | os.PathLike[str]) -> None:
    """Write the folder. A failure leaves an earlier model whole."""
    from mgwrsar_py.storage.model_file import write

    target = Path(os.path.realpath(path))
    if target.exists() and not (is_saved_folder(target) or (target.is_dir() and not any(target.iterdir()))):
        raise MgwrsarError(
            f"{os.fspath(path)!r} exists, and is no partitioned model's folder. Choose another."
        )
    source = data.source
    with replacing(target) as draft:
        files = _row_files(draft, len(source.parts))
        files[0].parent.mkdir(parents=True)
        whole = {"rows": data.job.size, "parts": len(files), "divisions": source.divisions}
        write(sample, draft / _HEAD, whole)
        _write_rows(source.frame._meta, path=draft / _BLANK)
        data.runner.fetch(
            task(_write_rows, part, path=file) for part, file in zip(source.parts, files, strict=True)
        )


def _rows(folder: Path, whole: dict[str, Any]) -> Any:
    """Return the saved rows as a Dask DataFrame, with the partitions that they had."""
    files = _row_files(folder, whole["parts"])
    if missing := [file for file in (folder / _BLANK, *files) if not file.is_file()]:
        raise MgwrsarError(f"The saved model is damaged: it lacks {os.fspath(missing[0])!r}.")
    known = None if whole["divisions"][0] is None else whole["divisions"]
    with optional("dask", "dask").config.set({"dataframe.convert-string": False}):
        return optional("dask.dataframe", "dask").from_map(
            _read_rows,
            list(map(str, files)),
            meta=pd.read_parquet(folder / _BLANK),
            divisions=known,
            enforce_metadata=False,
        )


def _read_rows(path: str) -> pd.DataFrame:
    return pd.read_parquet(path)


def read_folder(path: str | os.PathLike[str]) -> tuple[Partitioned, Record]:
    """Return the saved rows, sorted into cells again, and the record of the sample."""
    from mgwrsar_py.storage.model_file import PARTITIONED_FORMAT, read

    folder = Path(path).absolute()
    sample, whole = read(folder / _HEAD, {}, PARTITIONED_FORMAT)
    context = sample.context
    placing = context.placing
    frame = _rows(folder, whole)
    source = Source.of(frame, {str(name).strip() for name in frame.columns})
    reader = Reader(context.coding, placing, placing.located, placing.time_name is not None, fitting=True)
    settings = (sample.problem, context, sample.plan.bandwidth, whole["rows"])
    return sorted_into_cells(Runner(None), source, reader, *settings), sample
