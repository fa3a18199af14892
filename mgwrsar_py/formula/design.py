"""From a formula and its columns to R's design matrix, and the same coding for new rows.

What the fit learns from its data, such as the levels of a factor and the knots of a spline, is kept in a
`Coding`. New rows are coded by it, so that a prediction never depends on the rows beside it.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Floats, require_room, row_products
from mgwrsar_py.caching import cached_property
from mgwrsar_py.errors import MgwrsarError, UnusableRowsError, listing, warn
from mgwrsar_py.formula.column_type import ColumnType
from mgwrsar_py.formula.evaluation import Evaluator, built_in
from mgwrsar_py.formula.labels import LOGICAL, Column, Labels, look_alikes, to_labels
from mgwrsar_py.formula.syntax import Node, quote_reserved
from mgwrsar_py.formula.terms import MOST_COLUMNS, Formula, expand_formula, too_wide
from mgwrsar_py.formula.values import State

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Coding:
    """All that is needed to turn a table into the columns of the design.

    Attributes:
        source: The formula, as the user wrote it.
        dot: The columns of the table that `.` stands for.
        values: The constants that the formula takes from the caller's scope.
        functions: The functions that it takes from there.
        states: What each transform learnt from the data, such as its knots.
        levels: The levels of each factor.
        ordered: The factors that are ordered, and so have polynomial contrasts.
        names: The name of each column of the design.
        terms: The term to which each column belongs.
        drops_intercept: Whether site or period effects have absorbed the intercept. Its column is then
            left out, and the contrasts stay as they were.
        in_seconds: The columns of dates that count in seconds, each with its zone. A model that came from
            R has them, since POSIXct counts so.
        types: How each column of the table is read.
        dialect: The version of the built-in transforms. A saved model keeps the one it was fitted with.
    """

    source: str
    dot: tuple[str, ...]
    values: dict[str, Any]
    functions: dict[str, Callable[..., Any]]
    states: dict[str, State] = field(default_factory=dict)
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    ordered: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    drops_intercept: bool = False
    in_seconds: dict[str, str] = field(default_factory=dict)
    types: dict[str, ColumnType] = field(default_factory=dict)
    dialect: int = 1

    @cached_property
    def formula(self) -> Formula:
        """The expanded formula."""
        return expand_formula(self.source, self.dot)

    @property
    def intercept(self) -> bool:
        """Whether the first column of the design is an intercept."""
        return self.formula.intercept and not self.drops_intercept


def own_functions(formula: Formula) -> list[str]:
    """Return the names of the functions that the formula calls and that are not built in."""
    nodes = (node for variable in [formula.response, *formula.variables] for node in variable.walk())
    return sorted({node.value for node in nodes if node.kind == "call" and not built_in(node.value)})


def _checked(node: Node, value: Column, index: "pd.Index[Any]") -> Column:
    """Return the values of a variable, or refuse the rows in which they are infinite or undefined."""
    if isinstance(value, Labels):
        bad = value.codes < 0
    else:
        bad = ~np.asarray((np.abs(value) < 1e100).reshape(len(index), -1).all(axis=1))
    if bad.any():
        raise UnusableRowsError(
            f"The term {node} is infinite, undefined or beyond 1e100 in {bad.sum()} rows, first those "
            f"labelled {listing(index[bad][:5])}. Correct or drop them, or change the term.",
            f"{node} is infinite or undefined",
            bad,
        )
    return value


def _learn_levels(node: Node, labels: Labels) -> tuple[str, ...]:
    """Return the levels that a factor has in the data. It needs two, and levels that look alike warn."""
    if labels.misreading:
        raise MgwrsarError(labels.misreading)
    levels = labels.without_unused().levels
    if len(levels) < 2:
        raise MgwrsarError(f"The term {node} has the single level {levels[0]!r}. Remove it.")
    if alike := look_alikes(levels):
        warn(
            f"The levels {listing(alike)} of {node} look alike, but count apart. Merge them if they are one."
        )
    return levels


def _recode(node: Node, value: Column, levels: tuple[str, ...] | None) -> Column:
    """Return a variable of new rows under the fit's `levels`, which are None if it was numeric there."""
    if levels is None:
        if isinstance(value, Labels):
            raise MgwrsarError(value.misreading or f"{node} was numeric in the fit, but now holds labels.")
        return value
    if not isinstance(value, Labels):
        value = to_labels(value != 0 if levels == LOGICAL and np.isin(value, (0, 1)).all() else value)
    recoded = value.with_levels(levels)
    if (recoded.codes < 0).any():
        raise UnusableRowsError(
            f"{node} has the level {listing(np.unique(value.text[recoded.codes < 0]))}, which the fit "
            f"did not see; it knows {listing(levels, 10)}. Recode or drop those rows.",
            f"{node} has a level that the fit did not see",
            recoded.codes < 0,
        )
    return recoded


