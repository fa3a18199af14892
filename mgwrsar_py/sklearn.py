"""A scikit-learn estimator. It needs the extra `[sklearn]`."""

import copy
import re
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from mgwrsar_py.api.auto_gtwr import auto_gtwr
from mgwrsar_py.api.mgwrsar import MGWRSAR
from mgwrsar_py.api.multiscale_gwr import multiscale_gwr
from mgwrsar_py.api.tds_mgwr import TDS_MGWR
from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.formula.evaluation import as_constant, built_in
from mgwrsar_py.inputs.argument_types import Lengths, Names, PredictionMethod
from mgwrsar_py.inputs.places import names_given
from mgwrsar_py.inputs.scalars import as_list, choice
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.variables import formula_scope, remembered_scope
from mgwrsar_py.models.catalogue import MODELS
from mgwrsar_py.result import Result

__all__ = ["GWRRegressor"]

_base = optional("sklearn.base", "sklearn")
_validation = optional("sklearn.utils.validation", "sklearn")
_RESPONSE = ".response"
# A fold cannot be given its own W, so the lag models are left out.
_MODELS = [name for name in MODELS if not (MODELS[name].lag or MODELS[name].staged)]


_DEFAULT_COORDS = ("x", "y")  # told by its identity from the same names that a user gave


def _names_in_scope(formula: Any) -> dict[str, Any]:
    """Return the caller's functions and constants that the formula names.

    They are kept with the estimator, since a fit in a fold or in another process cannot see the caller.
    """
    scope = formula_scope()
    text = formula if isinstance(formula, str) else ""
    called = {name.partition(".")[0] for name in re.findall(r"([\w.]+)\s*\(", text) if not built_in(name)}
    return {
        name: scope[name]
        for name in re.findall(r"\w+", text)
        if name in scope and (name in called or as_constant(scope[name]) is not None)
    }


def _has_names(X: Any) -> bool:
    """Say whether X is a table with named columns, and not a bare array."""
    if isinstance(X, pd.DataFrame):
        return any(isinstance(name, str) for name in X.columns)
    return hasattr(X, "columns") or hasattr(X, "schema") or (isinstance(X, Mapping) and not issparse(X))


class GWRRegressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[name-defined]
    """Any model without a spatial lag, with its coordinates and time in named columns of X.

    In a `Pipeline`, keep the names with `set_output(transform="pandas")`. The columns of a bare
    array are named `x0`, `x1` and so on, and by default the first two are the coordinates.
    After `fit`, `model_` is the fitted `Result`.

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
        coords: Names | None = _DEFAULT_COORDS,
        time: str | None = None,
        kernels: Names = "gauss",
        H: Lengths | None = None,
        control: dict[str, Any] | None = None,
        Model: str = "GWR",
        fixed_vars: Names | None = None,
        method_pred: PredictionMethod = "TP",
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
        self._scope = _names_in_scope(formula)
        self._names_coords = coords is not _DEFAULT_COORDS

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as in any estimator. A new formula finds the caller's functions."""
        super().set_params(**params)
        self._scope = self._scope | _names_in_scope(params.get("formula"))
        if "coords" in params:
            self._names_coords = params["coords"] is not _DEFAULT_COORDS
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_clone__(self) -> Self:
        """An executor cannot be copied, so clones share it."""
        control = self.control if isinstance(self.control, dict) else {}
        original = copy.copy(self)
        if "executor" in control:
            original.control = control | {"executor": None}
        twin: Self = _base.BaseEstimator.__sklearn_clone__(original)
        if "executor" in control:
            twin.control = (twin.control or {}) | {"executor": control["executor"]}
        twin._scope = self._scope
        twin._names_coords = self._names_coords
        return twin

    def _as_table(self, X: Any, fitting: bool) -> Table:
        """Return X as a table.

        A bare array is checked by scikit-learn, and its columns are named by position.
        """
        if _has_names(X):
            return Table(X, "X")
        least = {}
        if fitting:
            least = {"ensure_min_samples": 3, "ensure_min_features": 2 if self.coords is not None else 1}
        has_text = isinstance(X, np.ndarray | list) and any(
            isinstance(value, str) for value in np.array(X, object)[:1].flat
        )
        values = _validation.check_array(
            np.array(X, object) if has_text else X,
            dtype=None if has_text else "numeric",
            ensure_all_finite="allow-nan",
            estimator=self,
            **least,
        )
        if not fitting and values.shape[1] != self.n_features_in_:
            raise MgwrsarError(
                f"X has {values.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        names = [f"x{k}" for k in range(values.shape[1])] if fitting else self._columns
        return Table(pd.DataFrame(values, columns=names), "X")

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit y on the table X. `sample_weight` is `control["weights"]`, by position."""
        if y is None:
            raise MgwrsarError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        table = self._as_table(X, fitting=True)
        with remembered_scope(self._scope):
            self.model_ = self._fit(
                table, self._coords_in(table), _validation.column_or_1d(y, warn=True), sample_weight
            )
        self._columns = table.names
        self.n_features_in_ = len(table.names)
        if _has_names(X):
            self.feature_names_in_ = np.array(table.names, object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def _coords_in(self, table: Table) -> Names | None:
        """Return the names of the coordinates. In a bare array they are by default the first two columns."""
        if table.names[:2] != ["x0", "x1"] or all(name in table for name in names_given(self.coords)):
            return self.coords
        if not self._names_coords:
            return table.names[:2]
        raise MgwrsarError(
            f"coords names {self.coords!r}, but X has lost its column names. In a Pipeline, keep them with "
            "set_output(transform='pandas'); or give coords by position, as ('x0', 'x1')."
        )

    def _fit_automatically(self, formula: str, data: Any, coords: Any, control: dict[str, Any]) -> Result:
        """Fit `auto_gtwr` for new sites or for forecasts, since a regressor is always asked
        about other rows.
        """
        time = control.pop("Z", None)
        kind = "GD" if time is None else "GDT"
        refused = {
            "kernels": as_list(self.kernels) not in (["gauss"], ["gauss", "gauss"]),
            "control['Type']": {control.pop("Type", kind), control.pop("type", kind)} != {kind},
        }
        for argument, given in refused.items():
            if given:
                raise MgwrsarError(f"{argument} is not available for Model 'auto_gtwr'. Leave it out.")
        purpose: Literal["forecast", "new_sites"] = "forecast" if "horizon" in control else "new_sites"
        return auto_gtwr(
            formula, data, coords, time, purpose=purpose, fixed_vars=self.fixed_vars, control=control
        )

    def _fit(self, table: Table, coords: Any, y: Any, sample_weight: Any) -> Result:
        """Call the fitting function of the chosen model, and return its result."""
        model: Any = choice(self.Model, "Model", _MODELS)

        left, _, right = self.formula.rpartition("~")
        if left.strip() or (MODELS[model].by_term and self.H is not None):
            raise MgwrsarError(
                "formula takes only a right-hand side here, and a multiscale Model takes no H."
            )
        # scikit-learn pairs X with y by position.
        data = table.frame.assign(**{_RESPONSE: table.align(y, "y").array})
        control = dict(self.control or {})
        if sample_weight is not None:
            if "weights" in control:
                raise MgwrsarError("Give sample_weight or control['weights'], not both.")
            control["weights"] = np.asarray(sample_weight)
            if not control["weights"].any():
                raise MgwrsarError("sample_weight must contain at least one non-zero number.")
        if self.time is not None:
            if "Z" in control:
                raise MgwrsarError("Give time or control['Z'], not both.")
            control = ({} if "type" in control else {"Type": "GDT"}) | control | {"Z": self.time}
        shared = (f"{_RESPONSE} ~ {right.strip()}", data, coords, self.kernels)
        function = MODELS[model].function
        if function == "auto_gtwr":
            return self._fit_automatically(*shared[:3], control)
        if function == "multiscale_gwr":
            return multiscale_gwr(*shared, control, fixed_vars=self.fixed_vars)
        if function == "TDS_MGWR":
            return TDS_MGWR(*shared, control, Model=model, fixed_vars=self.fixed_vars)
        return MGWRSAR(*shared, self.H, control, fixed_vars=self.fixed_vars, Model=model)

    def predict(self, X: Any) -> Floats:
        """Return one prediction for each row of X."""
        _validation.check_is_fitted(self)
        return np.array(
            self.model_.predict(self._as_table(X, fitting=False).frame, method_pred=self.method_pred)
        )
