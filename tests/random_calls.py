"""Seeded random calls over all models and options, each compared with R.

`python tests/random_calls.py BACKEND FIRST LAST` runs those seeds, and prints each call that is not proved.
"""

import sys
import warnings

import numpy as np

import mgwrsar_py as gw
from mgwrsar_py.engine.weights.kernel import PROFILES
from mgwrsar_py.models.catalogue import MODELS
from mgwrsar_py.models.extension import METHODS
from r_compat import compare
from r_compat.samples import XY, sample_table

TERMS = ["X1 + X2", "X1 + X2", "X1 + X2 + g", "X1 * X2", "X1 + X2 - 1", "X1 + I(X2^2) + offset(log(w))"]
RESPONSES = {
    "binomial": "B",
    "quasibinomial": "cbind(N, M)",
    "poisson": "N",
    "quasipoisson": "M",
    "negbin": "M",
}


def table(seed, layout):
    """Scattered points, a regular grid, or a panel. The last two are full of ties."""
    data, row = sample_table(64, seed), np.arange(64)
    if layout == "grid":
        return data.assign(x=row % 8 * 0.1, y=row // 8 * 0.1)
    if layout == "panel":
        return data.assign(
            x=data["x"][row % 16].to_numpy(), y=data["y"][row % 16].to_numpy(), time=row // 16 * 200.0
        )
    return data


def random_call(seed):
    """The function, its arguments, the new rows and the method of prediction."""
    random = np.random.default_rng(seed)

    def pick(*items):
        return items[random.integers(len(items))]

    def sometimes(chance=0.15):
        return random.random() < chance

    spec, layout = (
        pick(*MODELS.values(), *[MODELS[name] for name in ("GWR", "MGWR", "GWR_glm")] * 3),
        pick("points", "points", "grid", "panel"),
    )
    data, new = table(seed, layout), sample_table(12, seed + 1000)
    new = data[5:17].assign(X1=new["X1"].to_numpy()) if seed % 4 == 3 else new
    family = pick(*RESPONSES) if spec.families and (spec.local_likelihood or sometimes(0.25)) else "gaussian"
    terms = pick(*TERMS[: 2 if family == "binomial" else 4 if spec.needs_intercept else None])
    call = {"formula": f"{RESPONSES.get(family, 'Y')} ~ {terms}", "data": data, "coords": XY}
    control = {} if family == "gaussian" else {"family": family}
    offered = {"SE": (True, 0.5), "weights": ("w", 0.12), "errors": ("local", 0.08)}
    kind = "GDT" if spec.needs_time else pick("GD", "GD", "GDT", "T")
    if spec.function == "auto_gtwr":
        call |= {"Z": pick(None, "time"), "purpose": pick("explain", "new_sites")}
    elif spec.staged:
        call |= {"kernels": pick("bisq", "gauss"), "H": 14}
        control |= {"Z": "stage", "stages": 2, "alpha": pick(0, 0.3), "theta": 0}
        new = new.assign(stage=2.0)
    else:
        adaptive, space = sometimes(0.5) and kind != "T", pick(*PROFILES)
        time = pick(*PROFILES) + pick("", "", "_past", "_symmetric_365")
        sizes = {
            "GD": [40 if adaptive else 0.35 if space == "gauss" else 0.83],
            "T": [170 if "gauss" in time else 530],
        }
        sizes["GDT"] = [sizes["GD"][0], sizes["T"][0] * 1.5]
        call["kernels"] = {"GD": space, "T": time, "GDT": [space, time]}[kind]
        control |= {"Type": kind, "Z": "time", "adaptive": [adaptive, False][: len(sizes[kind])]}
        offered |= {"NN": (45, 0.1), "degree": (1, 0.06), "shrink": (2, 0.08), "isgcv": (True, 0.1)}
        offered |= {
            "TP": (range(0, 64, 2), 0.08),
            "robust": (True, 0.05),
            "effects": ("site", 0.4 * (layout == "panel")),
        }
        control |= {"alpha": 0.6} if kind == "GDT" and sometimes() else {}
        control |= {"compat": pick("mgwrsar-1.3", "mgwrsar-1.4")} if sometimes(0.2) else {}
        if spec.function == "MGWRSAR":
            call["H"] = None if family == "gaussian" and sometimes() else sizes[kind]
        elif spec.ladder:
            call["control_tds"] = {"nns": 4}
        else:
            call["control_mgwr"] = dict(zip(("HF", "Ht"), sizes[kind], strict=False))
    control |= {
        key: value for key, (value, chance) in offered.items() if key in spec.takes and sometimes(chance)
    }
    if spec.lag:
        control["W"] = gw.kernel_matW(4, "rectangle", data[XY], adaptive=True)
    call |= {"Model": spec.name} if spec.function in ("MGWRSAR", "TDS_MGWR") else {}
    call |= {"fixed_vars": "X1"} if spec.constant == "named" else {}
    return getattr(gw, spec.function), call | {"control": control}, new, pick(*METHODS)


def outcome(seed, backend):
    """The report, or None if we refuse the call."""
    function, call, new, method = random_call(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gw.MgwrsarWarning)
        try:
            model = function(**call)
        except gw.MgwrsarError:
            return None
        return compare(model, backend, newdata=new, method_pred=method)


if __name__ == "__main__":
    counts = {}
    for number in range(int(sys.argv[2]), int(sys.argv[3])):
        try:
            report = outcome(number, sys.argv[1])
            verdict = "refused" if report is None else str(report).split(" against")[0]
            detail = (
                verdict in ("OK", "refused")
                or report.table.query("status == 'FAILED'")["max_rel"][:4].to_dict()
                or report.unproved
            )
            verdict += "" if report is None else f" ({report.backend})"
        except gw.MgwrsarError as error:
            verdict, detail = "ERROR", error
        counts[verdict] = counts.get(verdict, 0) + 1
        if detail is not True:
            _, call, _, method = random_call(number)
            call["control"].pop("W", None)
            print(
                number,
                verdict,
                detail,
                {k: v for k, v in call.items() if k not in ("data", "coords")},
                method,
                flush=True,
            )
    print(counts)