def _coding_matrix(labels: Labels, contrasts: bool, ordered: bool) -> tuple[Floats, list[str]]:
    """Return the matrix that codes a factor, and the ending that each column adds to the factor's name.

    The matrix has a row for each level. With `contrasts` it has one column fewer than that: the first level
    is the reference, or, for an `ordered` factor, the columns are orthogonal polynomials.
    """
    count = len(labels.levels)
    if not (contrasts and ordered):
        return np.eye(count)[:, int(contrasts) :], list(labels.levels[contrasts:])
    from formulaic.transforms.contrasts import PolyContrasts

    coding = PolyContrasts().get_coding_matrix(list(range(count)))
    return np.array(coding, float), list(coding.columns)


def _suffixes(value: Column, contrasts: bool, ordered: bool) -> list[str]:
    """Return the ending that each of a variable's columns adds to its name: a level, a number or nothing."""
    if isinstance(value, Labels):
        return _coding_matrix(value, contrasts, ordered)[1]
    return [""] if value[0].size == 1 else [str(k + 1) for k in range(value[0].size)]


def _block(value: Column, contrasts: bool, ordered: bool) -> Floats:
    """Return the columns of one variable, with a factor coded as numbers."""
    if isinstance(value, Labels):
        return _coding_matrix(value, contrasts, ordered)[0][value.codes]
    return value.reshape(len(value), -1)


def _contrast_flags(formula: Formula, coding: Coding) -> list[list[bool]]:
    """Say, for each variable of each term, whether it is coded by contrasts and so loses a column.

    R's rule is that it does if the term without that variable, its margin, is already in the model. If there
    is no intercept, the first factor keeps all of its levels.
    """
    flags = []
    needs_constant = not formula.intercept
    for position, term in enumerate(formula.terms):
        row = []
        for node in term:
            margin = set(term) - {node}
            drops = not margin or any(margin <= set(other) for other in formula.terms[:position])
            if needs_constant and str(node) in coding.levels:
                drops = needs_constant = False
            row.append(drops)
        flags.append(row)
    return flags


def _named(coding: Coding, values: dict[Node, Column]) -> Coding:
    """Return the coding with the name and the term of each column. No column is built yet."""
    formula = coding.formula
    names = [INTERCEPT] if coding.intercept else []
    terms = names.copy()
    for term, flags in zip(formula.terms, _contrast_flags(formula, coding), strict=True):
        label = ":".join(map(str, term))
        widths = [
            len(value.levels) - drops if isinstance(value := values[node], Labels) else value[0].size
            for node, drops in zip(term, flags, strict=True)
        ]
        if (total := len(names) + math.prod(widths)) > MOST_COLUMNS:
            raise too_wide(f"The term {label}", total)
        labels = [""]
        for node, drops in zip(term, flags, strict=True):
            parts = [
                quote_reserved(node) + end
                for end in _suffixes(values[node], drops, str(node) in coding.ordered)
            ]
            labels = [f"{left}:{part}" if left else part for part in parts for left in labels]
        names += labels
        terms += [label] * len(labels)
    return replace(coding, names=tuple(names), terms=tuple(terms))


