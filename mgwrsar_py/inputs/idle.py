"""Arguments that a call accepts, as R does, but that have no part in it."""

from typing import Any

from mgwrsar_py.core.problem import Options
from mgwrsar_py.errors import warn
from mgwrsar_py.fitting.catalogue import ModelSpec
from mgwrsar_py.inputs.control import UNTYPED

_KERNEL_KEYS = ("NN", "TP", "alpha", "tau", "mix")


def warn_of_idle_keys(spec: ModelSpec, options: Options, control: dict[str, Any]) -> None:
    """Name each key of `control` that would change nothing, though it looks as if it should."""
    reasons = {}
    if not spec.is_local:
        reasons = dict.fromkeys(_KERNEL_KEYS, "it has no kernel")
    elif control["Type"] == "T":
        reasons["distance"] = "its kernel is in time alone"
    if spec.is_local and "alpha" not in control:
        reasons["mix"] = "it says how control['alpha'] mixes two kernels"
    if not spec.lag:
        reasons |= dict.fromkeys(("h_w", "kernel_w"), "it has no spatial lag")
    for key, reason in reasons.items():
        if key in control:
            warn(f"control[{key!r}] has no part in Model {spec.name!r} here: {reason}.")
    uses_time = spec.staged or "time" in options.effects or options.criterion == "CV_forecast"
    if "Z" in control and UNTYPED in control and spec.is_local and not uses_time:
        warn(
            "control['Z'] is given without control['Type'], so the kernel is in space alone. Set Type to "
            "'GDT' for space and time, to 'T' for time, or to 'GD' if you mean it."
        )
