"""Check the `control` dict and the name of the model, and turn them into the options of a problem.

A key that is unknown, or that the model cannot honour, is refused. A key of R's that changes nothing here
warns.
"""

import math
from typing import Any

import numpy as np

from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.core.problem import Options, Quirks
from mgwrsar_py.engine.tiles.workers import Cluster, Workers
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.inputs.kernels import CONVENTIONS, TYPES, read_shrinkage
from mgwrsar_py.inputs.scalars import as_list, choice, count, flag, number, options, positive
from mgwrsar_py.models.catalogue import MODELS, OPTIONAL_KEYS, ModelSpec, spec_for
from mgwrsar_py.models.extension import METHODS, OTHER_NAMES

COMPATS = ("mgwrsar-1.3", "mgwrsar-1.4", *CONVENTIONS)
HONOURED = (
    *("Type", "type", "Z", "adaptive", "alpha", "mix", "tau", "distance", "NN", "degree", "TP"),
    *("isgcv", "SE", "get_s", "criterion", "compat", "W", "Method", "h_w", "kernel_w"),
    *("family", "mstop", "nu", "ncore", "exact", "executor", "shrink", "site", "horizon", "errors"),
    *("weights", "effects", "robust", "power", "lamda", "ksi"),
)
# These ask R to print, to keep or to share out what is always at hand here.
BOOKKEEPING = ("verbose", "get_ts", "get_Rk", "doMC", "HRMSE", "HBETA")
# These steer ways of R's that have no counterpart here. Each warns, unless it has this default of R's.
WITHOUT_EFFECT: dict[str, Any] = {
    **dict.fromkeys(("V", "kernel_extra", "ks", "maxknn", "NmaxDist", "min_var_ratio", "min_var_q")),
    **{"searchB": False, "tolerance": 1e-4, "isfgcv": True, "tp_rmse": 2},
}
INERT = (*BOOKKEEPING, *WITHOUT_EFFECT)
# These are accepted at R's default, and refused otherwise.
ONLY_AT_DEFAULT: dict[str, Any] = {
    **dict.fromkeys(("Wh", "Wd", "indexG", "dists", "new_data", "new_W", "TP_eval")),
    **dict.fromkeys(("decay", "Lambda", "Lambdaj", "Lambdacor", "TP_estim_as_extrapol"), 0),
    **{"TypeW": "GD", "LocalInst": "L5", "KernelTP": "Wd"},
}
UNTYPED = "the user gave no Type"
_LAMDA = 0.05  # GWmodel's default
_PLAIN_ERRORS = "global"
_EFFECTS = {"site": ("site",), "time": ("time",), "both": ("site", "time")}


def warn_if_without_effect(argument: str, given: dict[str, Any], defaults: dict[str, Any]) -> None:
    """Name each key that is neither switched off nor at R's default, and drop it."""
    for key in [key for key in given if key in defaults]:
        value = given.pop(key)
        if not (np.isscalar(value) and value in (defaults[key], False)):
            warn(f"{argument}[{key!r}] has no effect here, so the result can differ from R's. Leave it out.")


def _as_tau(lamda: Any) -> Any:
    """Return the τ = ((1 − λ)/λ)² of one λ, or of one for each term."""
    if lamda is None or (isinstance(lamda, str) and lamda == "auto"):
        return lamda
    if hasattr(lamda, "items"):
        return {term: _as_tau(value) for term, value in lamda.items()}
    if np.ndim(lamda):
        return list(map(_as_tau, lamda))
    share = number(lamda, "control['lamda']", 0, 1)
    if share < 1e-100:
        raise MgwrsarError(
            "control['lamda'] of 0 leaves space out. For a kernel in time alone, set Type to 'T'."
        )
    return (1 / share - 1) ** 2


def _with_lamda_as_tau(control: dict[str, Any]) -> dict[str, Any]:
    """GWmodel's distance is another way to join space and time, so its λ is kept and searched as τ is."""
    if "tau" in control:
        raise MgwrsarError("control['tau'] and control['lamda'] are two space-time distances. Leave one out.")
    angle = number(control.get("ksi", 0), "control['ksi']", 0, math.pi)
    others = {key: value for key, value in control.items() if key != "lamda"}
    return others | {"tau": _as_tau(control.get("lamda", _LAMDA)), "ksi": angle}


