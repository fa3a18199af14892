"""The validation suite: seeded fits over kernels, types and models, each compared with R."""

import argparse
import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import mgwrsar_py as gw
from mgwrsar_py.engine.weights.kernel import PROFILES
from mgwrsar_py.models.catalogue import MODELS
from r_compat.comparison import compare
from r_compat.report import DIFFERS, FAILED, NOT_COMPARABLE, PASSED
from r_compat.samples import sample_table

Case = tuple[str, Callable[[], gw.Result], str]
_FORMULA = "Y ~ X1 + X2"
_XY = ["x", "y"]
_PAIR = ["gauss", "gauss"]
_GDT: dict[str, Any] = {"Type": "GDT", "Z": "time"}


def _kernel_cases(fit: Callable[..., Callable[[], gw.Result]]) -> Iterator[Case]:
    """Yield the cases that cover each kernel, each Type, and the options that change the weights."""
    for name in PROFILES:
        wide = 0.4 if name == "gauss" else 1.0
        yield f"GD {name} fixed", fit(name, 0.6 * wide, {"SE": True}), "TP"
        yield f"GD {name} adaptive", fit(name, 35, {"adaptive": True}), "model"
        yield (
            f"T {name} cyclic",
            fit(f"{name}_symmetric_365", 100 * wide, {"Type": "T", "Z": "time"}),
            "model",
        )
        yield f"GDT {name}", fit([name] * 2, [0.8 * wide, 600 * wide], _GDT), "TP"
        yield f"GDT {name} adaptive", fit([name] * 2, [60, 70], _GDT | {"adaptive": [True, True]}), "model"
    for label, kernel, control in (
        ("past", "gauss_past", {"SE": True}),
        ("past cyclic alpha", "gauss_past_365", {"alpha": 0.5}),
        ("alpha 0", "gauss", {"alpha": 0}),
        ("raw mix", "bisq", {"alpha": 0.5, "mix": "raw"}),
        ("NN", "gauss_symmetric_365", {"NN": 50}),
        ("leave-one-out", "gauss", {"isgcv": True}),
        ("local linear", "gauss", {"degree": 1, "SE": True}),
        ("compat 1.4", "gauss_past", {"compat": "mgwrsar-1.4", "SE": True}),
        ("compat", "gauss_past", {"compat": "mgwrsar-1.3", "SE": True}),
    ):
        yield f"GDT {label}", fit(["gauss", kernel], [0.3, 200], _GDT | control), "TP"
    yield "GD local errors", fit("bisq", 0.6, {"errors": "local"}), "TP"
    yield "GDT tau", fit("gauss", 0.3, _GDT | {"tau": 1e-6}), "TP"
    yield "GD great circle", fit("bisq", 70, {"distance": "greatcircle"}), "TP"
    yield "GD target points", fit("gauss", 0.25, {"TP": range(0, 100, 3)}), "model"
    yield from (
        (f"GD predict {method}", fit("gauss", 0.2, {}), method) for method in ("tWtp_model", "shepard")
    )


