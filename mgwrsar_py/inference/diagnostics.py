"""Diagnostics of a fit as tables: local R², influence, collinearity and the spread of coefficients."""

from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Floats, Ints, require_room, row_products
from mgwrsar_py.core.criteria import deviances, pearson_residuals
from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.sums import Weights
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.formula.names import distinct_names
from mgwrsar_py.inference.coefficients import Mask, intervals, t_statistics
from mgwrsar_py.inference.conventions import GWMODEL, local_r2_of_gwmodel
from mgwrsar_py.inference.groups import id_columns, times_of
from mgwrsar_py.inference.significance import p_values
from mgwrsar_py.inference.slopes import curved_columns, shown_values, with_note_on_curves
from mgwrsar_py.inference.standard_errors import correction_of, standard_errors, uncertainty_of
from mgwrsar_py.models.extension import bandwidth_groups
from mgwrsar_py.models.local.averaging import kernel_mean
from mgwrsar_py.record import Record


def _unit_diagonal(matrices: Floats, floors: Floats | float = 0.0) -> Floats:
    """Return each matrix scaled to a diagonal of ones.

    A row and column whose diagonal is under its floor become 0.
    """
    diagonals = np.einsum("ikk->ik", matrices)
    scales = 1 / np.sqrt(np.where(diagonals > floors, diagonals, np.inf))
    return np.nan_to_num(matrices * scales[:, :, None] * scales[:, None, :])


def variance_inflation(moments: Floats, means: Floats) -> Floats:
    """Return each column's VIF, 1/(1 − R²) on the other columns and a constant, from stacks of E[xxᵀ] and
    E[x].
    """
    covariances = moments - means[:, :, None] * means[:, None, :]
    values, vectors = np.linalg.eigh(_unit_diagonal(covariances, 1e-12 * np.einsum("ikk->ik", moments)))
    inflation = (vectors**2 / np.maximum(values, 1e-20)[:, None, :]).sum(axis=2)
    return np.where(inflation < 1e12, inflation, np.inf)


def condition_numbers(moments: Floats) -> Floats:
    """Return Belsley's condition numbers: the ratio of the extreme singular values, with each column scaled
    to length 1.
    """
    values = np.linalg.eigvalsh(_unit_diagonal(moments))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values[:, 0] > 1e-14, np.sqrt(values[:, -1] / values[:, 0]), np.inf)


def coefficient_table(record: Record) -> pd.DataFrame:
    """Return each coefficient's distribution over the fitted rows. A term that curves gives its slope's."""
    values = shown_values(record)
    table = record.frame(values).describe().T.drop(columns="count")
    table.loc[np.ptp(values, axis=0) == 0, "std"] = 0.0
    if record.has_errors:
        table["significant"] = Mask().shown_cells(record).mean(axis=0)
    return with_note_on_curves(record, table)


def _prefixed(record: Record, **blocks: Floats | Flags) -> list[tuple[str, Any]]:
    """Return a named column for each coefficient of each block, such as `se_x1` for the block `se`."""
    return [
        (f"{prefix}_{name}", column)
        for prefix, values in blocks.items()
        for name, column in zip(record.context.names, values.T, strict=True)
    ]


def _corrected_columns(record: Record, level: float) -> list[tuple[str, Any]]:
    """Return the name and the values of each bias-corrected coefficient, and of the ends of its interval."""
    lower, upper = intervals(record, level, corrected=True)
    return _prefixed(record, corrected=correction_of(record).coefficients, lwr=lower, upr=upper)


def wide_frame(
    record: Record, mask: Mask | None, diagnostics: bool, ids: Any = (), corrected_level: float | None = None
) -> pd.DataFrame:
    """Return the table of `to_frame`: the coefficients, their inference, the fit and the place of each fitted
    row.

    `mask` adds their significance, `diagnostics` the local diagnostics, `ids` some columns of the data, and
    `corrected_level` the bias-corrected coefficients with intervals at that level.
    """
    placing = record.context.placing
    places = record.places

    extras: list[tuple[str, Any]] = []
    if record.has_errors or mask is not None:
        statistics = t_statistics(record)
        chances = p_values(statistics, uncertainty_of(record).freedom)
        extras += _prefixed(record, se=standard_errors(record), t=statistics, p=chances)
    if mask is not None:
        extras += _prefixed(record, significant=mask.cells(record))
    if corrected_level is not None:
        extras += _corrected_columns(record, corrected_level)
    curved = (f"curve_{record.context.names[curve.column]}" for curve in record.plan.curves)
    extras += zip(curved, record.curves.T, strict=True)
    extras += [
        (f"slope_{record.context.names[k]}", shown_values(record)[:, k]) for k in curved_columns(record)
    ]
    extras += [("fit", record.estimate.fitted), ("residuals", record.residuals)]
    if diagnostics:
        extras += [(str(name), column.to_numpy()) for name, column in local_diagnostics(record).items()]
    if placing.located and not placing.from_geometry:
        extras += zip(placing.names or ("x", "y"), places.T, strict=False)
    if placing.clock is not None:
        extras.append((placing.time_name or "Z", times_of(record)[record.estimate.rows]))
    if (shapes := record.context.shapes) is not None:
        import geopandas

        geometry = geopandas.GeoSeries.from_wkb(shapes.blobs(record.estimate.rows), crs=shapes.crs)
        extras.append((shapes.name, geometry.values))
    named = [*zip(record.context.names, record.estimate.coefficients.T, strict=True), *extras]
    # A predictor's values give way to its coefficient's name, and the place and the time are there already.
    carried = [item for item in id_columns(record, ids) if item[0] not in (*placing.names, placing.time_name)]
    own_count = len(named)
    named += carried
    names = distinct_names([name for name, _ in named], ignoring_case=shapes is not None)
    frame = pd.DataFrame(
        dict(zip(names, (values for _, values in named), strict=True)), record.index, copy=True
    )
    names = names[own_count:] + names[:own_count]
    frame = frame[names]
    if shapes is not None:
        frame = geopandas.GeoDataFrame(frame, geometry=names[-1])
    frame.columns = record.labels(names)
    return frame


