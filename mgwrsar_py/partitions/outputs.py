"""Values at the rows of the cells, sent back to the partitions and the labels of the user's frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.plausibility import IMPLAUSIBLE_DEVIATIONS
from mgwrsar_py.extras import optional
from mgwrsar_py.partitions.cells import DESIGN, OFFSET, PART, POSITION, RESPONSE, Cell, Job, in_source_order
from mgwrsar_py.partitions.local import LocalFit
from mgwrsar_py.partitions.reading import Source
from mgwrsar_py.partitions.runner import Lazy, regrouped, task, to_group


@dataclass(frozen=True)
class Finish:
    """What turns local fits into coefficients. `spread` whitens the design, in units of the response's."""

    job: Job
    shared: Floats
    noise: float
    ols: Floats
    spread: Floats

    def coefficients(self, fit: LocalFit) -> Floats:
        """Targets × all coefficients."""
        out = np.zeros((len(fit.isolated), len(self.ols)))
        out[:, self.job.shared] = self.shared
        out[:, self.job.varying] += fit.coefficients @ np.append(1, -self.shared)
        out[np.isnan(out).any(axis=1)] = np.nan
        return out


def _predicted(table: Floats, coefficients: Floats) -> Floats:
    return np.asarray(np.einsum("ik,ik->i", table[:, DESIGN], coefficients) + table[:, OFFSET])


def as_table(frame: pd.DataFrame) -> Floats:
    """The new rows of a cell."""
    return in_source_order(frame.to_numpy(float))


def _homeward(table: Floats, values: list[Floats]) -> pd.DataFrame:
    return to_group(np.column_stack([table[:, POSITION], *values]), table[:, PART].astype(np.int64))


def fitted_rows(cell: Cell, fit: LocalFit, *, finish: Finish, errors: bool) -> pd.DataFrame:
    """The varying coefficients, their standard errors if asked for, the fit and the residuals."""
    coefficients = finish.coefficients(fit)
    fitted = _predicted(cell.table, coefficients)
    values = [coefficients[:, finish.job.varying]]
    if errors:
        values.append(np.where(fit.aliased, np.nan, np.sqrt(finish.noise * np.maximum(fit.variances, 0))))
    return _homeward(cell.table, [*values, fitted, cell.table[:, RESPONSE] - fitted])


def predicted_rows(table: Floats, fit: LocalFit, *, finish: Finish) -> pd.DataFrame:
    """The predictions, then all coefficients."""
    coefficients = finish.coefficients(fit)
    return _homeward(table, [_predicted(table, coefficients), coefficients])


def caution_counts(fit: LocalFit, *, finish: Finish) -> Ints:
    """How many targets are isolated, have an aliased column, and have implausible slopes."""
    swing = (((finish.coefficients(fit) - finish.ols) @ finish.spread.T) ** 2).sum(axis=1)
    return np.array(
        [fit.isolated, fit.aliased.any(axis=1) & ~fit.isolated, swing > IMPLAUSIBLE_DEVIATIONS**2]
    ).sum(axis=1)


def _labelled(rows: pd.DataFrame, original: pd.DataFrame, *, names: list[str], whole: bool) -> pd.DataFrame:
    values = rows.to_numpy(float)
    positions = values[:, 0].astype(np.int64)
    out = np.full((len(original), len(names)), np.nan)
    out[positions] = values[:, 1:]
    frame = pd.DataFrame(out, original.index, names)
    return frame if whole else frame.iloc[np.sort(positions)]


def collected(frames: list[Lazy], source: Source, names: list[str], whole: bool) -> Any:
    """A Dask DataFrame that is partitioned as the source. If `whole`, rows without values are NaN."""
    homes = zip(regrouped(frames, 1 + len(names), len(source.parts)), source.parts, strict=True)
    parts = [task(_labelled, *pair, names=names, whole=whole) for pair in homes]
    meta = pd.DataFrame(index=source.index, columns=names, dtype=float)
    known = source.divisions if source.divisions[0] is not None else None
    return optional("dask.dataframe", "dask").from_delayed(
        parts, meta=meta, divisions=known, verify_meta=False
    )
