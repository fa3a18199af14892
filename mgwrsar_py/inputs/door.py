"""The one way in: the arguments that all models share, checked and turned into a problem."""

from collections import ChainMap
from dataclasses import replace
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints, require_room
from mgwrsar_py.engine.rows import aliased_columns
from mgwrsar_py.errors import MgwrsarError, calling_frame, listing, unknown, warn
from mgwrsar_py.formula.design import INTERCEPT, fit_design
from mgwrsar_py.formula.labels import LOGICAL, Column, Labels, is_missing
from mgwrsar_py.inputs.context import Context, Shapes
from mgwrsar_py.inputs.control import read_options, read_workers
from mgwrsar_py.inputs.kernels import read_kernel
from mgwrsar_py.inputs.lag_weights import read_lag_weights
from mgwrsar_py.inputs.places import Placing, check_degrees, read_places
from mgwrsar_py.inputs.scalars import as_list, choice, count, positive
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.variables import read_variables, start_coding
from mgwrsar_py.models.problem import BOOSTED, LAGGED, MIXED, MULTISCALE, TOP_DOWN, Options, Problem
from mgwrsar_py.weights.kernel import PROFILES, Kernel

LAMBDA = "lambda"


def _complete_rows(table: Table, columns: dict[str, Column], places: Floats) -> Flags:
    gaps = {repr(name): is_missing(column) for name, column in columns.items()}
    gaps |= {"the coordinates": np.isnan(places[:, 0] + places[:, 1]), "the time": np.isnan(places[:, 2])}
    keep: Flags = ~np.any(list(gaps.values()), axis=0)
    where = ", ".join(f"{name} ({gap.sum()})" for name, gap in gaps.items() if gap.any())
    if not keep.any():
        raise MgwrsarError(
            "data has no complete row to fit. "
            + (f"Values are missing in {where}." if where else "It is empty.")
        )
    if not keep.all():
        warn(f"Dropped {(~keep).sum()} of {len(table)} rows with missing values in {where}.")
    return keep


def _read_response(value: Column, name: str, family: str) -> Floats:
    if isinstance(value, Labels):
        binary = value if value.levels == LOGICAL else value.without_unused()
        if value.levels != LOGICAL and (value.doubt or "binomial" not in family or len(binary.levels) != 2):
            found = listing(binary.levels, 3)
            raise MgwrsarError(value.doubt or f"The response {name} must be numeric; it holds {found}.")
        return binary.codes.astype(float)
    if value.size != len(value):
        raise MgwrsarError(f"The response {name} must be one column; it has {value.shape[1]}.")
    response = np.array(value.ravel())
    highest = 1 if "binomial" in family else np.inf
    if family != "gaussian" and (outside := (response < 0) | (response > highest)).any():
        raise MgwrsarError(
            f"The response {name} must lie in [0, {highest:g}] for family {family!r}; "
            f"it holds {listing(response[outside], 3)}."
        )
    if family in ("binomial", "poisson") and (response % 1).any():
        warn(f"The response {name} is not whole numbers, so the {family} likelihood is only nominal.")
    return response


def _check_design(design: Floats, names: tuple[str, ...]) -> None:
    size, width = design.shape
    if size <= width:
        raise MgwrsarError(
            f"data has {size} complete rows for {width} columns. It needs more rows than that."
        )
    if (aliased := aliased_columns(design)).any():
        norms = np.linalg.norm(design, axis=0)
        unit, causes = design / np.where(norms > 0, norms, 1), []
        for column in np.flatnonzero(aliased)[:5]:
            earlier = np.flatnonzero(~aliased[:column])
            shares = np.linalg.lstsq(unit[:, earlier], unit[:, column], rcond=None)[0]
            partners = listing(names[k] for k in earlier[np.abs(shares) > 1e-6])
            causes.append(
                f"{names[column]!r} is " + (f"collinear with {partners}" if partners else "all zero")
            )
        raise MgwrsarError(f"Collinear columns: {'; '.join(causes)}. Remove one of each from the formula.")
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise MgwrsarError(f"Two coefficients would be named {listing(repeated)}. Rename that column.")


def columns_named(name: Any, context: Context, argument: str) -> list[int]:
    """The coefficients that a name selects: one column, or all those of a term."""

    def bare(text: str) -> str:
        return text.replace("`", "").replace(" ", "")

    wanted = INTERCEPT if name == "(Intercept)" else str(name)
    for spell in (str, bare):
        for labels in (context.names, context.terms):
            if found := [k for k, label in enumerate(labels) if spell(label) == spell(wanted)]:
                return found
    raise unknown(f"name in {argument}:", name, dict.fromkeys([*context.names, *context.terms]))


def _constant_columns(fixed_vars: Any, model: str, context: Context) -> Ints:
    names = [] if fixed_vars is None else as_list(fixed_vars)
    chosen = list(dict.fromkeys(k for name in names for k in columns_named(name, context, "fixed_vars")))
    width = len(context.coding.names)
    if width in chosen:
        raise MgwrsarError("fixed_vars cannot hold 'lambda': the Model's name says whether it varies.")
    if model in ("OLS", "SAR", "MGWRSAR_1_kc_0"):
        chosen = list(range(width))
    elif model in MIXED and not chosen:
        raise MgwrsarError(f"Model {model!r} needs fixed_vars: name the terms to hold constant.")
    elif model in MIXED and len(chosen) == width:
        raise MgwrsarError(f"fixed_vars holds every term, so nothing varies in Model {model!r}. Use 'OLS'.")
    elif chosen and model not in (*MIXED, *MULTISCALE):
        warn(f"fixed_vars has no part in Model {model!r}, as in R. A mixed model such as 'MGWR' uses it.")
        chosen = []
    return np.array(chosen + [width] * LAGGED.get(model, False), np.int64)