def read_control(value: Any, extra_keys: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return a checked copy of `control`, with `Type` always set.

    `extra_keys` are allowed beside the usual ones.
    """
    control = options(value, "control", (*HONOURED, *extra_keys, *INERT, *ONLY_AT_DEFAULT))
    for key, default in ONLY_AT_DEFAULT.items():
        items = as_list(control[key]) if key in control else []
        if not all(np.isscalar(item) and item == default for item in items):
            raise MgwrsarError(
                f"control[{key!r}] would change the result in R, and is not supported at any value "
                f"but {default!r}; received {control[key]!r:.60}. Leave it out."
            )
    warn_if_without_effect("control", control, WITHOUT_EFFECT)
    if "lamda" in control or "ksi" in control:
        control = _with_lamda_as_tau(control)
    kinds = {choice(control.pop(key), "Type", TYPES) for key in ("Type", "type") if key in control}
    if len(kinds) > 1:
        raise MgwrsarError(f"control has both 'Type' and 'type', and they differ: {sorted(kinds)}.")
    return control | ({"Type": kinds.pop()} if kinds else {"Type": "GD", UNTYPED: True})


def read_workers(control: dict[str, Any]) -> Workers:
    """Return how the work is to be run: on how many threads or on which executor, and whether exactly."""
    found: dict[str, Any] = {"exact": flag(control.get("exact", False), "control['exact']")}
    if "ncore" in control:
        found["threads"] = count(control["ncore"], "ncore", 1, 1024)
    if "executor" in control:
        found["cluster"] = Cluster(control["executor"])
    return Workers(**found)


def _check_keys(spec: ModelSpec, control: dict[str, Any]) -> None:
    """Refuse the keys that the model cannot honour, unless switched off, and name those that it ignores."""
    for key in OPTIONAL_KEYS:
        value = control.get(key, False)
        if key not in spec.takes and not (np.isscalar(value) and value in (False, _PLAIN_ERRORS)):
            advice = "Use cross_validate() on the result." if key == "isgcv" else "Leave it out."
            raise MgwrsarError(f"control[{key!r}] is not available for Model {spec.name!r}. {advice}")
    for key in control:
        owners = [row.name for row in MODELS.values() if key in row.owns]
        if owners and key not in spec.owns and key != "Method":
            served = ", ".join(owners)
            warn(f"control[{key!r}] has no part in Model {spec.name!r}, as in R. It serves {served}.")


def _read_family(model: str, control: dict[str, Any]) -> str:
    """Return the name of the family, and refuse one that the model does not take."""
    family = choice(control.get("family", "gaussian"), "family", FAMILIES)
    if family != "gaussian" and not MODELS[model].families:
        takers = listing((row.name for row in MODELS.values() if row.families), 10)
        raise MgwrsarError(f"family {family!r} needs Model {takers}; received Model {model!r}.")
    return family


def _read_power(family: str, control: dict[str, Any]) -> float | None:
    """Return the Tweedie family's power, or None if it is to be estimated."""
    if "power" not in control:
        return None
    if family != "tweedie":
        raise MgwrsarError(f"control['power'] serves the family 'tweedie' alone; received {family!r}.")
    power = number(control["power"], "control['power']")
    if not 1 < power < 2:
        raise MgwrsarError(
            f"control['power'] must lie between 1 and 2; received {power:g}. The family 'quasipoisson' has "
            "the power 1, and 'gamma' has 2."
        )
    return power


def _wants_best_instruments(spec: ModelSpec, control: dict[str, Any]) -> bool:
    """Say whether the spatial lag is to be fitted by R's `B2SLS`, which only the model SAR has."""
    wanted = choice(control.get("Method", "2SLS"), "Method", ("2SLS", "B2SLS")) == "B2SLS"
    if wanted and "Method" not in spec.owns:
        warn(f"Method 'B2SLS' serves Model 'SAR' alone; Model {spec.name!r} is fitted by '2SLS', as in R.")
    return wanted and "Method" in spec.owns


def read_options(model: str, control: dict[str, Any]) -> Options:
    """Return the options that `control` sets for that model, each of them checked."""
    family = _read_family(model, control)
    spec = spec_for(model, family)
    _check_keys(spec, control)
    criteria = (*spec.criteria, *(f"{name}tp" for name in ("CV", "AICc") if name in spec.criteria))
    compat = control.get("compat", False) is not False and choice(control["compat"], "compat", COMPATS)
    if compat in CONVENTIONS and not (spec.twin in ("mixed", "glm", "multiscale") and spec.lag is None):
        raise MgwrsarError(f"compat {compat!r} has no Model {model!r}. Leave it out.")
    convention = ""
    quirks = Quirks()
    if compat and compat in CONVENTIONS:
        convention = compat
    elif compat:
        quirks = Quirks.of_mgwrsar(compat.removeprefix("mgwrsar-"))

    effects: tuple[str, ...] = ()
    if control.get("effects", False) is not False:
        effects = _EFFECTS[choice(control["effects"], "control['effects']", _EFFECTS)]
    return Options(
        model=model,
        degree=count(control.get("degree", 0), "control['degree']", 0, 1),
        leave_out=flag(control.get("isgcv", False), "control['isgcv']"),
        errors=flag(control.get("SE", "errors" in control and "SE" in spec.takes), "control['SE']"),
        noise=choice(
            control.get("errors", _PLAIN_ERRORS),
            "control['errors']",
            (_PLAIN_ERRORS, "local", "robust", "cluster"),
        ),
        hat_matrix=flag(control.get("get_s", False), "control['get_s']"),
        criterion=choice(control.get("criterion", criteria[0]), "criterion", criteria).removesuffix("tp"),
        family=family,
        power=_read_power(family, control),
        boost_steps=count(control.get("mstop", 150), "control['mstop']"),
        boost_rate=number(positive(control.get("nu", 0.1), "control['nu']"), "control['nu']", 0, 1),
        best_instruments=_wants_best_instruments(spec, control),
        shrinks=any(read_shrinkage(control).values()),
        effects=effects,
        robust=flag(control.get("robust", False), "control['robust']"),
        quirks=quirks,
        convention=convention,
    )


def read_method_name(value: Any) -> str:
    """Return the name in `method_pred`, checked. R's `kernel` is another name for `shepard`."""
    name = choice(value, "method_pred", (*METHODS, *OTHER_NAMES))
    return OTHER_NAMES.get(name, name)
