"""The standard errors of mgwrsar 1.3, which `compat` reproduces."""

from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.parts import SolvedRows
from mgwrsar_py.engine.smoother import Smoother
from mgwrsar_py.models.regression import Setup


def mgwrsar_errors(smoother: Smoother, setup: Setup) -> Floats:
    """mgwrsar's `sev`: √(s²·diag (XᵀWX)⁻¹), with weights that sum to 1 and s² = 1 if mixed."""
    signal, columns = setup.problem.signal[:, 0], setup.basis.columns
    out = np.full(smoother.aliased.shape, np.nan)

    def write(solved: SolvedRows) -> None:
        rows = solved.rows
        weights = rows.weights / rows.total(rows.weights)[rows.row]
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            variances = np.column_stack([rows.total(row**2 / weights) for row in solved.operator])
        if not len(setup.constant):
            operator, dropped = rows.solve(columns)
            local = np.column_stack([rows.total(row * signal[rows.sources]) for row in operator])
            misfit = signal[rows.sources] - (columns[rows.sources] * local[rows.row]).sum(axis=1)
            freedom = np.maximum(rows.counts - (~dropped).sum(axis=1), 1)
            variances *= (rows.total(weights * misfit**2) / freedom)[:, None]
        out[rows.targets] = np.where(solved.aliased, np.nan, np.sqrt(variances))

    for part in smoother.parts:
        list(replace(part.exact(), weights=part.weights.with_floor(0.0)).map_solved(write))
    return out
