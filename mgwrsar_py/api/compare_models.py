"""`compare_models`: a table of several fits' measures, their errors on the same held-out rows, and their
bandwidths.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import pandas as pd

from mgwrsar_py.api.rivals import with_rivals
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.argument_types import Column
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import flag
from mgwrsar_py.predict.folds import LEAVES_OUT, side_by_side, usual_folds, usual_kind
from mgwrsar_py.progress import progress
from mgwrsar_py.record import Record
from mgwrsar_py.report.naming import distinct_titles
from mgwrsar_py.result import Result, record_of

_FIELDS = ("tS", "SSR", "RMSE", "R2", "R2_adj", "AIC", "AICc", "BIC")


def _row(model: Result) -> dict[str, float]:
    """Return one model's measures of fit, without those that would mislead for its kind."""
    fields = [name for name in _FIELDS if not (model._record.flatters_r2 and name in ("R2", "R2_adj"))]
    found = {name: getattr(model, name) for name in (*fields, "deviance_explained")}
    record = model._record
    if "R2_adj" in found and not len(record.problem.varying):  # a global model gets lm's, as in a report
        found["R2_adj"] = record.squares.adjusted_r2(model.tS, as_in_lm=True)
    if record.plan.validation is not None:
        found |= dict.fromkeys(("AIC", "AICc", "BIC"), math.nan)
    return found | {"n": len(model.fit), "MAE": model.residuals[model.weights.to_numpy() > 0].abs().mean()}


def _bandwidths(model: Result) -> dict[str, float]:
    """Return one model's bandwidths, under their names in the table."""
    found: dict[str, float] = {}
    for label in ("H", "Ht") if len(model._record.problem.varying) else ():
        sizes = getattr(model, label, None)
        if isinstance(sizes, pd.Series):
            found |= {f"{label}[{term}]": size for term, size in sizes.items()}
        elif sizes is not None:
            found[label] = sizes
    return found


def _held_out(
    records: list[Record], by: Column | None, folds: int | None, seed: int, refit: bool
) -> pd.DataFrame:
    """Return each model's error on the same folds, which are dealt for the one that knows most of places and
    times.
    """
    lead = max(records, key=lambda one: (one.context.placing.located, one.context.placing.clock is not None))
    try:
        held = usual_folds(lead, usual_kind(lead) if by is None else by, folds, seed)
    except MgwrsarError:
        if by is not None or folds is not None:
            raise
        return pd.DataFrame(math.nan, range(len(records)), ["n", "RMSE", "R2"])  # too few rows
    with serial_blas(), progress("Held-out rows"):
        return side_by_side(records, lead, held, refit)[0][["n", "RMSE", "R2"]]


@hinted
def compare_models(
    models: Result | Mapping[str, Result] | Iterable[Result],
    *,
    by: Column | bool | None = None,
    folds: int | None = None,
    seed: int = 0,
    refit: bool = False,
) -> pd.DataFrame:
    """Set fits side by side. It warns if they were not fitted to the same values.

    Args:
        models: A dict by label; or a list, whose models are named by what sets them apart. One fit
            alone is set beside its usual rivals, which are fitted to its rows with their defaults: OLS,
            TWR, GWR, GTWR, the multiscale model and the automatic fit.
        by: What is held out together, as in `cross_predict`: by default whole sites. False holds out nothing.
        folds: Their number; by default 5.
        seed: Of the draw that deals the folds.
        refit: Repeat each model's search in each fold. Without it, a searched model is flattered.

    Returns:
        One row a model: n, MAE, tS, SSR, RMSE, R2, R2_adj, AIC, AICc and BIC. If a GLM is among them,
        `deviance_explained` is added, and its R2 is NaN if it has an offset. Then come `held_out_n`,
        `held_out_RMSE` and `held_out_R2`, on the same folds and rows, and NaN for a model of other rows.
        An automatic fit has NaN for AIC, AICc and BIC, which are too unsteady to compare.
        Last are the bandwidths: `H` and `Ht`, or by term, as in `H[age]`.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, compare_models, datasets
        >>> south = datasets.us_homicides().query("SOUTH == 1 and year == 1990")
        >>> fits = [MGWRSAR("HR ~ RD", south, Model="OLS"), MGWRSAR("HR ~ RD", south, ["x", "y"], H=1e5)]
        >>> compare_models(fits)["held_out_RMSE"].idxmin()
        'GWR'
    """
    if isinstance(models, Result):
        models = with_rivals(models)
    if not isinstance(models, Iterable):
        raise MgwrsarError(
            f"models must be a dict or a list of fitted models; received {type(models).__name__}."
        )
    fits = list(models.values() if isinstance(models, Mapping) else models)
    records = [record_of(model, "Each of models") for model in fits]
    if len({tuple(sorted(record.response)) for record in records}) > 1:
        warn("These models were fitted to different rows or responses, so their criteria are not comparable.")
    generalised = any(record.problem.options.family != "gaussian" for record in records)
    columns = ["n", "MAE", *_FIELDS, *(["deviance_explained"] if generalised else [])]
    parts = [pd.DataFrame([_row(model) for model in fits], columns=columns)]
    is_validated = by is not False and bool(fits)
    if is_validated:
        kind = None if by is True else by
        parts.append(_held_out(records, kind, folds, seed, flag(refit, "refit")).add_prefix("held_out_"))
    sizes = pd.DataFrame([_bandwidths(model) for model in fits], parts[0].index, dtype=float)
    parts.append(sizes[sorted(sizes, key=lambda name: "[" in str(name))])
    table = pd.concat(parts, axis=1)
    table.index = pd.Index(list(models) if isinstance(models, Mapping) else distinct_titles(records))
    table.attrs = {"leaves_out": LEAVES_OUT} if is_validated and not refit else {}
    return table