def _assemble(coding: Coding, values: dict[Node, Column], size: int) -> Floats:
    """Return the design matrix. The columns of a term are all products of the columns of its variables."""
    formula = coding.formula
    width = len(coding.names)
    require_room(f"A design of {size:,} rows by {width} columns", size * width, "Use fewer columns.")
    blocks = [np.ones((size, int(coding.intercept)))]
    for term, flags in zip(formula.terms, _contrast_flags(formula, coding), strict=True):
        product = np.ones((size, 1))
        for node, drops in zip(term, flags, strict=True):
            product = row_products(_block(values[node], drops, str(node) in coding.ordered), product)
        blocks.append(product)
    return np.hstack(blocks)


def evaluated(
    coding: Coding, nodes: list[Node], columns: dict[str, Column], index: "pd.Index[Any]"
) -> dict[Node, Column]:
    """Return the value of each of the variables `nodes`, and refuse any that is infinite or undefined."""
    evaluator = Evaluator(columns, len(index), coding.values, coding.functions, coding.states, coding.dialect)
    return {node: _checked(node, evaluator.variable(node), index) for node in nodes}


def _offset(formula: Formula, values: dict[Node, Column], size: int) -> Floats:
    """Return the sum of the formula's offsets, which is 0 if it has none."""
    if wide := [node for node in formula.offsets if np.size(values[node]) != size]:  # type: ignore[arg-type]
        raise MgwrsarError(f"The term {wide[0]} must be one column.")
    return sum((np.reshape(values[node], size) for node in formula.offsets), np.zeros(size))  # type: ignore[arg-type]


def fit_design(
    coding: Coding, columns: dict[str, Column], index: "pd.Index[Any]", check: Callable[[Coding, int], None]
) -> tuple[Coding, Column, Floats, Floats]:
    """Learn the coding from complete rows, and return it with the response, the design and the offset.

    `check` may refuse the columns for that many rows, before they take any memory.
    """
    formula = coding.formula
    if any(
        node.value == "cbind" and node.kind == "call"
        for variable in formula.variables
        for node in variable.walk()
    ):
        raise MgwrsarError("cbind() serves only as the response. Write its columns as separate terms.")
    values = evaluated(coding, [formula.response, *formula.variables], columns, index)
    response = values.pop(formula.response)
    factors = {node: value for node, value in values.items() if isinstance(value, Labels)}
    levels = {str(node): _learn_levels(node, value) for node, value in factors.items()}
    ordered = tuple(str(node) for node, value in factors.items() if value.ordered)
    coding = replace(coding, levels=levels, ordered=ordered)
    values |= {node: value.without_unused() for node, value in factors.items()}
    coding = _named(coding, values)
    if not coding.names:
        raise MgwrsarError(f"formula {coding.source!r} has no term to fit. Add one.")
    check(coding, len(index))
    return coding, response, _assemble(coding, values, len(index)), _offset(formula, values, len(index))


def knows_levels(coding: Coding, columns: dict[str, Column], index: "pd.Index[Any]") -> Flags:
    """Mark the rows whose factors have only levels that the fit saw."""
    factors = [node for node in coding.formula.variables if str(node) in coding.levels]
    known = np.ones(len(index), bool)
    for node, value in evaluated(
        replace(coding, states=copy.deepcopy(coding.states)), factors, columns, index
    ).items():
        if isinstance(value, Labels):
            known &= value.with_levels(coding.levels[str(node)]).codes >= 0
    return known


def new_design(coding: Coding, columns: dict[str, Column], index: "pd.Index[Any]") -> tuple[Floats, Floats]:
    """Return the design and the offset of complete new rows, under the fit's coding."""
    if not len(index):
        return np.empty((0, len(coding.names))), np.empty(0)
    formula = coding.formula
    unchanged = replace(coding, states=copy.deepcopy(coding.states))
    try:
        values = evaluated(unchanged, formula.variables, columns, index)
        values = {node: _recode(node, value, coding.levels.get(str(node))) for node, value in values.items()}
    except UnusableRowsError as error:
        error.labels = index[error.rows]
        raise
    return _assemble(coding, values, len(index)), _offset(formula, values, len(index))
