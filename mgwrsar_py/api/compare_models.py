"""`compare_models`: several fits side by side."""

from collections.abc import Iterable, Mapping

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.results.result import Result, record_of

_FIELDS = ("tS", "SSR", "RMSE", "R2", "R2_adj", "AIC", "AICc", "BIC")


def compare_models(models: Mapping[str, Result] | Iterable[Result]) -> pd.DataFrame:
    """One row a model: n, MAE, tS, SSR, RMSE, R2, R2_adj, AIC, AICc and BIC.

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
    rows = [
        (len(model.fit), model.residuals.abs().mean(), *(getattr(model, field) for field in _FIELDS))
        for model in fits
    ]
    labels = list(models) if isinstance(models, Mapping) else [model.Model for model in fits]
    return pd.DataFrame(rows, pd.Index(labels), ["n", "MAE", *_FIELDS])
