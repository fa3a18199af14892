"""Checks of a whole call: options that cannot go together, idle arguments, and sizes too large."""

from typing import Any

from mgwrsar_py.arrays import require_room
from mgwrsar_py.core.problem import Options
from mgwrsar_py.engine.solves.basis import require_local_room
from mgwrsar_py.engine.weights.kernel import Kernel
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.formula.design import Coding
from mgwrsar_py.inputs.control import UNTYPED
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.inputs.scalars import as_list
from mgwrsar_py.models.catalogue import ModelSpec, spec_of

_OWN_ROW = "a site's effect holds the row that is left out. Use 'AICc' or 'CV_site'"
_KERNEL_KEYS = ("NN", "TP", "alpha", "tau", "mix")


def check_combinations(spec: ModelSpec, options: Options, past: bool, control: dict[str, Any]) -> None:
    """Refuse, by name, what cannot be fitted together."""
    family = f"family {options.family!r}"
    generalised = options.family != "gaussian"
    by_site = "site" in options.effects
    clashes = [
        (
            options.noise != "global" and options.leave_out,
            "control['errors']",
            "isgcv, which has no standard errors",
        ),
        (options.shrinks and "TP" in control, "control['shrink']", "control['TP']"),
        (options.robust and generalised, "control['robust']", family),
        (options.robust and spec.by_term and past, "control['robust']", "a multiscale '_past' kernel"),
        (options.hat_matrix and generalised, "control['get_s']", family),
        (options.hat_matrix and options.robust, "control['get_s']", "control['robust']"),
        (options.hat_matrix and options.effects, "control['get_s']", "control['effects']"),
        (by_site and options.leave_out, "control['isgcv']", "control['effects'] of sites"),
    ]
    for clash, first, second in clashes:
        if clash:
            raise MgwrsarError(f"{first} is not available with {second}. Leave one out.")
    if by_site and options.criterion in ("CV", "CV_forecast"):
        raise MgwrsarError(
            f"criterion {options.criterion!r} is not available with control['effects']: {_OWN_ROW}."
        )
    for needs_time, what in (
        (options.criterion == "CV_forecast", "criterion 'CV_forecast'"),
        ("time" in options.effects, "control['effects'] of periods"),
    ):
        if needs_time and "Z" not in control:
            raise MgwrsarError(f"{what} needs control['Z']: the time, as a column name or values.")
    if spec.lag and "W" not in control:
        raise MgwrsarError(f"Model {spec.name!r} needs control['W']. kernel_matW builds one.")


def warn_of_idle_keys(spec: ModelSpec, options: Options, control: dict[str, Any]) -> None:
    """Name each key of `control` that would change nothing, though it looks as if it should."""
    reasons = {}
    if not spec.is_local:
        keys = (*_KERNEL_KEYS, "ksi") if control.get("ksi") else _KERNEL_KEYS
        reasons = dict.fromkeys(keys, "it has no kernel")
    elif control["Type"] == "T":
        reasons["distance"] = "its kernel is in time alone"
    if spec.is_local and "alpha" not in control:
        reasons["mix"] = "it says how control['alpha'] mixes two kernels"
    if not spec.lag:
        reasons |= dict.fromkeys(("h_w", "kernel_w"), "it has no spatial lag")
    for key, reason in reasons.items():
        if key in control:
            spelt = "lamda" if key == "tau" and "ksi" in control else key  # λ is kept as a τ
            warn(f"control[{spelt!r}] has no part in Model {spec.name!r} here: {reason}.")
    uses_time = spec.staged or "time" in options.effects or options.criterion == "CV_forecast"
    if "Z" in control and UNTYPED in control and spec.is_local and not uses_time:
        warn(
            "control['Z'] is given without control['Type'], so the kernel is in space alone. Set Type to "
            "'GDT' for space and time, to 'T' for time, or to 'GD' if you mean it."
        )


# An automatic fit holds each column with the shapes of its curve, and a few arrays of that width at once.
_COPIES_OF_DESIGN = 16


def _held(spec: ModelSpec, fixed_vars: Any, coding: Coding) -> int:
    """Return the number of columns that `fixed_vars` holds constant."""
    names = as_list(fixed_vars) if spec.constant == "named" and fixed_vars is not None else []
    return len({k for name in names if name != "lambda" for k in columns_named(name, coding, "fixed_vars")})


def check_sizes(options: Options, kernel: Kernel, fixed_vars: Any, coding: Coding, size: int) -> None:
    """Refuse a fit of `size` rows whose hat matrix, design or local fits would not fit within the memory
    limit.
    """
    spec = spec_of(options)
    width = len(coding.names)
    if options.hat_matrix:
        require_room(f"get_s, the hat matrix of {size:,} rows,", size**2, "Leave it out.")
    if spec.scales == "layers":
        require_room(
            f"An automatic fit of {width} columns at {size:,} rows",
            size * width * _COPIES_OF_DESIGN,
            "Use fewer columns.",
        )
    if not (spec.joint or spec.constant == "named" or spec.ladder == "descent"):
        return
    held = _held(spec, fixed_vars, coding)
    slopes = 1 + options.degree * len(kernel.coordinates)
    local = (width - held + (spec.lag == "varying")) * slopes
    require_local_room(size, local)
    require_room(
        f"The local fits of {held} constant columns at {size:,} rows",
        size * local * held,
        "Use fewer columns.",
    )
