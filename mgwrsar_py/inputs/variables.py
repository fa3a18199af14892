"""The names in a formula, looked up in the table and in the caller's scope."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula.design import Coding, own_functions
from mgwrsar_py.formula.dialects import DIALECT
from mgwrsar_py.formula.evaluation import LITERALS, as_constant, look_up
from mgwrsar_py.formula.labels import Column, Labels, to_labels
from mgwrsar_py.formula.terms import Formula, expand_formula
from mgwrsar_py.formula.transforms import FACTOR_MAKERS
from mgwrsar_py.inputs.columns import read_column
from mgwrsar_py.inputs.readings import only_reading
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.times import is_temporal, read_seconds, read_times

_EXACT_INTEGERS = 2**53  # from here on, doubles merge neighbouring integers


def start_coding(source: Any, table: Table, reserved: set[str], scope: Mapping[str, Any]) -> Coding:
    """Resolve the formula's names. `.` stands for the columns that are not `reserved`."""
    if not isinstance(source, str):
        raise MgwrsarError(f"formula must be text such as 'y ~ x1 + x2'; received {source!r:.80}.")
    dot = tuple(name for name in table.names if name not in reserved)
    formula = expand_formula(source, dot)
    found = {name: look_up(name, scope) for name in own_functions(formula)}
    values: dict[str, Any] = {}
    for variable in (formula.response, *formula.variables):
        # Only a function's arguments may come from the caller: a term is always a column.
        for node in list(variable.walk())[1:]:
            if node.kind == "name" and node.value not in table:
                value = LITERALS.get(node.value, as_constant(scope.get(node.value)))
                values |= {} if value is None else {node.value: value}
    return Coding(source, dot, values, {name: f for name, f in found.items() if callable(f)}, dialect=DIALECT)


def _used_as_labels(formula: Formula) -> set[str]:
    """The columns that the formula makes a factor of, or compares with text."""
    found = set()
    for node in (node for variable in [formula.response, *formula.variables] for node in variable.walk()):
        compared = node.kind == "operator" and any(part.kind == "text" for part in node.walk())
        if compared or (node.kind == "call" and node.value in FACTOR_MAKERS):
            found |= {child.value for child in node.children if child.kind == "name"}
    return found


def _read(coding: Coding, name: str, series: "pd.Series[Any]", as_labels: bool) -> Column:
    label = f"Column {name!r}"
    if is_temporal(series):
        zone = coding.in_seconds.get(name)
        return read_seconds(series, zone) if zone else read_times(series, label)[0]
    column = read_column(series, label)
    if not isinstance(column, Labels):
        if (
            as_labels
            and (np.abs(column) >= _EXACT_INTEGERS).any()
            and pd.api.types.infer_dtype(series) == "integer"
        ):
            return replace(
                to_labels(series.astype(object)), misreading=f"{label} holds integers too large for a double."
            )
        return column
    reading = (
        column.misreading
        and not as_labels
        and only_reading(series, label, True, coding.readings.get(name, ""))
    )
    if not reading:
        return column
    coding.readings.setdefault(name, reading.how)
    return _read(coding, name, reading.values, as_labels)


def read_variables(coding: Coding, table: Table, with_response: bool) -> dict[str, Column]:
    """Copies of the columns that the formula reads. Dates count in days."""
    formula = coding.formula
    columns = {}
    labels = _used_as_labels(formula)
    if not with_response:  # only a fit records how it read text
        coding = replace(coding, readings=dict(coding.readings))
    for variable in [formula.response, *formula.variables] if with_response else formula.variables:
        for node in variable.walk():
            if node.kind == "name" and node.value not in coding.values and node.value not in columns:
                columns[node.value] = _read(
                    coding, node.value, table.column(node.value), node.value in labels
                )
    return columns
