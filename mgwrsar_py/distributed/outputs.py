"""Values at the rows of the cells, and their way back to the rows of the user's frame.

Dask may order a partition's rows anew in each compute, and may join partitions when it reads them. So a
row finds its result by its own values, and never by its position.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Array, Floats, Ints
from mgwrsar_py.core.plausibility import IMPLAUSIBLE_DEVIATIONS, is_remote
from mgwrsar_py.distributed.cells import (
    DESIGN,
    KEY,
    OFFSET,
    PART,
    PLACES,
    RESPONSE,
    Cell,
    Job,
    in_source_order,
)
from mgwrsar_py.distributed.local import LocalFit
from mgwrsar_py.distributed.runner import Lazy, bundles, regrouped, task, to_group
from mgwrsar_py.distributed.source import Reader, Source, from_halves, row_keys
from mgwrsar_py.engine.weights.kernel import Kernel
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.extras import optional

MOST_SHARED_CELLS = 2**25  # 256 MiB of results, which every worker can hold
_CELLS_A_TASK = 2**24
_KEY_COLUMNS = 2


@dataclass(frozen=True)
class Finish:
    """What turns the local fits of a cell into its coefficients and their errors.

    Attributes:
        job: The settings of the whole fit.
        shared: The coefficients that all rows share.
        noise: The variance of the noise.
        ols: The coefficients of the global fit.
        spread: The matrix that turns a change in the coefficients into the change in the fitted values, in
            standard deviations of the response. It serves to find implausible coefficients.
    """

    job: Job
    shared: Floats
    noise: float
    ols: Floats
    spread: Floats

    def coefficients(self, fit: LocalFit) -> Floats:
        """Return every coefficient at each target, the constant ones included."""
        out = np.zeros((len(fit.isolated), len(self.ols)))
        out[:, self.job.shared] = self.shared
        out[:, self.job.varying] += fit.coefficients @ np.append(1, -self.shared)
        out[np.isnan(out).any(axis=1)] = np.nan
        return out

    def errors(self, fit: LocalFit) -> Floats:
        """Return the standard errors of the varying coefficients at each target."""
        return np.where(fit.aliased, np.nan, np.sqrt(self.noise * np.maximum(fit.variances, 0)))


def _predicted(table: Floats, coefficients: Floats) -> Floats:
    """Return xᵀβ plus the offset, for each row of a table."""
    return np.asarray(np.einsum("ik,ik->i", table[:, DESIGN], coefficients) + table[:, OFFSET])


def remote_count(table: Floats, *, places: Floats, kernel: Kernel) -> int:
    """Return the number of new rows that lie far from all the fitted `places`."""
    return int(is_remote(table[:, PLACES], places, kernel).sum())


def unfitted_count(fit: LocalFit) -> int:
    """Return the number of targets that have no coefficients."""
    return int(np.isnan(fit.coefficients).any(axis=(1, 2)).sum())


def as_table(frame: pd.DataFrame) -> Floats:
    """Return the new rows of a cell as an array."""
    return in_source_order(frame.to_numpy(float))


def _homeward(table: Floats, values: list[Floats]) -> pd.DataFrame:
    """Return the values beside their rows' keys, grouped by the partition that each row came from."""
    return to_group(np.column_stack([table[:, KEY], *values]), table[:, PART].astype(np.int64))


def fitted_rows(cell: Cell, fit: LocalFit, *, finish: Finish, errors: bool) -> pd.DataFrame:
    """Return a cell's varying coefficients, their standard errors if asked for, its fit and its residuals."""
    coefficients = finish.coefficients(fit)
    fitted = _predicted(cell.table, coefficients)
    values = [coefficients[:, finish.job.varying]]
    if errors:
        values.append(finish.errors(fit))
    return _homeward(cell.table, [*values, fitted, cell.table[:, RESPONSE] - fitted])


def predicted_rows(table: Floats, fit: LocalFit, *, finish: Finish) -> pd.DataFrame:
    """Return the predictions for a cell's new rows, followed by all their coefficients."""
    coefficients = finish.coefficients(fit)
    return _homeward(table, [_predicted(table, coefficients), coefficients])


def caution_counts(fit: LocalFit, *, finish: Finish) -> Ints:
    """Count the targets that are isolated, that have an aliased column, and that have implausible slopes."""
    swing = (((finish.coefficients(fit) - finish.ols) @ finish.spread.T) ** 2).sum(axis=1)
    return np.array(
        [fit.isolated, fit.aliased.any(axis=1) & ~fit.isolated, swing > IMPLAUSIBLE_DEVIATIONS**2]
    ).sum(axis=1)


@dataclass(frozen=True)
class Results:
    """Some columns of results, in the order of their rows' keys."""

    keys: Array
    values: Floats

    def __sizeof__(self) -> int:
        return self.keys.nbytes + self.values.nbytes


def _chosen(frame: pd.DataFrame, *, columns: list[int], step: int) -> pd.DataFrame:
    """Return the keys and the chosen `columns` of results, grouped by runs of `step` partitions."""
    kept = frame.iloc[:, [0, 1, *(_KEY_COLUMNS + k for k in columns), -1]]
    return kept.set_axis([*map(str, range(kept.shape[1] - 1)), "group"], axis=1).assign(
        group=frame["group"] // step
    )


def _sorted(frames: list[pd.DataFrame], *, width: int) -> Results:
    """Return the results in the order of their keys. Two rows with one key must have the same results."""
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
    """Return some columns of the cells' results as a Dask DataFrame, partitioned like the source.

    The results have `size` rows in all.
    """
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
