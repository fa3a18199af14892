"""A call of R's as a call of ours, with the same values."""

import inspect
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import mgwrsar_py
from mgwrsar_py.errors import MgwrsarError
from r_compat.porting.running import ModelKey, Other, RCall

SEARCHES = ("search_bandwidths", "golden_search_bandwidth", "golden_search_2d_bandwidth")
PREDICT = "predict_mgwrsar"
_ROW_VECTORS = ("Z", "time", "weights")
_MATRICES = ("W", "D")
_QUIET = ("verbose", "show_progress")
# R's method passes them all on, given or not.
_PREDICT_DEFAULTS = {
    "type": "BPN",
    "maxobs": 4000,
    "beta_proj": False,
    "method_pred": "TP",
    "k_extra": 8,
    "exposant": 8,
}
_LONGEST_LITERAL = 12


@dataclass(eq=False)
class Data:
    """A table, an array or a sparse matrix that goes into a file. Of a table, only the `used` columns do."""

    name: str
    value: Any
    used: set[str] = field(default_factory=set)

    @property
    def needed(self) -> Any:
        """What the file holds."""
        if not isinstance(self.value, pd.DataFrame):
            return self.value
        return self.value[[name for name in self.value if name in self.used] or self.value.columns[:1]]


@dataclass(eq=False)
class Step:
    """A call of ours. Among its `arguments`, `Data` and other steps stand for their values.

    A `predict` has its model as the argument `model`.
    """

    name: str
    function: str
    arguments: dict[str, Any]

    @property
    def models(self) -> list["Step"]:
        """The steps whose results it takes."""
        return [value for value in self.arguments.values() if isinstance(value, Step)]


def _same(one: Any, other: Any) -> bool:
    if type(one) is not type(other) or one.shape != other.shape:
        return False
    if isinstance(one, pd.DataFrame):
        return one.equals(other)
    return (
        np.array_equal(one, other, equal_nan=True) if isinstance(one, np.ndarray) else not (one != other).nnz
    )


def _literal(value: Any) -> Any:
    """A short vector as plain Python, and one of length one as its item."""
    if isinstance(value, pd.Series):
        return {name: _literal(np.array([item])) for name, item in value.items()}
    items = [
        None if item is pd.NA else item for item in (value if isinstance(value, list) else value.tolist())
    ]
    items = [
        int(item) if isinstance(item, float) and item.is_integer() and abs(item) < 2**53 else item
        for item in items
    ]
    items = [None if item != item else item for item in items]
    return items[0] if len(items) == 1 else items


def _column_with(table: Data | None, values: Any) -> str | None:
    """The table's column that holds those numbers."""
    for name, column in table.value.items() if table else ():
        if column.dtype == float and np.array_equal(column, values, equal_nan=True):
            return str(name)
    return None


