"""The numbers of a report, as frames."""

import contextlib
import math

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Ints
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.results.fields import findings
from mgwrsar_py.results.fields.autocorrelation import moran_table
from mgwrsar_py.results.fields.estimates import Fields
from mgwrsar_py.results.record import Record

MORAN = "Moran's I of residuals"
MORAN_P = "p of Moran's I"
VARIATION_P = "p of variation"
MORAN_NEIGHBOURS = 8  # the default of `moran`


def estimates(record: Record, columns: Ints) -> pd.DataFrame:
    """Constant coefficients, with their tests if they have any."""
    table = {"Estimate": record.estimate.coefficients}
    if record.can_have_errors:
        table |= {"SE": record.errors, "t": findings.t_statistics(record)}
        table["p"] = findings.pointwise_p_values(record)
    return pd.DataFrame({name: values[0, columns] for name, values in table.items()}, record.names(columns))


def side_by_side(record: Record, baseline: Record) -> pd.DataFrame:
    """The global coefficients, and the spread of the local ones."""
    values = record.estimate.coefficients
    table = estimates(baseline, np.arange(values.shape[1]))
    if record is baseline:
        return table
    spread = np.where(np.ptp(values, axis=0) == 0, 0.0, values.std(axis=0, ddof=1))
    low, middle, high = np.quantile(values, (0, 0.5, 1), axis=0)
    return table.assign(Mean=values.mean(axis=0), SD=spread, Min=low, Median=middle, Max=high)


def variation(record: Record, significant: Flags | None, tests: pd.DataFrame | None) -> pd.DataFrame:
    """Each coefficient's bandwidths, its shares of significant rows, and its test of variation."""
    model = Fields(record)
    values = record.estimate.coefficients
    kernel = record.problem.kernel
    table = pd.DataFrame(index=record.names())
    if kernel.space:
        table["Bandwidth"] = model.H
    if kernel.time:
        table["Time bandwidth"] = model.Ht
    if not record.is_multiscale:
        table.iloc[record.problem.constant] = math.inf
    if hasattr(model, "enp"):
        table["ENP"] = model.enp
    if significant is not None:
        table["Significant"] = significant.mean(axis=0)
        table["Positive"] = (significant & (values > 0)).mean(axis=0)
        table["Negative"] = (significant & (values < 0)).mean(axis=0)
    if tests is not None:
        table[VARIATION_P] = tests["p_value"]
    return table


def _adjusted_r2(model: Fields, record: Record) -> float:
    """A global model's is that of `lm`. mgwrsar's formula counts the intercept twice."""
    if len(record.problem.varying) or not model.edf > 0:
        return model.R2_adj
    return 1 - (1 - model.R2) * (record.counted - 1) / model.edf


def diagnostics(record: Record) -> dict[str, float]:
    """How well one model fits."""
    model = Fields(record)
    found = {"Observations": float(record.counted), "Effective parameters": model.tS, "RMSE": model.RMSE}
    if record.problem.options.family == "gaussian":
        found |= {"Residual sum of squares": model.SSR, "R²": model.R2}
        found["Adjusted R²"] = _adjusted_r2(model, record)
    else:
        found |= {"Deviance": model.deviance, "Deviance explained": model.deviance_explained}
        found["Dispersion"] = model.dispersion
    found |= {"Log likelihood": model.loglik, "AIC": model.AIC, "AICc": model.AICc}
    with contextlib.suppress(MgwrsarError):  # there are no places, or too few
        moran = moran_table(record, None, MORAN_NEIGHBOURS, False).loc["residuals"]
        found |= {MORAN: moran["I"], MORAN_P: moran["p_value"]}
    return found
