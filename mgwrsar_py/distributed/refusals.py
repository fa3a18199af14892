"""Refuse the models and options that a fit on a Dask DataFrame cannot serve."""

from typing import Any

import numpy as np

from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.formula.design import Coding, own_functions
from mgwrsar_py.formula.evaluation import built_in
from mgwrsar_py.formula.transforms import LEARNING
from mgwrsar_py.inputs.control import INERT, ONLY_AT_DEFAULT, UNTYPED
from mgwrsar_py.inputs.distances import is_own_distance
from mgwrsar_py.inputs.places import names_given

_MODELS = ("GWR", "MGWR")
_KEYS = (
    *("Type", "Z", "adaptive", "alpha", "mix", "tau", "ksi", "distance", "SE", "criterion", "shrink"),
    *("exact", "executor", "ncore", UNTYPED, *INERT, *ONLY_AT_DEFAULT),
)
_OFF = {"degree": 0, "errors": "global", "family": "gaussian"}


def not_for_dask(what: str, advice: str = "Leave it out, or fit data.compute().") -> MgwrsarError:
    """Return the error for something that needs all the rows in one place."""
    return MgwrsarError(f"{what} is not available for a Dask DataFrame. {advice}")


def check_call(model: str, control: dict[str, Any], coords: Any) -> None:
    """Refuse the other models and options, by name."""
    if model not in _MODELS:
        raise not_for_dask(f"Model {model!r}", f"It takes {listing(_MODELS)}. Or fit data.compute().")
    for key, value in control.items():
        if key not in _KEYS and not (np.isscalar(value) and value == _OFF.get(key, False)):
            raise not_for_dask(f"control[{key!r}]")
    if is_own_distance(control.get("distance")):
        raise not_for_dask("A matrix or a function in control['distance']")
    if str(control.get("criterion")).startswith("CV"):
        raise not_for_dask(f"The criterion {control['criterion']!r}", "Use 'AICc', 'AIC' or 'BIC'.")
    for argument, value in (("coords", coords), ("control['Z']", control.get("Z"))):
        if value is not None and not names_given(value):
            raise MgwrsarError(f"With a Dask DataFrame, {argument} must name columns.")


def check_row_by_row(coding: Coding) -> None:
    """Refuse a formula with a function that may look at a whole column, since it would see only one
    partition.
    """
    nodes = (node for each in [coding.formula.response, *coding.formula.variables] for node in each.walk())
    called = {built_in(node.value) or "" for node in nodes if node.kind == "call"}
    if refused := sorted(called & set(LEARNING) - {"relevel"}) + own_functions(coding.formula):
        raise not_for_dask(f"{refused[0]}() in a formula", "Add that column to the data first.")