def _weighted_cases(data: pd.DataFrame, fit: Callable[..., Callable[[], gw.Result]]) -> Iterator[Case]:
    """Yield the cases with weights, effects, robust fits and families."""
    weighted: dict[str, Any] = {"weights": "w", "SE": True}
    mixed = {"Model": "MGWR", "fixed_vars": "X2"}
    yield "weights MGWR", fit("gauss", 0.3, weighted, **mixed), "TP"
    yield "weights shrunk", fit("gauss", 0.2, weighted | {"shrink": 2}), "TP"
    lag = {"W": gw.kernel_matW(4, "rectangle", data[_XY], adaptive=True)}
    yield "weights SAR", fit("gauss", None, weighted | lag, Model="SAR"), "TP"
    staged = {"Z": "stage", "stages": 3, "alpha": 0.3, "theta": 0}
    yield "weights STWR", functools.partial(gw.STWR, _FORMULA, data, _XY, "bisq", 15, weighted | staged), "TP"
    for effects in ("site", "time", "both"):
        panel = {"effects": effects, "site": "site", "Z": "stage"}
        yield f"effects {effects}", fit("gauss", 0.3, weighted | panel), "TP"
    yield "effects OLS", fit("gauss", None, panel, Model="OLS"), "TP"
    yield "robust", fit("gauss", 0.4, weighted | {"robust": True}), "TP"
    for family, formula in (
        ("binomial", "cbind(N, M) ~ X1"),
        ("quasipoisson", "M ~ X1"),
        ("negbin", "M ~ X1"),
        ("gamma", "I(M + w) ~ X1"),
        ("tweedie", "I(M * w) ~ X1"),
    ):
        yield (
            f"weighted {family}",
            fit(
                "gauss",
                0.4,
                {"family": family, "SE": True} | ({} if "cbind" in formula else weighted),
                formula,
                Model="GWR_glm",
            ),
            "TP",
        )
    counts = "M ~ X1 + X2 + offset(log(w))"
    yield "mixed negbin", fit("gauss", 0.4, {"family": "negbin", "SE": True}, counts, **mixed), "TP"
    yield (
        "effects poisson",
        fit("gauss", 0.4, panel | {"family": "poisson", "SE": True}, counts, Model="GWR_glm"),
        "TP",
    )
    settings = {"HF": [40, 60, np.inf], "standardize": True}
    family_only = {"family": "quasipoisson"}
    yield (
        "multiscale quasipoisson",
        functools.partial(gw.multiscale_gwr, counts, data, _XY, control=family_only, control_mgwr=settings),
        "TP",
    )
    for label, formula, control in (("weights", _FORMULA, weighted), ("quasipoisson", counts, family_only)):
        yield f"auto_gtwr {label}", functools.partial(gw.auto_gtwr, formula, data, _XY, control=control), "TP"


def cases(data: pd.DataFrame) -> Iterator[Case]:
    """Yield every case of the suite, as its label, the call that fits it, and its method of prediction."""

    def fit(
        kernels: Any, sizes: Any, control: Any, formula: str = _FORMULA, **more: Any
    ) -> Callable[[], gw.Result]:
        return functools.partial(gw.MGWRSAR, formula, data, _XY, kernels, sizes, control, **more)

    yield from _kernel_cases(fit)
    yield from _weighted_cases(data, fit)
    yield "formula", fit("gauss", 0.4, {}, "log(Y + 2) ~ X1 * g + poly(X2, 2) + I(x^2)"), "TP"
    yield "OLS", fit("gauss", None, {"SE": True}, Model="OLS"), "TP"
    mixed: dict[str, Any] = {"Model": "MGWR", "fixed_vars": "X2"}
    yield "MGWR", fit("bisq", 40, {"adaptive": True, "SE": True}, **mixed), "model"
    yield "MGWR leave-one-out", fit("gauss", 0.25, {"isgcv": True}, **mixed), "TP"
    yield "MGWR GDT", fit(_PAIR, [0.3, 250], _GDT | {"alpha": 0.9}, **mixed), "TP"
    lag = {"W": gw.kernel_matW(4, "rectangle", data[_XY], adaptive=True), "SE": True}
    for model in (name for name, spec in MODELS.items() if spec.lag):
        yield (
            model,
            fit("gauss", 0.35, lag, Model=model, fixed_vars="X2" if MODELS[model].takes_fixed_vars else None),
            "model",
        )
    yield "SAR B2SLS", fit("gauss", None, lag | {"Method": "B2SLS"}, Model="SAR"), "model"
    for family, formula in (("binomial", "B ~ X1"), ("quasibinomial", "B ~ X1"), ("poisson", "N ~ X1")):
        yield (
            f"GWR_glm {family}",
            fit("gauss", 0.4, {"family": family, "SE": True}, formula, Model="GWR_glm"),
            "model",
        )
    yield "GWR_glmboost", fit("bisq", 40, {"mstop": 40, "adaptive": True}, Model="GWR_glmboost"), "model"
    spline = "Y ~ X1 + bs(X2, df = 4)"
    yield "GWR_gamboost_linearized", fit("gauss", 0.3, {}, spline, Model="GWR_gamboost_linearized"), "TP"
    multiscale = functools.partial(gw.multiscale_gwr, _FORMULA, data, _XY)
    yield "multiscale GD", multiscale, "TP"
    yield "multiscale GDT", functools.partial(multiscale, _PAIR, _GDT, fixed_vars="X2"), "model"
    yield (
        "multiscale non-iterative",
        functools.partial(multiscale, control_mgwr={"method": "noniterative"}),
        "TP",
    )
    top_down: Any
    for top_down in ("tds_mgwr", "atds_mgwr", "atds_gwr"):
        yield top_down, functools.partial(gw.TDS_MGWR, _FORMULA, data, _XY, Model=top_down), "TP"
    shrunk = {"shrink": [0.5, 4], "SE": True}
    yield "shrunk GDT", fit(_PAIR, [0.2, 200], _GDT | shrunk | {"alpha": 0.9}, "Y ~ X1 * X2 + g"), "TP"
    yield "shrunk MGWR", fit("bisq", 0.2, shrunk, **mixed), "TP"
    yield "shrunk local linear", fit("tcub", 30, shrunk | {"adaptive": True, "degree": 1}), "model"
    with_factor = ("Y ~ X1 + g", data, _XY)
    yield (
        "shrunk multiscale",
        functools.partial(gw.multiscale_gwr, *with_factor, control=shrunk, control_mgwr={"HF": 30}),
        "TP",
    )
    standardised: dict[str, Any] = {"Model": "atds_mgwr", "control_tds": {"standardize": True}}
    yield "atds_mgwr standardize", functools.partial(gw.TDS_MGWR, *with_factor, **standardised), "TP"
    for purpose in ("explain", "forecast"):
        yield (
            f"auto_gtwr {purpose}",
            functools.partial(gw.auto_gtwr, "Y ~ X1 + X2 + g", data, _XY, "time", purpose=purpose),
            "TP",
        )
    staged = {"Z": "stage", "stages": 3, "alpha": 0.3, "theta": 0.05, "SE": True}
    yield "STWR", functools.partial(gw.STWR, _FORMULA, data, _XY, "bisq", 15, staged), "TP"


