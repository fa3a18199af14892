"""Turn the arguments that all models share into a `Problem` and a `Context`.

The problem has the arrays and settings from which a model is fitted. The context has what labels the result,
and what is needed to read new rows in the same way.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.effects import Effects, absorbs_intercept
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.core.reduced import reduced
from mgwrsar_py.engine.tiles.rows import aliased_columns
from mgwrsar_py.engine.weights.kernel import PROFILES, Axis, Kernel
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.formula.design import Coding
from mgwrsar_py.formula.names import plain_names
from mgwrsar_py.inputs.checks import check_combinations, check_sizes, warn_of_idle_keys
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.control import read_options, read_workers
from mgwrsar_py.inputs.distances import check_served, is_own_distance, read_distance
from mgwrsar_py.inputs.groupings import labelling_columns
from mgwrsar_py.inputs.kernels import is_rare, read_kernel, read_length
from mgwrsar_py.inputs.lag_weights import check_built_here, read_lag_weights
from mgwrsar_py.inputs.model_frame import (
    ModelFrame,
    check_design,
    check_offset,
    read_model_frame,
    read_response,
    read_weights,
    term_columns,
)
from mgwrsar_py.inputs.named_columns import constant_columns
from mgwrsar_py.inputs.places import Placing, check_coordinate_names, check_degrees, read_places, read_sites
from mgwrsar_py.inputs.scalars import as_list, choice, count, number, positive
from mgwrsar_py.inputs.shapes import shapes_of
from mgwrsar_py.inputs.subsets import Subset
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.models.catalogue import ModelSpec, spec_of

LAMBDA = "lambda"


def _without_intercept(problem: Problem, context: Context) -> tuple[Problem, Context]:
    """Return the problem and its context without the intercept's column."""
    if len(context.names) == 1:
        raise MgwrsarError(
            "control['effects'] absorb the intercept, and the formula has no other term. Add one."
        )
    cut = reduced(problem, Plan(()), np.arange(1, len(context.names)))[0]
    coding = context.coding
    coding = replace(coding, names=coding.names[1:], terms=coding.terms[1:], drops_intercept=True)
    context = replace(context, coding=coding, names=context.names[1:], terms=context.terms[1:])
    return replace(cut, options=problem.options), context


def with_effects(problem: Problem, context: Context) -> tuple[Problem, Context]:
    """Drop an intercept that the effects absorb, and refuse a predictor that they do."""
    kinds = problem.options.effects
    if "site" in kinds and not context.placing.located and problem.sites is None:
        raise MgwrsarError("control['effects'] of sites needs coords, or control['site'].")
    if context.coding.intercept and absorbs_intercept(problem):
        problem, context = _without_intercept(problem, context)
    effects = Effects(problem, problem.row_weights)
    first = int(context.coding.intercept)
    what = " and ".join(
        f"{len(levels):,} {'sites' if kind == 'site' else 'periods'}"
        for kind, levels in zip(kinds, effects.levels, strict=True)
    )
    if problem.counted <= effects.count + problem.design.shape[1] - first:
        raise MgwrsarError(
            f"The effects of {what} leave too few of the {problem.counted:,} rows to fit. "
            "They need a panel: check control['site'], or bin the time."
        )
    roots = np.sqrt(problem.row_weights)[:, None]
    columns = problem.design[:, first:]
    left = roots * (columns - effects.fit(columns))
    left[:, np.linalg.norm(left, axis=0) <= 1e-9 * np.linalg.norm(roots * columns, axis=0)] = 0
    if left.size and (absorbed := aliased_columns(left)).any():
        names = listing((context.names[first + k] for k in np.flatnonzero(absorbed)), 10)
        raise MgwrsarError(
            f"The effects of {what} absorb {names}: within them it does not change, or only with the "
            "other predictors. Remove it from the formula, or leave those effects out."
        )
    return problem, context


def _target_rows(given: Any, keep: Flags, kernel: Kernel) -> Ints | None:
    """Return the rows of `control['TP']` as positions among the complete rows, or None if it
    lists them all.
    """
    positions = [
        count(item, "Each 0-based position in control['TP']", 0, len(keep) - 1) for item in as_list(given)
    ]
    chosen = np.isin(np.arange(len(keep)), positions)[keep]
    if not chosen.any():
        raise MgwrsarError("control['TP'] holds no complete row. Give 0-based row positions.")
    if kernel.past and not chosen.all():
        raise MgwrsarError("control['TP'] would carry later fits back to earlier rows: not with '_past'.")
    return None if chosen.all() else np.flatnonzero(chosen)


