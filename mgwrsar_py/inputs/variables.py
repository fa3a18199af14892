"""Look up the names in a formula: in the table, and among the caller's own functions and constants."""

import contextlib
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

from mgwrsar_py.errors import MgwrsarError, calling_frame
from mgwrsar_py.formula.design import Coding, own_functions
from mgwrsar_py.formula.evaluation import LITERALS, as_constant, look_up
from mgwrsar_py.formula.labels import Column
from mgwrsar_py.formula.terms import Formula, expand_formula
from mgwrsar_py.formula.transforms import DIALECT, FACTOR_MAKERS
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.times import is_temporal, read_seconds
from mgwrsar_py.inputs.typed_columns import read_again, read_first

_remembered: ContextVar[dict[str, Any] | None] = ContextVar("remembered scope", default=None)


def formula_scope() -> Mapping[str, Any]:
    """Return the names that the user's calling code can see, with any remembered ones in front."""
    caller = calling_frame()[0]
    return ChainMap(_remembered.get() or {}, dict(caller.f_locals), caller.f_globals)


@contextlib.contextmanager
def remembered_scope(names: dict[str, Any]) -> Iterator[None]:
    """Let formulas see those names within the `with` block.

    A scikit-learn estimator needs this, since it is fitted far from where its formula was written.
    """
    token = _remembered.set(names)
    try:
        yield
    finally:
        _remembered.reset(token)


def start_coding(source: Any, table: Table, reserved: set[str], scope: Mapping[str, Any]) -> Coding:
    """Return a coding that has found the formula's names, but has not yet learnt anything from the data.

    In the formula, `.` stands for the columns that are not `reserved`.
    """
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
    """Return the names of the columns that the formula makes a factor of, or compares with text."""
    found = set()
    for node in (node for variable in [formula.response, *formula.variables] for node in variable.walk()):
        compared = node.kind == "operator" and any(part.kind == "text" for part in node.walk())
        if compared or (node.kind == "call" and node.value in FACTOR_MAKERS):
            found |= {child.value for child in node.children if child.kind == "name"}
    return found


def column_names(coding: Coding, with_response: bool) -> list[str]:
    """Return the names of the columns that the formula reads, in its order."""
    formula = coding.formula
    variables = [formula.response, *formula.variables] if with_response else formula.variables
    names = (node.value for variable in variables for node in variable.walk() if node.kind == "name")
    return [name for name in dict.fromkeys(names) if name not in coding.values]


def read_variables(coding: Coding, table: Table, with_response: bool) -> tuple[dict[str, Column], Coding]:
    """Return copies of the columns that the formula reads, and the coding with their types.

    Dates count in days.
    """
    used_as_labels = _used_as_labels(coding.formula)
    columns: dict[str, Column] = {}
    types = dict(coding.types)
    for name in column_names(coding, with_response):
        series = table.column(name)
        label = f"Column {name!r}"
        if name in coding.in_seconds and is_temporal(series):
            columns[name] = read_seconds(series, coding.in_seconds[name])
        elif name in types:
            columns[name], types[name] = read_again(series, label, types[name], name in used_as_labels)
        else:
            columns[name], types[name] = read_first(series, label, name in used_as_labels)
    return columns, replace(coding, types=types)
