"""Find the columns of the design that an argument, such as `fixed_vars`, picks by name."""

from typing import Any

import numpy as np

from mgwrsar_py.arrays import Ints
from mgwrsar_py.errors import MgwrsarError, unknown, warn
from mgwrsar_py.formula.design import INTERCEPT, Coding
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.scalars import as_list
from mgwrsar_py.models.catalogue import ModelSpec


def columns_named(name: Any, context: Context | Coding, argument: str) -> list[int]:
    """Return the positions of the coefficients that a name selects: one column, or all those of a term."""

    def bare(text: str) -> str:
        return text.replace("`", "").replace(" ", "")

    wanted = INTERCEPT if name == "(Intercept)" else str(name)
    for spell in (str, bare):
        for labels in (context.names, context.terms):
            if found := [k for k, label in enumerate(labels) if spell(label) == spell(wanted)]:
                return found
    raise unknown(f"name in {argument}:", name, dict.fromkeys([*context.names, *context.terms]))


def constant_columns(fixed_vars: Any, spec: ModelSpec, context: Context) -> Ints:
    """Return the positions of the coefficients that the model holds constant, in the user's order."""
    names = [] if fixed_vars is None else as_list(fixed_vars)
    chosen = list(dict.fromkeys(k for name in names for k in columns_named(name, context, "fixed_vars")))
    width = len(context.coding.names)
    model = spec.name
    if width in chosen:
        raise MgwrsarError("fixed_vars cannot hold 'lambda': the Model's name says whether it varies.")
    if spec.constant == "all":
        chosen = list(range(width))
    elif spec.constant == "named" and not chosen:
        raise MgwrsarError(f"Model {model!r} needs fixed_vars: name the terms to hold constant.")
    elif spec.constant == "named" and len(chosen) == width:
        raise MgwrsarError(f"fixed_vars holds every term, so nothing varies in Model {model!r}. Use 'OLS'.")
    elif spec.constant == "none" and chosen:
        advice = f"The mixed Model {spec.mixed_form!r} uses it." if spec.mixed_form else "Leave it out."
        warn(f"fixed_vars has no part in Model {model!r}, as in R. {advice}")
        chosen = []
    if spec.lag == "constant":
        chosen.append(width)
    return np.array(chosen, np.int64)