def _run(case: Case, backend: str, rtol: float, new: pd.DataFrame) -> tuple[str, str]:
    """Compare one case with R, and return its outcome and the line to print for it."""
    try:
        report = compare(
            case[1](), "auto" if backend == "mgwrsar" else backend, rtol, new, method_pred=case[2]
        )
    except gw.MgwrsarError as error:
        return "failed", str(error)
    if backend not in ("auto", report.backend):
        return "skipped", "mgwrsar cannot refit it"
    status = report.table["status"]
    counts = ", ".join(
        f"{(status == kind).sum()} {kind}"
        for kind in (PASSED, DIFFERS, NOT_COMPARABLE)
        if kind in set(status)
    )
    gap = report.table["max_rel"][status.isin([PASSED, FAILED])].max()
    notes = list(status.index[status == FAILED]) or [
        case.id for case in report.cases if report.backend != "base"
    ]
    return (
        "passed" if report.ok else "failed",
        f"{report.backend:8}gap {gap:.0e}  {counts}  {' '.join(notes)}",
    )


def main(arguments: list[str] | None = None) -> int:
    """Print one line a case. Returns 1 if one failed, and 2 if R or the backend is missing."""
    parser = argparse.ArgumentParser(
        "python -m r_compat",
        description=__doc__,
        epilog="To port a script, see: python -m r_compat port --help",
    )
    parser.add_argument("--backend", choices=("auto", "mgwrsar", "base"), default="auto")
    parser.add_argument("--rtol", type=float, default=1e-8, help="the relative gap allowed")
    parser.add_argument("--seed", type=int, default=0, help="of the simulated data")
    chosen = parser.parse_args(arguments)
    data = sample_table(100, chosen.seed)
    new = sample_table(45, chosen.seed + 1)
    outcomes = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gw.MgwrsarWarning)
        try:
            found = compare(gw.MGWRSAR(_FORMULA, data, _XY, H=1), chosen.backend).versions
        except gw.MgwrsarError as error:
            print(error, file=sys.stderr)
            return 2
        print(", ".join(f"{name} {version}" for name, version in found.items()))
        for case in cases(data):
            outcome, line = _run(case, chosen.backend, chosen.rtol, new)
            outcomes.append(outcome)
            print(
                f"{outcome.upper() if outcome == 'failed' else outcome:8}{case[0]:27}{line}".rstrip(),
                flush=True,
            )
    print(", ".join(f"{outcomes.count(kind)} {kind}" for kind in ("passed", "failed", "skipped")))
    return int("failed" in outcomes)
