"""The `control` dict and the model's name."""

from typing import Any

import numpy as np

from mgwrsar_py.engine.cluster import connect
from mgwrsar_py.engine.workers import Workers
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.kernels import TYPES
from mgwrsar_py.inputs.scalars import as_list, choice, count, flag, number, options, positive
from mgwrsar_py.models.problem import BOOSTED, LAGGED, Options, Quirks

COMPAT = "mgwrsar-1.3"
HONOURED = (
    *("Type", "type", "Z", "adaptive", "alpha", "mix", "tau", "distance", "NN", "degree", "TP"),
    *("isgcv", "SE", "get_s", "criterion", "compat", "W", "Method", "h_w", "kernel_w"),
    *("family", "mstop", "nu", "ncore", "exact", "executor"),
)
# These steer R's own bookkeeping, and no number depends on them.
INERT = (
    *("verbose", "get_ts", "get_Rk", "doMC", "searchB", "tolerance", "isfgcv", "tp_rmse"),
    *("HRMSE", "HBETA", "V", "kernel_extra"),
)
# These are accepted at R's default, and refused otherwise.
ONLY_AT_DEFAULT: dict[str, Any] = {
    **dict.fromkeys(("Wh", "Wd", "indexG", "dists", "new_data", "new_W", "TP_eval")),
    **dict.fromkeys(("decay", "Lambda", "Lambdaj", "Lambdacor", "TP_estim_as_extrapol"), 0),
    **{"TypeW": "GD", "LocalInst": "L5", "KernelTP": "Wd"},
}
FAMILIES = ("gaussian", "binomial", "quasibinomial", "poisson")
_ONLY_FOR = {"W": tuple(LAGGED), "mstop": BOOSTED, "nu": BOOSTED}


def read_control(value: Any, extra_keys: tuple[str, ...] = ()) -> dict[str, Any]:
    """A checked copy of `control`, with `Type` always set."""
    control = options(value, "control", (*HONOURED, *extra_keys, *INERT, *ONLY_AT_DEFAULT))
    for key, default in ONLY_AT_DEFAULT.items():
        items = as_list(control[key]) if key in control else []
        if not all(np.isscalar(item) and item == default for item in items):
            raise MgwrsarError(
                f"control[{key!r}] would change the result in R, and is not supported at any value "
                f"but {default!r}; received {control[key]!r:.60}. Leave it out."
            )
    kinds = {choice(control.pop(key), "Type", TYPES) for key in ("Type", "type") if key in control}
    if len(kinds) > 1:
        raise MgwrsarError(f"control has both 'Type' and 'type', and they differ: {sorted(kinds)}.")
    return control | {"Type": kinds.pop() if kinds else "GD"}


def refuse(control: dict[str, Any], keys: tuple[str, ...], what: str) -> None:
    """Refuse the keys that `what` cannot honour, unless they are switched off."""
    for key in keys:
        if key in control and not (np.isscalar(control[key]) and not control[key]):
            raise MgwrsarError(f"control[{key!r}] is not available for {what}. Leave it out.")


def read_workers(control: dict[str, Any]) -> Workers:
    """Threads, or the caller's executor."""
    found: dict[str, Any] = {"exact": flag(control.get("exact", False), "control['exact']")}
    if "ncore" in control:
        found["threads"] = count(control["ncore"], "ncore", 1, 1024)
    if "executor" in control:
        found["cluster"] = connect(control["executor"])
    return Workers(**found)


def read_options(model: str, control: dict[str, Any]) -> Options:
    """What `control` asks of that model."""
    for key, models in _ONLY_FOR.items():
        if key in control and model not in models:
            warn(f"control[{key!r}] has no part in Model {model!r}, as in R. It serves {', '.join(models)}.")
    family = choice(control.get("family", "gaussian"), "family", FAMILIES)
    if family != "gaussian" and model != "GWR_glm":
        raise MgwrsarError(f"family {family!r} needs Model 'GWR_glm'; received Model {model!r}.")
    if family != "gaussian" or model in BOOSTED:
        refuse(control, ("degree", "get_s", *["SE"] * (model in BOOSTED)), f"Model {model!r}")
    if model in ("OLS", "SAR"):
        refuse(control, ("degree",), f"Model {model!r}")
    method = choice(control.get("Method", "2SLS"), "Method", ("2SLS", "B2SLS"))
    if method == "B2SLS" and model != "SAR":
        warn(f"Method 'B2SLS' serves Model 'SAR' alone; Model {model!r} is fitted by '2SLS', as in R.")
    criteria = ("CV", "CVtp") if model in BOOSTED else ("AICc", "AIC", "BIC", "CV", "CVtp")
    compat = control.get("compat", False) is not False and choice(control["compat"], "compat", [COMPAT])
    return Options(
        model=model,
        degree=count(control.get("degree", 0), "control['degree']", 0, 1),
        leave_out=flag(control.get("isgcv", False), "control['isgcv']"),
        errors=flag(control.get("SE", False), "control['SE']"),
        hat_matrix=flag(control.get("get_s", False), "control['get_s']"),
        criterion=choice(control.get("criterion", criteria[0]), "criterion", criteria).removesuffix("tp"),
        family=family,
        boost_steps=count(control.get("mstop", 150), "control['mstop']"),
        boost_rate=number(positive(control.get("nu", 0.1), "control['nu']"), "control['nu']", 0, 1),
        best_instruments=method == "B2SLS" and model == "SAR",
        quirks=Quirks.of_mgwrsar() if compat else Quirks(),
    )
