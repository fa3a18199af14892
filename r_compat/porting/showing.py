"""Translate what a script shows of its models: summaries, plots, slots and measures of error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from r_compat.porting.running import Figure, RCall
from r_compat.porting.translating import SEARCHES, Data, Part, Translator, column_with

SHOWING_CALLS = ("summary", "plot.mgwrsar", "plot_effect")
_PLOTS = ("coef", "B_coef", "t_coef", "residuals", "fitted")
_SLOTS = ("Betac", "se", "tS", "edf", "SSR", "RMSE", "CV", "AIC", "AICc", "BIC", "R2", "R2_adj", "H", "Ht")
_BY_ROW = ("fit", "residuals", "Y")
_OPERATORS = {"+": "+", "-": "-", "*": "*", "/": "/", "^": "**"}


class _Untranslatable(Exception):
    """An expression uses something that the ported script does not have."""


@dataclass(frozen=True)
class Shown:
    """A Python expression whose value the script prints, or saves as a picture if it has a `picture` name.

    The expression is `template`, with the source of each of the `values` in place of a pair of braces.
    """

    template: str
    values: tuple[Any, ...]
    picture: str = ""


def shown_by_call(call: RCall, translator: Translator) -> Shown | None:
    """Return our form of a call to `summary`, `plot` or `plot_effect`, if its model was ported."""
    given = next((value for value in call.arguments.values() if hasattr(value, "key")), None)
    model = translator.results.get(getattr(given, "key", ""))
    if model is None:
        return None
    if call.function == "summary":
        return Shown("{}.summary()", (model,))
    if call.function == "plot_effect":
        return Shown("gw.plot_effect({})", (model,), f"{model.step.name}_effects")
    kind = call.arguments.get("type", ["coef"])[0]
    term = call.arguments.get("var", [None])[0]
    if kind not in _PLOTS:
        return None
    if term is None or not kind.endswith("coef"):
        return Shown("{}.plot({})", (model, kind), f"{model.step.name}_{kind}")
    return Shown("{}.plot({}, {})", (model, kind, term), f"{model.step.name}_{kind}_{term}")


def _slot(tree: dict[str, Any], translator: Translator) -> Part:
    """Return the part of a ported model that stands for one slot of R's."""
    model = translator.results.get(tree["model"])
    if model is not None and tree["slot"] in (*_SLOTS, *_BY_ROW):
        return model.then(tree["slot"])
    if model is not None and tree["slot"] in ("minimum", "objective") and model.step.function in SEARCHES:
        return Part(model.step, (tree["slot"],))
    raise _Untranslatable


def _vector(values: list[float], translator: Translator) -> Shown:
    """Return the expression for a vector of observed values: a column of one of the script's tables, or a new
    file.
    """
    if len(values) == 1:
        return Shown("{}", (int(values[0]) if float(values[0]).is_integer() else values[0],))
    for table in translator.data:
        if hasattr(table.value, "columns") and (column := column_with(table, values)):
            table.used.add(column)
            return Shown("{}[{}]", (table, column))
    observed: Data = translator.stored("observed", np.array(values, float))
    return Shown("{}", (observed,))


def _expression(tree: dict[str, Any], translator: Translator) -> Shown:
    """Return a tree of R's arithmetic as a Python expression."""
    if "slot" in tree:
        return Shown("{}", (_slot(tree, translator),))
    if "key" in tree:
        prediction = translator.results.get(tree["key"])
        return Shown("{}", (prediction,)) if prediction else _vector(tree["values"], translator)
    operation = tree["operation"]
    operands = [_expression(branch, translator) for branch in tree["of"]]
    values = tuple(value for operand in operands for value in operand.values)
    templates = [operand.template for operand in operands]
    if operation in _OPERATORS:
        sign = _OPERATORS[operation]
        return Shown(f" {sign} ".join(templates) if len(templates) == 2 else sign + templates[0], values)
    if len(templates) != 1:
        raise _Untranslatable
    return Shown(f"({templates[0]})" if operation == "(" else f"np.{operation}({templates[0]})", values)


def _results_in(tree: dict[str, Any], translator: Translator) -> bool:
    """Say whether a tree of arithmetic uses a model or a prediction that was ported."""
    if "of" in tree:
        return any(_results_in(branch, translator) for branch in tree["of"])
    return tree.get("model", tree.get("key")) in translator.results


def shown_by_figure(figure: Figure, translator: Translator) -> Shown | None:
    """Return our form of a figure, labelled as in R, if it was computed from a ported model or prediction."""
    if not _results_in(figure.tree, translator):
        return None
    try:
        expression = _expression(figure.tree, translator)
    except _Untranslatable:
        return None
    return Shown("{}, " + expression.template, (f"{figure.label}:", *expression.values))
