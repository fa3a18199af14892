"""`compare_models`: several fits side by side."""

from collections.abc import Iterable, Mapping

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.results.result import Result, record_of

_FIELDS = ("tS", "SSR", "RMSE", "R2", "R2_adj", "AIC", "AICc", "BIC")


def _row(model: Result) -> dict[str, float]:
    fields = [name for name in _FIELDS if not (model._record.flatters_r2 and name in ("R2", "R2_adj"))]
    found = {name: getattr(model, name) for name in (*fields, "deviance_explained")}
    return found | {"n": len(model.fit), "MAE": model.residuals.abs().mean()}


def compare_models(models: Mapping[str, Result] | Iterable[Result]) -> pd.DataFrame:
    """One row a model: n, MAE, tS, SSR, RMSE, R2, R2_adj, AIC, AICc and BIC.

    If a GLM is among them, `deviance_explained` is added; its R2 is NaN if it has an offset.

    `models` is a dict by label, or a list. It warns if they were not fitted to the same values.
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
