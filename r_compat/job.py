"""Describe a fit to our R code as a job: a dict of its data and settings, with positions counted from 1."""

import re
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from mgwrsar_py.core.effects import Effects
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.families import family_of
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.core.units import renumbered
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula.design import Coding, new_design
from mgwrsar_py.formula.evaluation import LITERALS
from mgwrsar_py.formula.labels import Column
from mgwrsar_py.formula.syntax import RESERVED, Node, parse_formula
from mgwrsar_py.formula.transforms import PLAIN
from mgwrsar_py.formula.values import Vector
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.extension import bandwidth_groups
from mgwrsar_py.models.fitting import is_reweighted
from mgwrsar_py.predict.rows import NewRows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# R would work `mean(x)` and the like out afresh on new rows, so those are not among them.
_NATIVE = ({*PLAIN} - {"C"}) | {"scale", "poly", "bs", "ns", "relevel"}


def _layer(layer: Layer) -> dict[str, Any]:
    """Return one layer of an automatic fit as a dict."""
    trend = layer.trend and asdict(layer.trend) | {"column": layer.trend.column + 1}
    return asdict(layer) | {"columns": np.add(layer.columns, 1), "trend": trend}


def _nodes(coding: Coding) -> list[Node]:
    """Return every node of both sides of the formula."""
    return [node for side in parse_formula(coding.source) for node in side.walk()]


def is_native(context: Context) -> bool:
    """Say whether R reads the formula as we do, so that it can build its own design from the columns."""
    coding = context.coding
    nodes = _nodes(context.coding)
    explained = {node.value for node in coding.formula.response.walk()}
    dot_is_ours = Node("name", ".") in nodes and not set(context.variables) <= {*coding.dot, *explained}
    unquoted = "".join(coding.source.split("`")[::2])
    spelt_as_python = (
        "[" in unquoted
        or "Q(" in unquoted
        or not RESERVED.isdisjoint(re.findall(r"[\w.]+", re.sub(r"%in%|'[^']*'|\"[^\"]*\"", " ", unquoted)))
        or any(node.kind == "name" and node.value.startswith("_") for node in nodes)
    )
    plain_text = (
        coding.source.isascii() and "\\" not in coding.source and all(map(str.isascii, context.variables))
    )
    functions = {node.value for node in nodes if node.kind == "call"}
    return plain_text and functions <= _NATIVE and not spelt_as_python and not dot_is_ours


def _table(coding: Coding, columns: dict[str, Column], size: int) -> dict[str, Column]:
    """Return the columns that R's formula needs, in the table's order.

    R also looks up a column that the formula only removes, so such a column gets stand-in values.
    """
    named = [node.value for node in _nodes(coding) if node.kind == "name" and node.value != "."]
    wanted = {*columns, *named} - set(coding.values)
    order = dict.fromkeys(name for name in (*coding.dot, *columns, *named) if name in wanted)
    return {name: columns.get(name, np.linspace(1, 2, size)) for name in order}


def _entries(matrix: "csr_array | None") -> dict[str, Any] | None:
    """Return a sparse matrix as its rows, columns and values."""
    if matrix is None:
        return None
    entries = matrix.tocoo()
    return {"i": entries.row + 1, "j": entries.col + 1, "x": entries.data, "size": matrix.shape[0]}


def describe(problem: Problem, context: Context, plan: Plan, estimate: Estimate) -> dict[str, Any]:
    """Return the job that lets R refit a model.

    R builds its own `X`, `y` and `offset` if it gets the `formula`.

    The estimate gives only settings: θ, which R checks against its own means; the robust scale; and
    where reweighting starts.
    """
    options = problem.options
    coding = context.coding
    kernel = problem.kernel
    if kernel.distance is not None or options.convention:
        raise MgwrsarError(
            "R has no twin for a fit with a distance of your own, or with the compat of GWmodel or spgwr. "
            "To prove such a fit, port an R script that makes it."
        )
    values = {name: np.array(v.items) if isinstance(v, Vector) else v for name, v in coding.values.items()}
    return {
        "formula": " ".join(coding.source.splitlines()) if is_native(context) else None,
        "values": {
            name: value
            for name, value in values.items()
            if name not in LITERALS or name in ("True", "False", "np.pi")
        },
        "data": _table(coding, context.variables, problem.size),
        "names": coding.names,
        "X": problem.design,
        "y": problem.response,
        "offset": problem.offset,
        "places": problem.places,
        "weights": problem.row_weights,
        "weighted": problem.weights is not None,
        "trials": problem.trials,
        "effects": Effects(problem, problem.row_weights).codes if options.effects else None,
        "drops_intercept": coding.drops_intercept,
        "reweighted": is_reweighted(problem),
        "window_errors": options.quirks.window_errors or options.noise == "local",
        "local_noise": options.noise == "local",
        "start": {"link": estimate.link, "robust_weights": estimate.robust_weights},
        "theta": estimate.theta,
        "power": family_of(options).power,
        "scale_factor": estimate.scale_factor,
        "constant": problem.constant + 1,
        "W": _entries(problem.lag),
        "TP": None if problem.target_rows is None else problem.target_rows + 1,
        "estimator": spec_of(options).twin,
        "Type": context.kind if len(problem.varying) else "GD",
        "kernels": context.kernels if len(problem.varying) else "gauss",
        "adaptive": np.array([axis.adaptive for axis in kernel.axes.values()]),
        "kernel": asdict(kernel) | {"NN": kernel.neighbours, "neighbours": None},
        "bandwidths": [asdict(bandwidth) for bandwidth in plan.bandwidths],
        "finest": [asdict(bandwidth) for bandwidth in plan.finest],
        "pilot": plan.pilot and asdict(plan.pilot),
        "descents": [
            {"columns": np.add(columns, 1), "levels": list(map(asdict, levels))}
            for columns, levels in plan.descents
        ],
        "terms": [
            {
                "columns": np.add(term.columns, 1),
                "marginal": np.array(term.marginal, int) + 1,
                "is_factor": term.is_factor,
            }
            for term in renumbered(problem.terms, range(problem.design.shape[1]))
        ],
        "layers": list(map(_layer, plan.layers)),
        "curves": [asdict(curve) | {"column": curve.column + 1} for curve in plan.curves],
        "precision": 1.0 if problem.precision is None else problem.precision,
        "centre_variance": plan.centre_variance,
        "stages": plan.stages and asdict(plan.stages),
        "isgcv": options.leave_out,
        "SE": options.errors,
        "mstop": float(options.boost_steps),
        "nu": options.boost_rate,
        **{
            key: asdict(options)[key]
            for key in ("model", "degree", "family", "centred", "best_instruments", "quirks", "robust")
        },
    }


def describe_new(
    problem: Problem, context: Context, plan: Plan, rows: NewRows, method: str, weights: "csr_array | None"
) -> dict[str, Any]:
    """Return the part of a job that describes the new rows to predict."""
    design, offset = new_design(context.coding, rows.columns, rows.index[rows.keep])
    groups = bandwidth_groups(problem, plan).items()
    return {
        "data": _table(context.coding, rows.columns, len(rows.design)),
        "X": design,
        "offset": offset,
        "effects": rows.levels,
        "places": rows.places,
        "method": method,
        "W": _entries(weights),
        "groups": [{"bandwidth": asdict(bandwidth), "columns": columns + 1} for bandwidth, columns in groups],
    }
