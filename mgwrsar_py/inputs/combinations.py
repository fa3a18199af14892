"""Options that a model takes one by one, but not together, and what each needs."""

from typing import Any

from mgwrsar_py.core.problem import Options
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.fitting.catalogue import ModelSpec

_OWN_ROW = "a site's effect holds the row that is left out. Use 'AICc' or 'CV_site'"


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
