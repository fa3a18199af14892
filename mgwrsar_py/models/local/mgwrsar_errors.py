"""The local standard errors of mgwrsar 1.3 and 1.4, which `compat` reproduces.

Both versions estimate the noise's variance within each window. Those of 1.3 also leave out the sandwich that
weighted least squares needs, so they are not the standard deviations of the coefficients.
"""

from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.engine.solves.parts import SolvedRows
from mgwrsar_py.engine.solves.smoother import Smoother
from mgwrsar_py.models.local.base import Regression, Setup


def mgwrsar_errors(smoother: Smoother, setup: Setup) -> Floats:
    """Return the `sev` of mgwrsar 1.3: √(s²·diag (XᵀWX)⁻¹).

    The weights in W sum to 1. The variance s² is that of the window's own residuals, or 1 in a mixed model.
    """
    signal = setup.problem.signal[:, 0]
    columns = setup.basis.columns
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


def window_variances(fit: Regression, estimate: Estimate) -> Floats:
    """Return the squares of the `sev` of mgwrsar 1.4: σᵢ²·diag CᵢCᵢᵀ.

    The noise's variance comes from the residuals eᵢⱼ of window i's own coefficients:

        σᵢ² = Σⱼ wᵢⱼeᵢⱼ² / (Σⱼ wᵢⱼ − tr[(XᵀWᵢX)⁻¹XᵀWᵢ²X])
    """
    setup = fit.setup
    smoother = fit.smoother
    assert smoother is not None
    constant = setup.constant
    columns = setup.basis.columns
    response = setup.problem.signal[:, 0] - setup.design[:, constant] @ estimate.coefficients[0, constant]
    out = np.empty(smoother.aliased.shape)

    def write(solved: SolvedRows) -> None:
        rows = solved.rows
        values = columns[solved.rows.sources]
        operator = solved.operator if setup.basis.drift is None else rows.solve(columns)[0]
        local = np.column_stack([rows.total(row * response[rows.sources]) for row in operator])
        misfit = response[rows.sources] - np.einsum("jk,jk->j", values, local[rows.row])
        spare = rows.total(rows.weights * (1 - np.einsum("jk,kj->j", values, operator)))
        freedom = np.where(spare > 1e-10 * rows.total(rows.weights), spare, np.nan)
        noise = rows.total(rows.weights * misfit**2) / freedom
        out[rows.targets] = noise[:, None] * np.column_stack([rows.total(row**2) for row in solved.operator])

    for part in smoother.parts:
        list(part.exact().map_solved(write))
    return fit.at_rows(out)
