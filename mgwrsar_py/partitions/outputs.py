"""Values at the rows of the cells, each with the key and the partition of its row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.plausibility import IMPLAUSIBLE_DEVIATIONS, is_remote
from mgwrsar_py.partitions.cells import (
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
from mgwrsar_py.partitions.local import LocalFit
from mgwrsar_py.partitions.runner import to_group
from mgwrsar_py.weights.kernel import Kernel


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

    def errors(self, fit: LocalFit) -> Floats:
        """Targets × varying coefficients."""
        return np.where(fit.aliased, np.nan, np.sqrt(self.noise * np.maximum(fit.variances, 0)))


def _predicted(table: Floats, coefficients: Floats) -> Floats:
    return np.asarray(np.einsum("ik,ik->i", table[:, DESIGN], coefficients) + table[:, OFFSET])


def remote_count(table: Floats, *, places: Floats, kernel: Kernel) -> int:
    """How many new rows lie far from all those places."""
    return int(is_remote(table[:, PLACES], places, kernel).sum())


def unfitted_count(fit: LocalFit) -> int:
    """How many targets have no coefficients."""
    return int(np.isnan(fit.coefficients).any(axis=(1, 2)).sum())


def as_table(frame: pd.DataFrame) -> Floats:
    """The new rows of a cell."""
    return in_source_order(frame.to_numpy(float))


def _homeward(table: Floats, values: list[Floats]) -> pd.DataFrame:
    return to_group(np.column_stack([table[:, KEY], *values]), table[:, PART].astype(np.int64))


def fitted_rows(cell: Cell, fit: LocalFit, *, finish: Finish, errors: bool) -> pd.DataFrame:
    """The varying coefficients, their standard errors if asked for, the fit and the residuals."""
    coefficients = finish.coefficients(fit)
    fitted = _predicted(cell.table, coefficients)
    values = [coefficients[:, finish.job.varying]]
    if errors:
        values.append(finish.errors(fit))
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
