"""A scikit-learn estimator. It needs the extra `[sklearn]`."""

from typing import Any, Self

import numpy as np
import pandas as pd

from mgwrsar_py.api.auto_gtwr import auto_gtwr
from mgwrsar_py.api.mgwrsar import MGWRSAR
from mgwrsar_py.api.multiscale_gwr import multiscale_gwr
from mgwrsar_py.api.tds_mgwr import TDS_MGWR
from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.scalars import choice
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.models.catalogue import MODELS

__all__ = ["GWRRegressor"]

_base = optional("sklearn.base", "sklearn")
_RESPONSE = ".response"
# A fold cannot be given its own W, so the lag models are left out.
_MODELS = [name for name in MODELS if not (MODELS[name].lag or MODELS[name].staged)]


def _as_table(values: Any) -> Table:
    if isinstance(values, np.ndarray | list) and np.ndim(values) == 2:
        values = pd.DataFrame(values).add_prefix("x")
    return Table(values, "X")


class GWRRegressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[name-defined]
    """Any model without a spatial lag, with its coordinates and time in named columns of X.

    In a `Pipeline`, keep the names with `set_output(transform="pandas")`. The columns of a bare
    array are named `x0`, `x1` and so on. After `fit`, `model_` is the fitted `Result`.

    Args:
        formula: The right-hand side; by default every column but the coordinates and the time.
        coords: The two coordinate columns, or `None` for a GeoDataFrame's geometry.
        time: The time column. With it, `Type` defaults to `GDT`.
        kernels: As in `MGWRSAR`.
        H: As in `MGWRSAR`; `None` searches in each fit. Multiscale models always search.
        control: As in `MGWRSAR`.
        Model: A model of `MGWRSAR` or `TDS_MGWR`, `multiscale_gwr` or `auto_gtwr`. The last is
            fitted for new sites, or for forecasts if `control` has a `horizon`.
        fixed_vars: As in `MGWRSAR`.
        method_pred: As in `predict`.
    """

    def __init__(
        self,
        formula: str = ".",
        coords: Any = ("x", "y"),
        time: str | None = None,
        kernels: Any = "gauss",
        H: Any = None,
        control: dict[str, Any] | None = None,
        Model: str = "GWR",
        fixed_vars: Any = None,
        method_pred: str = "TP",
    ) -> None:
        self.formula = formula
        self.coords = coords
        self.time = time
        self.kernels = kernels
        self.H = H
        self.control = control
        self.Model = Model
        self.fixed_vars = fixed_vars
        self.method_pred = method_pred

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit y on the table X. `sample_weight` is `control["weights"]`, by position."""
        table, model = _as_table(X), choice(self.Model, "Model", _MODELS)
        left, _, right = self.formula.rpartition("~")
        if left.strip() or (MODELS[model].by_term and self.H is not None):
            raise MgwrsarError(
                "formula takes only a right-hand side here, and a multiscale Model takes no H."
            )
        # scikit-learn pairs X with y by position.
        data = table.frame.assign(**{_RESPONSE: table.align(np.ravel(y), "y").array})
        control = dict(self.control or {})
        if sample_weight is not None:
            if "weights" in control:
                raise MgwrsarError("Give sample_weight or control['weights'], not both.")
            control["weights"] = np.asarray(sample_weight)
        if self.time is not None:
            control = ({} if "type" in control else {"Type": "GDT"}) | control | {"Z": self.time}
        shared = (f"{_RESPONSE} ~ {right.strip()}", data, self.coords, self.kernels)
        if MODELS[model].automatic:  # a regressor is asked about other rows
            time = control.pop("Z", None)
            own = {key: value for key, value in control.items() if key != "Type"}
            self.model_ = auto_gtwr(
                *shared[:3], time, purpose="forecast" if "horizon" in own else "new_sites", control=own
            )
        elif MODELS[model].function == "multiscale_gwr":
            self.model_ = multiscale_gwr(*shared, control, fixed_vars=self.fixed_vars)
        elif MODELS[model].function == "TDS_MGWR":
            self.model_ = TDS_MGWR(*shared, control, Model=model, fixed_vars=self.fixed_vars)
        else:
            self.model_ = MGWRSAR(*shared, self.H, control, fixed_vars=self.fixed_vars, Model=model)
        self.n_features_in_, self.feature_names_in_ = len(table.names), np.array(table.names, object)
        return self

    def predict(self, X: Any) -> Floats:
        """One prediction a row of X."""
        optional("sklearn.utils.validation", "sklearn").check_is_fitted(self)
        return np.array(self.model_.predict(_as_table(X).frame, method_pred=self.method_pred))
