"""The numbers of a report, as frames, and the global model that it compares a local one with."""

import contextlib
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Ints
from mgwrsar_py.core.criteria import Criteria, SumsOfSquares
from mgwrsar_py.core.problem import Options, Plan
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.fields import measures, settings
from mgwrsar_py.inference.autocorrelation import moran_table
from mgwrsar_py.inference.coefficients import pointwise_p_values, t_statistics
from mgwrsar_py.inference.diagnostics import global_inflation, local_diagnostics
from mgwrsar_py.inference.slopes import shown_values
from mgwrsar_py.inference.standard_errors import standard_errors
from mgwrsar_py.models.fitting import fit
from mgwrsar_py.record import Record

MORAN = "Moran's I of residuals"
MORAN_P = "p of Moran's I"
VARIATION_P = "p of variation"
MORAN_NEIGHBOURS = 8  # the default of `moran`
_MOST_PERIODS = 60  # that get a row each
_COMPARED = {
    "tS": "Effective parameters",
    "R2": "R²",
    "R2_adj": "Adjusted R²",
    "deviance_explained": "Deviance explained",
    "AICc": "AICc",
    "RMSE": "RMSE",
    "held_out_RMSE": "Held-out RMSE",
    "held_out_R2": "Held-out R²",
}


def global_model(record: Record) -> Record:
    """Return the fit with every coefficient constant, and all else as it is.

    It keeps the rows, the family, the weights, the effects, the lag and the kind of errors.

    An automatic fit's model of the noise is its own, or the global model would not be the OLS of its name.
    """
    problem = record.problem
    rows = record.estimate.rows
    own = record.problem.options
    if not len(problem.varying) and not record.is_multiscale and not own.leave_out:
        return record
    options = Options(
        model="OLS" if problem.lag is None else "SAR",
        errors=True,
        family=own.family,
        noise=own.noise,
        effects=own.effects,
        robust=own.robust,
    )
    problem = replace(
        problem.on_rows(np.isin(np.arange(problem.size), rows)),
        constant=np.arange(len(record.context.names)),
        kernel=replace(problem.kernel, neighbours=None, past=False),
        options=options,
        target_rows=None,
        precision=None,
        noise_variances=None,
    )
    context = replace(record.context, index=record.index, shapes=None)
    plan = Plan((Bandwidth(),))
    return Record(problem, context, plan, fit(problem, plan))


def estimates(record: Record, columns: Ints) -> pd.DataFrame:
    """Return a table of the constant coefficients in `columns`, with their tests if they have any."""
    table = {"Estimate": record.estimate.coefficients}
    if record.can_have_errors:
        table |= {"SE": standard_errors(record), "t": t_statistics(record)}
        table["p"] = pointwise_p_values(record)
    return pd.DataFrame({name: values[0, columns] for name, values in table.items()}, record.names(columns))


def side_by_side(record: Record, baseline: Record) -> pd.DataFrame:
    """Return a table of the global model's coefficients, beside the spread of the local ones."""
    values = shown_values(record)
    table = estimates(baseline, np.arange(values.shape[1]))
    if record is baseline:
        return table
    spread = np.where(np.ptp(values, axis=0) == 0, 0.0, values.std(axis=0, ddof=1))
    low, middle, high = np.quantile(values, (0, 0.5, 1), axis=0)
    return table.assign(Mean=values.mean(axis=0), SD=spread, Min=low, Median=middle, Max=high)


def variation(record: Record, significant: Flags | None, tests: pd.DataFrame | None) -> pd.DataFrame:
    """Return a table of each coefficient's bandwidths, its shares of significant rows, and its test of
    variation.
    """
    values = shown_values(record)
    kernel = record.problem.kernel
    table = pd.DataFrame(index=record.names())
    if kernel.space:
        table["Bandwidth"] = settings.spatial_bandwidth(record)
    if record.is_multiscale and (sites := settings.sites_in_reach(record)) is not None:
        table["In sites"] = sites.round()
    if kernel.time:
        table["Time bandwidth"] = settings.temporal_bandwidth(record)
    if not record.is_multiscale:
        table.iloc[record.problem.constant] = math.inf
    if record.inference.term_traces is not None:
        table["ENP"] = measures.term_parameters(record)
    if significant is not None:
        table["Significant"] = significant.mean(axis=0)
        table["Positive"] = (significant & (values > 0)).mean(axis=0)
        table["Negative"] = (significant & (values < 0)).mean(axis=0)
    if tests is not None:
        table[VARIATION_P] = tests["p_value"]
    return table