def _target_rows(given: Any, keep: Flags, kernel: Kernel) -> Ints | None:
    positions = [
        count(item, "Each 0-based position in control['TP']", 0, len(keep) - 1) for item in as_list(given)
    ]
    chosen = np.isin(np.arange(len(keep)), positions)[keep]
    if not chosen.any():
        raise MgwrsarError("control['TP'] holds no complete row. Give 0-based row positions.")
    if kernel.past and not chosen.all():
        raise MgwrsarError("control['TP'] would carry later fits back to earlier rows: not with '_past'.")
    return None if chosen.all() else np.flatnonzero(chosen)


def _shapes(table: Table, keep: Flags) -> Shapes | None:
    if (geometry := table.geometry) is None:
        return None
    blobs = [blob if isinstance(blob, bytes) else b"" for blob in geometry[keep].to_wkb()]
    crs = None if geometry.crs is None else geometry.crs.to_wkt()
    data = np.frombuffer(b"".join(blobs), np.uint8)
    return Shapes(str(geometry.name), crs, data, np.cumsum([len(blob) for blob in blobs]))


def _settle_kernel(kernel: Kernel, options: Options, placing: Placing, control: dict[str, Any]) -> Kernel:
    if placing.geographic and kernel.space and "distance" not in control:
        warn("The CRS is geographic, so distances and bandwidths are great-circle kilometres.")
        kernel = replace(kernel, greatcircle=True)
    return replace(kernel, past=False) if options.quirks.sees_future else kernel


def read_problem(
    formula: Any,
    data: Any,
    coords: Any,
    kernels: Any,
    control: dict[str, Any],
    fixed_vars: Any,
    model: str,
) -> tuple[Problem, Context]:
    """Check the arguments, drop incomplete rows everywhere at once, and build the arrays."""
    options, table = read_options(model, control), Table(data)
    is_local = model not in ("OLS", "SAR")
    names = as_list("gauss" if kernels is None else kernels)
    if control["Type"] == "GDT" and "tau" not in control and len(names) == 1 and names[0] in PROFILES:
        names *= 2
    kernel = read_kernel(names, control, model in MULTISCALE or model == "STWR")
    if control["Type"] != "GD" and "Z" not in control and is_local:
        raise MgwrsarError(
            f"Type {control['Type']!r} needs control['Z']: the time, as a column name or values."
        )
    places, placing = read_places(table, coords, control.get("Z"), is_local and kernel.space is not None)
    kernel = _settle_kernel(kernel, options, placing, control)

    joint = is_local and model not in (*MIXED, *TOP_DOWN, "MGWRSAR_1_kc_0")
    frame = calling_frame()[0]
    reserved = {*placing.names, placing.time_name or "", str(getattr(table.geometry, "name", ""))}
    try:
        coding = start_coding(formula, table, reserved, ChainMap(dict(frame.f_locals), frame.f_globals))
        columns = read_variables(coding, table, with_response=True)
        keep = _complete_rows(table, columns, places)
        columns = {name: column[keep] for name, column in columns.items()}
        coding, response, design, offset = fit_design(coding, columns, table.index[keep], joint)
    except RecursionError:
        raise MgwrsarError("formula is too long or too deeply nested. Use fewer terms.") from None
    places, lag_name = places[keep], (LAMBDA,) * (model in LAGGED)
    if kernel.greatcircle:
        check_degrees(places)
    if options.hat_matrix:
        require_room(f"get_s, the hat matrix of {len(design):,} rows,", len(design) ** 2, "Leave it out.")
    if model in BOOSTED and INTERCEPT not in coding.terms:
        raise MgwrsarError(f"Model {model!r} starts from the local mean, so its formula needs an intercept.")
    if lag_name and "W" not in control:
        raise MgwrsarError(f"Model {model!r} needs control['W']. kernel_matW builds one.")
    _check_design(design, coding.names + lag_name)

    recipe = (
        positive(control["h_w"], "control['h_w']") if "h_w" in control else None,
        choice(control.get("kernel_w", "rectangle"), "kernel_w", PROFILES),
    )
    labels = (coding.names + lag_name, coding.terms + lag_name, control["Type"], tuple(names))
    context = Context(
        table.index[keep],
        np.flatnonzero(keep),
        columns,
        coding,
        placing,
        _shapes(table, keep),
        *labels,
        recipe,
    )
    problem = Problem(
        response=_read_response(response, str(coding.formula.response), options.family),
        design=design,
        offset=offset,
        constant=_constant_columns(fixed_vars, model, context),
        places=places,
        kernel=kernel,
        options=options,
        lag=read_lag_weights(control["W"], table.index, keep, "control['W']") if lag_name else None,
        target_rows=_target_rows(control["TP"], keep, kernel) if "TP" in control and is_local else None,
        workers=read_workers(control),
    )
    return problem, context
