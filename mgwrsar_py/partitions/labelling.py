"""Results put back on the rows of the user's frame.

Dask may order a partition's rows anew in each compute, and may join partitions when it reads them. So a
row finds its result by its own values, and never by its position.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Array, Floats
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.partitions.runner import Lazy, bundles, regrouped, task
from mgwrsar_py.partitions.source import Reader, Source, from_halves, row_keys

MOST_SHARED_CELLS = 2**25  # 256 MiB of results, which every worker can hold
_CELLS_A_TASK = 2**24
_KEY_COLUMNS = 2


@dataclass(frozen=True)
class Results:
    """Some columns of results, in the order of their rows' keys."""

    keys: Array
    values: Floats

    def __sizeof__(self) -> int:
        return self.keys.nbytes + self.values.nbytes


def _chosen(frame: pd.DataFrame, *, columns: list[int], step: int) -> pd.DataFrame:
    """The key, those results, and the number of the row's run of `step` partitions."""
    kept = frame.iloc[:, [0, 1, *(_KEY_COLUMNS + k for k in columns), -1]]
    return kept.set_axis([*map(str, range(kept.shape[1] - 1)), "group"], axis=1).assign(
        group=frame["group"] // step
    )


def _sorted(frames: list[pd.DataFrame], *, width: int) -> Results:
    table = np.vstack([frame.iloc[:, : _KEY_COLUMNS + width].to_numpy(float) for frame in frames])
    keys = from_halves(table[:, :_KEY_COLUMNS])
    order = np.argsort(keys)
    results = Results(keys[order], table[order, _KEY_COLUMNS:])
    twins = np.flatnonzero(results.keys[1:] == results.keys[:-1])
    scale = np.abs(np.nan_to_num(results.values)).max(axis=0, initial=0)
    if (np.abs(results.values[twins] - results.values[twins + 1]) > 1e-6 * scale).any():
        raise MgwrsarError("Two different rows have the same hash. Change the last digit of a coordinate.")
    return results


class _Labeller:
    """Gives a partition its results. Incomplete rows are NaN if `whole`, and otherwise left out."""

    def __init__(self, reader: Reader, names: "pd.Index[str]", whole: bool, held: object) -> None:
        self.__name__ = "labelled"
        self._reader = reader
        self._names = names
        self._whole = whole
        # Dask's graph keeps only the names of results on the workers, which last as long as `held` does.
        self._held = held

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": None}

    def __call__(self, frame: pd.DataFrame, results: Results) -> pd.DataFrame:
        out = np.full((len(frame), len(self._names)), np.nan)
        keep = np.zeros(len(frame), bool)
        if len(frame):
            keep, columns, places = self._reader.complete_rows(frame)
            keys = row_keys(columns, places)
            rows = np.searchsorted(results.keys, keys)
            if (rows == len(results.keys)).any() or (results.keys[rows] != keys).any():
                raise MgwrsarError(
                    "The Dask DataFrame gave other rows than when it was first read. If its files have "
                    "changed, call the model again. If it is random, call persist() on it first."
                )
            out[keep] = results.values[rows]
        labelled = pd.DataFrame(out, frame.index, self._names)
        return labelled if self._whole else labelled[keep]


def on_source_rows(
    frames: list[Lazy],
    columns: list[int],
    names: "pd.Index[str]",
    source: Source,
    reader: Reader,
    size: int,
    held: object,
) -> Any:
    """Those columns of the cells' results, which have `size` rows, as a Dask DataFrame like the source."""
    label = _Labeller(reader, names, whole=not reader.fitting, held=held)
    meta = pd.DataFrame(index=source.frame._meta.index, columns=names, dtype=float)
    runs = bundles(len(source.parts), max(len(frames), -(-size * len(columns) // _CELLS_A_TASK)))
    frames = [task(_chosen, frame, columns=columns, step=len(runs[0])) for frame in frames]
    if size * (_KEY_COLUMNS + len(columns)) <= MOST_SHARED_CELLS:
        # As a function of the source alone, the result combines with its columns partition by partition.
        results = task(_sorted, frames, width=len(columns))
        return source.frame.map_partitions(label, results, meta=meta, enforce_metadata=False)
    is_sorted = source.divisions[0] is not None
    if not is_sorted:
        warn(
            "These results are too large to share among the workers, so Dask will match them to other "
            "columns by the index. Make sure that it is unique, as with set_index on an ID column."
        )
    by_run = regrouped(frames, _KEY_COLUMNS + len(columns), len(runs))
    parts = []
    for run, rows in zip(runs, by_run, strict=True):
        results = task(_sorted, [rows], width=len(columns))
        parts += [task(label, source.parts[k], results) for k in run]
    return optional("dask.dataframe", "dask").from_delayed(
        parts, meta=meta, divisions=source.divisions if is_sorted else None, verify_meta=False
    )
