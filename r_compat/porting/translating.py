"""Translate a call of R's into a call of ours, with the same values."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs import older_names
from r_compat import distances
from r_compat.porting.running import RCall
from r_compat.porting.values import ModelKey, Other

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
_BANDWIDTHS = ("H", "Ht", "HF", "H0")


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


@dataclass(frozen=True)
class Distance:
    """A distance in `r_compat.distances`: the function of that name, or what it makes of the `arguments`."""

    name: str
    arguments: tuple[Any, ...] = ()

    def made(self, values: list[Any]) -> Any:
        """Return the function, given the values of the arguments."""
        function = getattr(distances, self.name)
        return function(*values) if values else function


@dataclass(eq=False)
class Step:
    """A call of ours. Among its `arguments`, `Data` and `Part` stand for their values.

    A `predict` has its model as the argument `model`. `settings` are the choices that R made in the same
    call, as `as_in_r.py` describes them. `remarks` become comments in the written script, which goes
    on after a step that `may_stop`.
    """

    name: str
    function: str
    arguments: dict[str, Any]
    settings: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    may_stop: bool = False

    @property
    def is_method(self) -> bool:
        """Whether it is a method of its argument `model`."""
        return self.function in ("predict", "coefficients_at")

    @property
    def models(self) -> list["Part"]:
        """The models that it takes."""
        parts = [(key, value) for key, value in self.arguments.items() if isinstance(value, Part)]
        return [part for key, part in parts if key not in _BANDWIDTHS]

    @property
    def result(self) -> "Part":
        """The model or the predictions, as a part of the value that the call returns."""
        if self.function in SEARCHES:
            return Part(self, ("best_model",))
        return Part(self, ("Y_predicted",) if self.arguments.get("beta_proj") else ())


@dataclass(frozen=True)
class Part:
    """The value of an earlier step, or the attribute of it that `path` leads to."""

    step: Step
    path: tuple[str, ...] = ()

    def then(self, attribute: str) -> "Part":
        """Return an attribute of this part."""
        return Part(self.step, (*self.path, attribute))


def _same(one: Any, other: Any) -> bool:
    """Say whether two tables, arrays or sparse matrices hold the same values."""
    if type(one) is not type(other) or one.shape != other.shape:
        return False
    if isinstance(one, pd.DataFrame):
        return one.equals(other)
    return (
        np.array_equal(one, other, equal_nan=True) if isinstance(one, np.ndarray) else not (one != other).nnz
    )


def _literal(value: Any) -> Any:
    """Return a short vector as plain Python values. A vector of length one becomes its item."""
    if isinstance(value, pd.Series):
        return {name: _literal(np.array([item])) for name, item in value.items()}

    def plain(item: Any) -> Any:
        if item is pd.NA or item != item:
            return None
        is_whole = isinstance(item, float) and item.is_integer() and abs(item) < 2**53
        return int(item) if is_whole else item

    items = [plain(item) for item in (value if isinstance(value, list) else value.tolist())]
    return items[0] if len(items) == 1 else items


def column_with(table: Data | None, values: Any) -> str | None:
    """Return the name of the table's column that holds exactly those numbers, or None."""
    for name, column in table.value.items() if table else ():
        if column.dtype == float and np.array_equal(column, values, equal_nan=True):
            return str(name)
    return None


