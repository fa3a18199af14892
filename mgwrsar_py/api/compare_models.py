"""`compare_models`: several fits side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.results.result import Result, record_of

_FIELDS = ("tS", "SSR", "RMSE", "R2", "R2_adj", "AIC", "AICc", "BIC")


def _row(model: Result) -> dict[str, float]:
    fields = [name for name in _FIELDS if not (model._record.flatters_r2 and name in ("R2", "R2_adj"))]
    found = {name: getattr(model, name) for name in (*fields, "deviance_explained")}
    return found | {"n": len(model.fit), "MAE": model.residuals[model.weights.to_numpy() > 0].abs().mean()}


@hinted
def compare_models(models: Mapping[str, Result] | Iterable[Result]) -> pd.DataFrame:
    """Set fits side by side. It warns if they were not fitted to the same values.

    Args:
        models: A dict by label, or a list.

    Returns:
        One row a model: n, MAE, tS, SSR, RMSE, R2, R2_adj, AIC, AICc and BIC. If a GLM is among them,
        `deviance_explained` is added, and its R2 is NaN if it has an offset.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, compare_models, datasets
        >>> south = datasets.us_homicides().query("SOUTH == 1 and year == 1990")
        >>> fits = [MGWRSAR("HR ~ RD", south, Model="OLS"), MGWRSAR("HR ~ RD", south, ["x", "y"], H=1e5)]
        >>> compare_models(fits)["AICc"].idxmin()
        'GWR'
    """
    if not isinstance(models, Iterable):
        raise MgwrsarError(
            f"models must be a dict or a list of fitted models; received {type(models).__name__}."
        )
    fits = list(models.values() if isinstance(models, Mapping) else models)
    records = [record_of(model, "Each of models") for model in fits]
    if len({tuple(sorted(record.response)) for record in records}) > 1:
        warn("These models were fitted to different rows or responses, so their criteria are not comparable.")
    rows = [_row(model) for model in fits]
    generalised = any(record.problem.options.family != "gaussian" for record in records)
    labels = list(models) if isinstance(models, Mapping) else [model.Model for model in fits]
    return pd.DataFrame(
        rows, pd.Index(labels), ["n", "MAE", *_FIELDS, *(["deviance_explained"] if generalised else [])]
    )