def _kernel_names(kernels: Any, control: dict[str, Any]) -> tuple[str, ...]:
    """Return the name of each kernel. In space and time, a single plain name serves both axes."""
    names = as_list("gauss" if kernels is None else kernels)
    if control["Type"] == "GDT" and "tau" not in control and len(names) == 1 and names[0] in PROFILES:
        return names[0], names[0]
    return tuple(names)


def _read_geography(
    table: Table,
    coords: Any,
    names: tuple[str, ...],
    control: dict[str, Any],
    spec: ModelSpec,
    known: Placing | None,
) -> tuple[Kernel, Floats, Placing]:
    """Return the kernel, the place and time of every row of the table, and how those were read."""
    kernel = read_kernel(list(names), control, spec.adaptive)
    if is_rare(kernel) and (spec.by_term or known is not None):
        raise MgwrsarError(
            f"The kernel {names[0]!r} serves MGWRSAR alone, on a table in memory. Choose another."
        )
    if control["Type"] != "GD" and "Z" not in control and spec.is_local:
        raise MgwrsarError(
            f"Type {control['Type']!r} needs control['Z']: the time, as a column name or values."
        )
    needs_places = spec.is_local and kernel.space is not None
    distance = control.get("distance")
    if needs_places and is_own_distance(distance):
        check_served(spec, control, len(table))
        places, placing = read_places(table, coords, control.get("Z"), callable(distance), known)
        if not placing.located:  # a matrix needs only some way to tell the rows apart
            places[:, 0] = np.arange(len(places))
        return kernel, places, placing
    places, placing = read_places(table, coords, control.get("Z"), needs_places, known)
    if placing.geographic and kernel.space and "distance" not in control:
        warn("The CRS is geographic, so distances and bandwidths are great-circle kilometres.")
        kernel = replace(kernel, greatcircle=True)
    if kernel.space and spec.is_local:
        check_coordinate_names(places, placing, control.get("distance"))
    return kernel, places, placing


def _horizon(control: dict[str, Any], placing: Placing) -> float | None:
    """Return how far ahead a forecast looks, in the units of the time, or None if `control` does not say."""
    if "horizon" not in control:
        return None
    if control.get("criterion") != "CV_forecast":
        warn("control['horizon'] has no part here. It serves 'CV_forecast' and purpose='forecast'.")
    name = "control['horizon']"
    return positive(read_length(control["horizon"], name, Axis("gauss"), placing.clock), name)


def _check_intercept(spec: ModelSpec, frame: ModelFrame) -> None:
    """Refuse a formula without an intercept, if the model needs one."""
    if spec.needs_intercept and not frame.coding.intercept:
        raise MgwrsarError(
            f"Model {spec.name!r} starts from the local mean, so its formula needs an intercept."
        )


def _row_weights(given: Floats | None, trials: Floats | None, spec: ModelSpec) -> Floats | None:
    """Return each row's weight: the user's, times its number of trials if the response is binomial."""
    weights = given if trials is None else trials * (1 if given is None else given)
    if spec.lag and weights is not None and not weights.all():
        raise MgwrsarError(
            f"control['weights'] of 0 are not available for Model {spec.name!r}. Drop those rows."
        )
    return weights


def _context(
    table: Table,
    frame: ModelFrame,
    placing: Placing,
    kernels: tuple[str, ...],
    control: dict[str, Any],
    spec: ModelSpec,
) -> Context:
    """Return the labels of the complete rows, and the record of how they were read."""
    lag_name = (LAMBDA,) if spec.lag else ()
    groups, identifiers = labelling_columns(table, frame.keep)

    lag_bandwidth = None  # R's default of 0 stands for none
    if number(control.get("h_w", 0), "control['h_w']"):
        lag_bandwidth = positive(control["h_w"], "control['h_w']")
    lag_kernel = choice(control.get("kernel_w", "rectangle"), "kernel_w", PROFILES)

    return Context(
        index=table.index[frame.keep],
        positions=np.flatnonzero(frame.keep),
        variables=frame.variables,
        coding=frame.coding,
        placing=placing,
        shapes=shapes_of(table, frame.keep),
        names=plain_names(frame.coding.names + lag_name, frame.coding),
        terms=plain_names(frame.coding.terms + lag_name, frame.coding),
        others=groups,
        identifiers=identifiers,
        table_rows=len(table),
        kind=control["Type"],
        kernels=kernels,
        lag_recipe=(lag_bandwidth, lag_kernel),
    )