def _local_weights(record: Record) -> Weights:
    """Return the model's kernel over the fitted rows.

    A multiscale model's is at the median of its bandwidths.
    """
    groups = bandwidth_groups(record.problem, record.plan)
    sizes = [
        list(vars(size).values()) for size, columns in groups.items() for _ in columns if not size.is_global
    ]
    typical = Bandwidth(*np.sort(sizes, axis=0)[(len(sizes) - 1) // 2].tolist()) if sizes else Bandwidth()
    return Neighbourhood(record.problem.kernel, record.places, record.problem.workers).weights(typical)


def _slopes(record: Record) -> tuple[Ints, Floats]:
    """Return the numbers of the design's columns other than the intercept, and their centred values."""
    design = record.within.design[record.estimate.rows]
    columns = np.arange(record.context.coding.intercept, design.shape[1])
    return columns, design[:, columns] - np.average(design[:, columns], 0, record.weights)


def global_inflation(record: Record) -> "pd.Series[float]":
    """Return the variance inflation factor of each column, over all rows."""
    columns, centred = _slopes(record)
    moments = centred.T * record.weights @ centred
    inflation = variance_inflation(moments[None], np.zeros((1, len(columns))))[0]
    return pd.Series(inflation, record.names(columns), name="VIF")


def local_diagnostics(record: Record) -> pd.DataFrame:
    """Return, for each fitted row, its local R², its influence, and the collinearity of its window."""
    require_room(
        "Local collinearity", record.problem.design.size * record.problem.design.shape[1], "Use vif()."
    )
    weights = _local_weights(record)
    leverage = record.inference.leverage
    problem = record.problem

    def local_mean(columns: Floats) -> Floats:
        if problem.weights is None:
            return kernel_mean(weights, columns)
        weighted = record.weights[:, None] * np.column_stack([np.ones(len(columns)), columns])
        sums = kernel_mean(weights, weighted)
        return sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], np.nan)

    centred = record.response - record.response[record.weights > 0].mean()
    mean, square, misfit = local_mean(np.column_stack([centred, centred**2, record.residuals**2])).T
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = record.dispersion if FAMILIES[problem.options.family].scaled else 1.0
        spare = np.where(leverage < 1 - 1e-10, 1 - leverage, np.nan)
        standardised = pearson_residuals(problem, record.estimate) / np.sqrt(noise * spare)
        if problem.noise_variances is not None:
            standardised *= np.sqrt(noise / record.noise_variance / problem.noise_variances)
        spread = square - mean**2
        table = {
            "local_R2": 1 - misfit / np.where(spread > 1e-12 * square, spread, np.nan),
            "std_residual": standardised,
            "cooks_distance": standardised**2 * leverage / (record.inference.trace * spare),
        }
        if problem.options.family != "gaussian":
            both = np.column_stack([deviances(problem, record.estimate), record.null_deviances])
            left, null = kernel_mean(weights, both).T
            table["local_deviance_explained"] = 1 - left / null
        if problem.options.convention == GWMODEL:
            table["local_R2"] = local_r2_of_gwmodel(record, weights)
        if record.flatters_r2:
            table["local_R2"] = table["local_deviance_explained"]

    def moments(columns: Floats) -> Floats:
        size, width = columns.shape
        return np.nan_to_num(local_mean(row_products(columns, columns))).reshape(size, width, width)

    table["condition_number"] = condition_numbers(moments(record.within.design[record.estimate.rows]))
    columns, slopes = _slopes(record)
    inflation = variance_inflation(moments(slopes), np.nan_to_num(local_mean(slopes)))
    table |= {f"VIF_{name}": values for name, values in zip(record.names(columns), inflation.T, strict=True)}
    return pd.DataFrame(table, record.index).set_axis(record.labels(table), axis=1)
