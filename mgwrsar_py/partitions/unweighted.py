"""The unweighted fit that isolated targets take: on all rows, or under `past` on those up to their time."""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints, row_products
from mgwrsar_py.engine.basis import Basis
from mgwrsar_py.engine.rows import whole_row
from mgwrsar_py.partitions.cells import WHEN, Cell, Job

_ROUNDING = 1e-13  # of the largest eigenvalue of the moments


def totals_by(slots: Ints, values: Floats, count: int) -> Floats:
    """The total of the rows in each slot. Slots from `count` on are left out."""
    return np.column_stack([np.bincount(slots, column, count + 1)[:count] for column in values.T])


def sums_until(cell: Cell, values: Floats | None, *, job: Job, times: Floats) -> Floats:
    """Times × columns × values: Zᵀ·values over the cell's rows so far. By default: Z, then the responses."""
    scaled = job.local_columns(cell.table) @ job.transform
    values = np.hstack([scaled, job.responses(cell.table)]) if values is None else values
    totals = totals_by(np.searchsorted(times, cell.table[:, WHEN]), row_products(scaled, values), len(times))
    return totals.cumsum(axis=0).reshape(len(times), scaled.shape[1], -1)


def _solver(moments: Floats, transform: Floats) -> Floats:
    """From Zᵀy to the coefficients, which are 0 for the columns that lm would leave out."""
    values, vectors = np.linalg.eigh(moments)
    roots = np.sqrt(np.where(values > _ROUNDING * values[-1], values, 0))
    stand_in = (roots * vectors).T * (np.diag(moments) > 0) @ np.linalg.inv(transform)
    return whole_row(len(roots)).solve(stand_in)[0] @ (vectors / np.where(roots > 0, roots, np.inf)).T


@dataclass(frozen=True)
class Unweighted:
    """One fit for each of `times`. Without `past` there is one, at infinity."""

    times: Floats
    solvers: Floats
    coefficients: Floats
    variances: Floats

    @classmethod
    def of(cls, times: Floats, sums: Floats, basis: Basis) -> "Unweighted":
        """From the total of `sums_until` over all cells. A time before all rows gets NaN."""
        width = sums.shape[1]
        moments = sums[:, :, :width]
        prior = np.zeros((1, width)) if basis.prior is None else basis.prior
        prior = prior @ basis.transform
        solvers = np.array([_solver(own + prior.T @ prior, basis.transform) for own in moments])
        solvers[~moments.any(axis=(1, 2))] = np.nan
        variances = np.einsum("tkj,tjm,tkm->tk", solvers, moments, solvers)
        return cls(times, solvers, solvers @ sums[:, :, width:], variances)

    def slots(self, table: Floats) -> Ints:
        """For each row, the first of the fits that is not earlier."""
        return np.searchsorted(self.times, table[:, WHEN])