@dataclass(frozen=True)
class Rows:
    """The rows of a fit, which can be passed as `data` to fit another kind of model to them."""

    problem: Problem
    context: Context

    def read(self, kernels: Any, control: dict[str, Any], model: str) -> tuple[Problem, Context]:
        """Return the problem of that model, with the same design, places, sites and weights."""
        options = read_options(model, control)
        names = _kernel_names(kernels, control)
        kernel = read_kernel(list(names), control, spec_of(options).adaptive)
        problem = replace(
            self.problem,
            kernel=kernel,
            options=options,
            constant=np.empty(0, np.int64),
            target_rows=None,
            precision=None,
            noise_variances=None,
        )
        return problem, replace(self.context, kind=control["Type"], kernels=names, time_unit=None)


def read_problem(
    formula: Any,
    data: Any,
    coords: Any,
    kernels: Any,
    control: dict[str, Any],
    fixed_vars: Any,
    model: str,
    whole: tuple[Coding, Placing] | None = None,
) -> tuple[Problem, Context]:
    """Check the arguments, and turn them into arrays and their labels.

    If `data` is a sample, `whole` says how the whole table is read. A sample may be collinear.
    """
    if isinstance(data, Subset):
        return data.read(fixed_vars)
    if isinstance(data, Rows):
        return data.read(kernels, control, model)
    options = read_options(model, control)
    table = Table(data)
    names = _kernel_names(kernels, control)
    spec = spec_of(options)
    kernel, places, placing = _read_geography(table, coords, names, control, spec, whole and whole[1])
    sites = read_sites(table, control.get("site"))
    weights = read_weights(table, control.get("weights"))
    frame = read_model_frame(
        formula,
        table,
        places,
        placing,
        sites,
        weights,
        functools.partial(check_sizes, options, kernel, fixed_vars),
        whole[0].types if whole else {},
    )
    keep = frame.keep
    if kernel.greatcircle:
        check_degrees(places[keep])
    if spec.is_local and kernel.space and is_own_distance(control.get("distance")):
        kernel = replace(kernel, distance=read_distance(control["distance"], table.index, keep, places))
    if options.quirks.sees_future:
        kernel = replace(kernel, past=False)
    check_combinations(spec, options, kernel.past, control)
    _check_intercept(spec, frame)
    warn_of_idle_keys(spec, options, control)
    context = _context(table, frame, placing, names, control, spec)
    if sites is not None:
        context = replace(context, sites=replace(sites, labels=sites.labels[np.arange(0)]))
    given = None
    if weights is not None:
        context = replace(context, weights_name=weights.name)
        given = weights.values[keep]
    response, trials = read_response(
        frame.response, str(frame.coding.formula.response), options.family, given
    )
    row_weights = _row_weights(given, trials, spec)
    check_offset(frame, response, options.family)
    if whole is None:
        check_design(frame.design if row_weights is None else frame.design[row_weights > 0], context.names)
    if spec.lag and placing.located:
        check_built_here(control["W"], places)
    problem = Problem(
        response=response,
        design=frame.design,
        offset=frame.offset,
        constant=constant_columns(fixed_vars, spec, context),
        places=places[keep],
        kernel=kernel,
        options=replace(options, horizon=_horizon(control, placing)),
        lag=read_lag_weights(control["W"], table.index, keep, "control['W']") if spec.lag else None,
        target_rows=_target_rows(control["TP"], keep, kernel) if "TP" in control and spec.is_local else None,
        workers=read_workers(control),
        terms=term_columns(frame.coding),
        sites=None if sites is None else sites.labels.codes[keep],
        weights=row_weights,
        trials=trials,
    )
    return with_effects(problem, context) if options.effects else (problem, context)
