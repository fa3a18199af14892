"""`from_r`: a model that mgwrsar fitted, as a `Result`."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py import Result
from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.formula.column_type import ColumnType
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.by_term import read_templates
from mgwrsar_py.inputs.control import COMPATS, read_control
from mgwrsar_py.inputs.kernels import read_bandwidth
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import choice
from mgwrsar_py.models.catalogue import MODELS, OPTIONAL_KEYS, ModelSpec, fitted_by
from mgwrsar_py.record import Record
from r_compat import backends
from r_compat.session import call_r, is_r_object

_NO_RUNGS = (
    "An mgwrsar object holds only the last bandwidths of an adaptive top-down fit, so method_pred='TP' "
    "differs from the original model's. Use 'model' or 'shepard'."
)


def _family(found: dict[str, Any]) -> str:
    """Return the family of one of R's models. mgwrsar does not keep it, but the fitted values
    show the link.
    """
    if "family" in found:
        return str(found["family"][0])
    link = (found["X"] * found["beta"]).sum(axis=1)
    for family in ("gaussian", "binomial"):
        if np.allclose(FAMILIES[family].mean(link), found["fit"]):
            return family
    warn("mgwrsar fitted this Poisson model by least squares, so its coefficients are wrong. Refit it here.")
    return "poisson"


def _control(found: dict[str, Any], spec: ModelSpec) -> dict[str, Any]:
    """Return the `control` under which R's model was fitted, as far as its slots show it."""
    size = len(found["Y"])
    kind = found.get("Type", [""])[0] or "GD"
    # An object from `to_r` says which conventions it follows.
    control = {
        "Type": kind,
        "compat": found.get("compat", COMPATS)[0] or None,
        "Z": found.get("Z"),
        "isgcv": found.get("isgcv"),
    }
    if spec.is_local:
        axes = 2 if kind == "GDT" else 1
        control |= {"adaptive": found["adaptive"][:axes], "alpha": found.get("alpha") if axes == 2 else None}
        # R shortens NN to H + 2 by itself for an adaptive kernel that ends.
        shortened = axes == 1 and found["adaptive"][0] and found["kernels"][0] != "gauss"
        control["NN"] = None if shortened or found.get("NN", [size])[0] >= size else found["NN"]
        control["TP"] = found["TP"] - 1 if 0 < len(found.get("TP", ())) < size else None
    if "W" in found:
        from scipy.sparse import csr_array

        control["W"] = csr_array((found["W"]["x"], (found["W"]["i"], found["W"]["j"])), (size, size))
        control["Method"] = found.get("Method") if "Method" in spec.owns else None
    extras = {
        "SE": "errors" in found and "SE" in spec.takes,
        "get_s": "Shat" in found and not spec.gaussian_form,
    }
    control = {key: value for key, value in control.items() if key in spec.takes or key not in OPTIONAL_KEYS}
    return read_control(control | extras | {"family": _family(found) if spec.gaussian_form else None})


def _column_types(found: dict[str, Any], read: dict[str, ColumnType]) -> dict[str, ColumnType]:
    """Return the types of the columns of R's model.

    Its dates arrive as numbers, and a difftime in its own units.
    """
    types = {name: own if own.kind == "labels" else ColumnType("quantities") for name, own in read.items()}
    return types | {
        name: ColumnType("durations", unit=float(days[0])) for name, days in found["durations"].items()
    }


def _in_our_columns(found: dict[str, Any], design: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
    """Return R's coefficients and errors for our design, which lacks R's columns for levels
    that no row has.
    """
    theirs = found["X"]
    shares = np.linalg.lstsq(design, theirs, rcond=None)[0] if len(design) == len(theirs) else None
    if shares is None or not np.allclose(design @ shares, theirs) or not set(names) <= set(found["names"]):
        raise MgwrsarError(
            "The R model's design is not what its formula gives on its data, so it cannot predict here."
        )
    warn("A factor has an unused level, after which mgwrsar can zero other columns. Refit the model here.")
    width = theirs.shape[1]
    own = [found["names"].index(name) for name in names]
    out = {"beta": np.hstack([found["beta"][:, :width] @ shares.T.round(9), found["beta"][:, width:]])}
    if "errors" in found:
        errors = np.where(np.count_nonzero(shares.round(9), axis=1) == 1, found["errors"][:, own], np.nan)
        out["errors"] = np.hstack([errors, found["errors"][:, width:]])
    return out


@hinted
def from_r(model: str | os.PathLike[str] | object) -> Result:
    """Return a model that mgwrsar fitted as a `Result`, to summarise, plot and predict from.

    `model` is an rpy2 object or the path of an `.rds` file; mgwrsar need not be installed. The
    coefficients, errors, fitted values and tS are R's. R reads the file, so it must be one that
    you trust.

    Returns:
        The model, with the numbers that R gave it.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, datasets
        >>> from r_compat import from_r, to_r
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> from_r(to_r(MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5))).H
        200000.0
    """
    if not isinstance(model, str | os.PathLike) and not is_r_object(model):
        raise MgwrsarError(
            f"from_r takes an R object or the path of an .rds file; received {type(model).__name__}."
        )
    if isinstance(model, str | os.PathLike) and not os.path.isfile(model := os.path.abspath(model)):
        raise MgwrsarError(f"There is no file {model!r}.")
    found = call_r("describe_model", model)
    name = choice(found["Model"], "Model", fitted_by("MGWRSAR", "multiscale_gwr", "TDS_MGWR"))
    spec = MODELS[name]
    labels = np.asarray(found["row_names"])
    data = pd.DataFrame(found["data"], labels - 1 if labels.dtype.kind == "i" else labels)
    control = _control(found, spec)
    coords = found["coords"] if found["coords"].shape[1:] == (2,) else None
    if control["Type"] == "T" and coords is not None and not coords.any():
        coords = None
    kernels = found["kernels"] if spec.is_local else None
    fixed = found.get("fixed_vars") if spec.takes_fixed_vars else None
    problem, context = read_problem(found["formula"][0], data, coords, kernels, control, fixed, name)
    if problem.design.shape != found["X"].shape or not np.allclose(problem.design, found["X"]):
        found |= _in_our_columns(found, problem.design, context.coding.names)
    zones = {name: zone[0] for name, zone in found["zones"].items()}
    types = _column_types(found, context.coding.types)
    context = replace(context, coding=replace(context.coding, in_seconds=zones, types=types))
    if spec.by_term:
        sizes = (
            np.nan_to_num(found[key], nan=np.inf, posinf=np.inf) if key in found else None
            for key in ("H", "Ht")
        )
        plan = Plan(read_templates(problem, context, control, *sizes))
    elif len(problem.varying):
        sizes_given = [*found.get("H", ()), *found.get("Ht", ())][-len(problem.kernel.axes) :]
        plan = Plan((read_bandwidth(sizes_given, problem.kernel, control, None),))
    else:
        plan = Plan((Bandwidth(),))

    problem = replace(problem, response=found["Y"])
    estimate = backends.as_estimate(found, problem)
    if spec.by_term and "compat" not in found and spec.ladder is None:
        estimate = replace(estimate, inference=None)  # R keeps that of its last step alone
    elif spec.ladder in ("descent", "both"):
        warn(_NO_RUNGS)
    return Result(Record(problem, context, plan, estimate))
