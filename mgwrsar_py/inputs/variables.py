"""The names in a formula, looked up in the table and in the caller's scope."""

from collections.abc import Mapping
from typing import Any

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula.design import Coding, own_functions
from mgwrsar_py.formula.evaluation import LITERALS, as_constant, look_up
from mgwrsar_py.formula.labels import Column
from mgwrsar_py.formula.terms import expand_formula
from mgwrsar_py.inputs.columns import read_column
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.times import is_temporal, read_seconds, read_times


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
    return Coding(source, dot, values, {name: f for name, f in found.items() if callable(f)})


def read_variables(coding: Coding, table: Table, with_response: bool) -> dict[str, Column]:
    """Copies of the columns that the formula reads. Dates count in days."""
    formula, columns = coding.formula, {}
    for variable in [formula.response, *formula.variables] if with_response else formula.variables:
        for node in variable.walk():
            if node.kind == "name" and node.value not in coding.values and node.value not in columns:
                series, name = table.column(node.value), f"Column {node.value!r}"
                if not is_temporal(series):
                    columns[node.value] = read_column(series, name)
                elif zone := coding.in_seconds.get(node.value):
                    columns[node.value] = read_seconds(series, zone)
                else:
                    columns[node.value] = read_times(series, name)[0]
    return columns