def least_squares_measures(squares: SumsOfSquares, trace: float, is_local: bool) -> dict[str, float]:
    """Return the report's measures of a Gaussian fit. A global model's adjusted R² is that of R's `lm`."""
    return {
        "Observations": float(squares.size),
        "Effective parameters": trace,
        "RMSE": squares.rmse,
        "Residual sum of squares": squares.residual,
        "R²": squares.r2,
        "Adjusted R²": squares.adjusted_r2(trace, as_in_lm=not is_local),
    }


def likelihood_measures(criteria: Criteria) -> dict[str, float]:
    """Return the report's log likelihood and information criteria."""
    return {"Log likelihood": criteria.loglik, "AIC": criteria.value("AIC"), "AICc": criteria.value("AICc")}


def diagnostics(record: Record) -> dict[str, float]:
    """Return the measures of how well one model fits."""
    if record.problem.options.family == "gaussian":
        is_local = len(record.problem.varying) > 0
        found = least_squares_measures(record.squares, record.inference.trace, is_local)
    else:
        found = {
            "Observations": float(record.counted),
            "Effective parameters": record.inference.trace,
            "RMSE": record.squares.rmse,
            "Deviance": measures.deviance(record),
            "Deviance explained": measures.deviance_explained(record),
            "Dispersion": record.dispersion,
        }
    if record.plan.validation is None:  # an automatic fit's are too unsteady to set beside another model's
        found |= likelihood_measures(record.criteria)
    with contextlib.suppress(MgwrsarError):  # there are no places, or too few
        moran = moran_table(record, None, MORAN_NEIGHBOURS, False).loc["residuals"]
        found |= {MORAN: moran["I"], MORAN_P: moran["p_value"]}
    return found


def collinearity(record: Record) -> pd.DataFrame | None:
    """Return each predictor's VIF over all rows and, for a local model, in its windows.

    A lone predictor has none.
    """
    table = global_inflation(record).to_frame("Global VIF")
    if len(table) < 2:
        return None
    if len(record.moving_columns) and record.plan.validation is None:
        with contextlib.suppress(MgwrsarError):  # there are too many columns
            local = (
                local_diagnostics(record)
                .filter(regex="^VIF_")
                .rename(columns=lambda name: name[len("VIF_") :])
            )
            table = table.assign(**{"Median local VIF": local.median(), "Highest local VIF": local.max()})
    return table


def moran_by_period(record: Record, baseline: Record) -> pd.DataFrame | None:
    """Return Moran's I in each period of a panel, of the response and of both models' residuals."""
    if record.context.placing.clock is None or not 1 < len(np.unique(record.places[:, 2])) <= _MOST_PERIODS:
        return None
    try:
        own, simple = (moran_table(model, None, MORAN_NEIGHBOURS, True) for model in (record, baseline))
    except MgwrsarError:  # there are no places, or too few
        return None
    residuals = own.xs("residuals", level=1)
    columns = {
        "Response": own.xs("response", level=1)["I"],
        "Global residuals": simple.xs("residuals", level=1)["I"],
    }
    if baseline is not record:
        columns["Local residuals"] = residuals["I"]
    table = pd.DataFrame(columns | {"p": residuals["p_value"]})
    periods = table.index
    return table.set_axis(
        list(periods.astype(str) if isinstance(periods, pd.DatetimeIndex) else map("{:.10g}".format, periods))
    )


def comparison(table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of a table from `compare_models` that a paper shows, under their printed names."""
    if not isinstance(table, pd.DataFrame) or "RMSE" not in table:
        raise MgwrsarError("comparison must be a table from compare_models.")
    return (
        table[[name for name in _COMPARED if name in table]]
        .rename(columns=_COMPARED)
        .dropna(axis=1, how="all")
        .astype(float)
    )