class Translator:
    """Translates the calls of one script, and keeps the data and the results that they share."""

    def __init__(self) -> None:
        self.data: list[Data] = []
        self.results: dict[str, Part] = {}
        self._searches: list[tuple[RCall, Step]] = []

    def remember(self, call: RCall, step: Step) -> None:
        """Let later calls refer to the result of this one."""
        if call.key is not None:
            self.results[call.key] = step.result
        if call.function in (*SEARCHES, "multiscale_gwr", "TDS_MGWR"):
            self._searches.append((call, step))

    def found_by_search(self, call: RCall, sizes: Any) -> Part | None:
        """Return the bandwidth of the latest search that gave these sizes to this call, if one did.

        A round number may equal a search's result by chance, so it counts only if the script computed the
        call's arguments from that search.
        """
        is_round = all(float(f"{size:.6g}") == size for size in sizes)
        for search, step in reversed(self._searches):
            for slot in ("H", "Ht"):
                is_equal = np.array_equal(search.fields.get(slot, ()), sizes)
                if is_equal and (search.name in call.origins or not is_round):
                    return step.result.then(slot)
        return None

    def _with_searched_bandwidths(self, call: RCall, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments, with a reference in place of each bandwidth that a search found."""
        linked = dict(arguments)
        for key, value in arguments.items():
            if key.startswith("control") and isinstance(value, dict):
                linked[key] = self._with_searched_bandwidths(call, value)
            if key not in _BANDWIDTHS:
                continue
            sizes = list(value.values()) if isinstance(value, dict) else np.ravel(value).tolist()
            if not all(isinstance(size, int | float) for size in sizes):
                continue
            if whole := self.found_by_search(call, sizes):
                linked[key] = whole
            elif isinstance(value, list):
                linked[key] = [self.found_by_search(call, [size]) or size for size in sizes]
        return linked

    def stored(self, name: str, value: Any) -> Data:
        """Return the file that holds this value. Equal values share one."""
        found = next((data for data in self.data if _same(data.value, value)), None)
        if found is None:
            self.data.append(found := Data(name, value))
        return found

    def by_row(self, name: str, value: Any, table: Data | None) -> Any:
        """Return values given row by row as the names of the table's columns that hold them, or else as a
        file.
        """
        matrix = np.asarray(value, float).reshape(len(value), -1)
        columns = [column_with(table, column) for column in matrix.T]
        if table is None or None in columns:
            return self.stored(name, matrix[:, 0] if matrix.shape[1] == 1 else matrix)
        table.used.update(map(str, columns))
        return columns[0] if len(columns) == 1 else columns

    def _value(self, key: str, value: Any, name: str, table: Data | None) -> Any:
        """Return our form of R's argument `key`. If it must go into a file, that is called `name`."""
        if isinstance(value, Other):
            raise MgwrsarError(f"{key} is a {value.kind}, which has no counterpart here.")
        if isinstance(value, ModelKey):
            if value.key not in self.results:
                raise MgwrsarError("Its model was read from a file, was changed, or could not be mirrored.")
            return self.results[value.key]
        if isinstance(value, dict):
            return {
                inner: self._value(inner, item, inner, table)
                for inner, item in value.items()
                if inner not in _QUIET
            }
        if key in _MATRICES or hasattr(value, "nnz"):
            from scipy.sparse import csr_array

            return self.stored(name, csr_array(value) if key == "W" else np.asarray(value, float))
        if key.endswith("coords") or (key in _ROW_VECTORS and not isinstance(value, list)):
            return self.by_row(name, value, table)
        if key == "TP":
            return self.stored(name, np.asarray(value, float).ravel().astype(int) - 1)
        if isinstance(value, pd.DataFrame) or (
            isinstance(value, np.ndarray) and len(value) > _LONGEST_LITERAL
        ):
            return self.stored(name, np.asarray(value, float))
        return _literal(value.to_numpy() if isinstance(value, pd.Series) and key != "HF" else value)

    def _table(self, call: RCall) -> Data | None:
        """Return the file of the call's data or new data, or None if it has neither."""
        key = "newdata" if call.function == PREDICT else "data"
        if key not in call.arguments:
            return None
        if not isinstance(call.arguments[key], pd.DataFrame):
            raise MgwrsarError(f"{key} is not a data frame.")
        return self.stored(call.sources.get(key) or key, call.arguments[key])

    def step(self, call: RCall) -> Step:
        """Return our call, or raise an error that says why there is none."""
        if call.function in older_names.FUNCTIONS and call.function != PREDICT:
            raise MgwrsarError(older_names.replacement(call.function))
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
            arguments = _for_predict(arguments, call.fields.get("method", [None])[0])
        elif function == "atds_gwr":
            function = "TDS_MGWR"
            arguments = {"kernels": "triangle"} | arguments | {"Model": "atds_gwr"}

        # A model in time alone may be given its time as `coords`.
        has_one_coordinate = np.size(call.arguments.get("coords", ())) == len(table.value if table else ())
        if arguments.get("control", {}).get("Type") == "T" and has_one_coordinate:
            arguments["control"].setdefault("Z", arguments.pop("coords"))
        if table is not None:
            fit = arguments["model"].step.arguments if function == PREDICT else arguments
            table.used |= columns_in(str(fit.get("formula", "")), table.value)
        arguments = {
            key: value for key, value in arguments.items() if not (isinstance(value, dict) and not value)
        }
        linked = self._with_searched_bandwidths(call, arguments)
        step = Step(call.name, "predict" if function == PREDICT else function, linked)
        upstream = [search.name for search, _ in self._searches if search.name in call.origins]
        if upstream and isinstance(linked.get("H"), int | float):
            step.remarks.append(
                f"R may have worked this H out from {upstream[-1]}. On new data, do the same."
            )
        asked = call.arguments.get("method_pred", ["TP"])[0]
        if linked.get("method_pred", asked) != asked:
            step.remarks.append(f"R switched method_pred from {asked} to {linked['method_pred']}.")
        return step


def columns_in(formula: str, table: pd.DataFrame) -> set[str]:
    """Return the words of a formula that may name columns. With a dot, they are all the table's columns."""
    words = {quoted or plain for quoted, plain in re.findall(r"`([^`]*)`|([\w.]+)", formula)}
    return set(table) if "." in words else words


def _for_predict(arguments: dict[str, Any], method_used: str | None) -> dict[str, Any]:
    """Return the arguments without R's defaults, and with the method that R really used.

    R predicts a GLM's link, and has a use for W only under a spatial lag.
    """
    fit = arguments["model"].step.arguments
    if method_used and fit.get("Model") not in ("OLS", "SAR"):
        arguments = arguments | {"method_pred": method_used}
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