class Translator:
    """Keeps the data and the models that the calls share."""

    def __init__(self) -> None:
        self.data: list[Data] = []
        self.models: dict[str, Step] = {}

    def _stored(self, name: str, value: Any) -> Data:
        found = next((data for data in self.data if _same(data.value, value)), None)
        if found is None:
            self.data.append(found := Data(name, value))
        return found

    def _by_row(self, name: str, value: Any, table: Data | None) -> Any:
        """The names of the table's own columns where they hold the same, and otherwise an array."""
        matrix = np.asarray(value, float).reshape(len(value), -1)
        columns = [_column_with(table, column) for column in matrix.T]
        if table is None or None in columns:
            return self._stored(name, matrix[:, 0] if matrix.shape[1] == 1 else matrix)
        table.used.update(map(str, columns))
        return columns[0] if len(columns) == 1 else columns

    def _value(self, key: str, value: Any, name: str, table: Data | None) -> Any:
        if isinstance(value, Other):
            raise MgwrsarError(f"{key} is a {value.kind}, which has no counterpart here.")
        if isinstance(value, ModelKey):
            if value.key not in self.models:
                raise MgwrsarError("Its model was read from a file, was changed, or could not be mirrored.")
            return self.models[value.key]
        if isinstance(value, dict):
            return {
                inner: self._value(inner, item, inner, table)
                for inner, item in value.items()
                if inner not in _QUIET
            }
        if key in _MATRICES or hasattr(value, "nnz"):
            from scipy.sparse import csr_array

            return self._stored(name, csr_array(value) if key == "W" else np.asarray(value, float))
        if key.endswith("coords") or (key in _ROW_VECTORS and not isinstance(value, list)):
            return self._by_row(name, value, table)
        if key == "TP":
            return self._stored(name, np.asarray(value, float).ravel().astype(int) - 1)
        if isinstance(value, pd.DataFrame) or (
            isinstance(value, np.ndarray) and len(value) > _LONGEST_LITERAL
        ):
            return self._stored(name, np.asarray(value, float))
        return _literal(value.to_numpy() if isinstance(value, pd.Series) and key != "HF" else value)

    def _table(self, call: RCall) -> Data | None:
        key = "newdata" if call.function == PREDICT else "data"
        if key not in call.arguments:
            return None
        if not isinstance(call.arguments[key], pd.DataFrame):
            raise MgwrsarError(f"{key} is not a data frame.")
        return self._stored(call.sources.get(key) or key, call.arguments[key])

    def step(self, call: RCall) -> Step:
        """Ours, or an error that says why there is none."""
        table = self._table(call)
        arguments: dict[str, Any] = {
            key.replace(".", "_"): table
            if key in ("data", "newdata")
            else self._value(key, value, call.sources.get(key) or key, table)
            for key, value in call.arguments.items()
            if key not in _QUIET
        }
        function = call.function
        if function == PREDICT:
            arguments = _for_predict(arguments)
        elif function == "atds_gwr":
            function = "TDS_MGWR"
            arguments = {"kernels": "triangle"} | arguments | {"Model": "atds_gwr"}
        if arguments.get("control", {}).get("Type") == "T" and np.size(
            call.arguments.get("coords", ())
        ) == len(table.value if table else ()):
            arguments["control"].setdefault("Z", arguments.pop("coords"))
        if table is not None:
            formula = arguments.get("model", Step("", "", arguments)).arguments.get("formula", "")
            table.used |= _columns_in(str(formula), table.value)
        arguments = {
            key: value for key, value in arguments.items() if not (isinstance(value, dict) and not value)
        }
        return Step(call.name, "predict" if function == PREDICT else function, arguments)


def _columns_in(formula: str, table: pd.DataFrame) -> set[str]:
    words = {quoted or plain for quoted, plain in re.findall(r"`([^`]*)`|([\w.]+)", formula)}
    return set(table) if "." in words else words


def _for_predict(arguments: dict[str, Any]) -> dict[str, Any]:
    """Without R's defaults. R gives a GLM's link, and has a use for W only under a spatial lag."""
    fit = arguments["model"].arguments
    kept = {
        key: value
        for key, value in arguments.items()
        if key not in _PREDICT_DEFAULTS or value != _PREDICT_DEFAULTS[key]
    }
    is_lagged = "SAR" in str(fit.get("Model"))
    idle = ("h_w", "kernel_w") if "W" in kept else ()
    kept = {
        key: value
        for key, value in kept.items()
        if key not in (idle if is_lagged else ("W", "h_w", "kernel_w", "type"))
    }
    return kept | ({"type": "link"} if fit.get("control", {}).get("family", "gaussian") != "gaussian" else {})


def at_bandwidth(search: Step, name: str, sizes: list[float]) -> Step:
    """The fit of a search's model at a given bandwidth."""
    taken = inspect.signature(mgwrsar_py.MGWRSAR).parameters
    arguments = {key: value for key, value in search.arguments.items() if key in taken}
    return Step(name, "MGWRSAR", arguments | {"H": _literal(np.array(sizes))})


def takes_control(step: Step) -> bool:
    """Whether `compat` can be set in it."""
    return (
        step.function != "predict"
        and "control" in inspect.signature(getattr(mgwrsar_py, step.function)).parameters
    )
