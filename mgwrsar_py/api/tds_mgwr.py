"""`TDS_MGWR`: multiscale models by top-down scale."""

import functools
import time
from dataclasses import replace
from typing import Any

from mgwrsar_py.api.finishing import finish
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.by_term import with_centring
from mgwrsar_py.inputs.control import read_control
from mgwrsar_py.inputs.kernels import read_bandwidth
from mgwrsar_py.inputs.scalars import choice, count, options, positive
from mgwrsar_py.models.catalogue import MODELS, fitted_by
from mgwrsar_py.models.probes import Probes
from mgwrsar_py.progress import progress
from mgwrsar_py.results.result import Result
from mgwrsar_py.selection.reweighting import choose_and_fit
from mgwrsar_py.selection.top_down import Schedule, top_down

# Every probe has to walk all the rungs, so exact inference ends at fewer rows than it does elsewhere.
_EXACT_DESCENTS = 500
_KEYS = (
    *("nns", "tol", "maxit", "nrounds", "probes", "ncore", "init_model", "standardize"),
    *("get_AIC", "verbose", "blocksize", "TRUEBETA", "randomize_order"),  # R's own bookkeeping
)


@serial_blas()
def TDS_MGWR(
    formula: str,
    data: Any,
    coords: Any = None,
    kernels: Any = "gauss",
    control: dict[str, Any] | None = None,
    *,
    Model: str = "tds_mgwr",
    fixed_vars: Any = None,
    control_tds: dict[str, Any] | None = None,
) -> Result:
    """Fit a multiscale model whose bandwidths come down a ladder from the global fit.

    It is deterministic and free of the units of y. The arguments are those of `MGWRSAR`, but
    `adaptive` defaults to True in space.

    Args:
        Model: `tds_mgwr` (with time also `tds_mgtwr`); `atds_mgwr`, which then refines each term by
            adding local fits down the ladder; or `atds_gwr`, which does so for all terms at once.
        control_tds: `nns` (20) rungs, `tol` (1e-3) on the RMSE, `maxit` (100) sweeps, `nrounds` (3)
            of refinement, and `standardize`, `probes` and `ncore` as in `multiscale_gwr`.
    """
    started = time.perf_counter()
    own, control, model = (
        options(control_tds, "control_tds", _KEYS),
        read_control(control),
        choice(Model, "Model", fitted_by("TDS_MGWR")),
    )
    choice(own.get("init_model", "OLS"), "init_model", ["OLS"])
    if MODELS[model].needs_time and control["Type"] != "GDT":
        raise MgwrsarError(f"Model {model!r} needs control={{'Type': 'GDT', 'Z': ...}}.")
    threads = {"ncore": own["ncore"]} if "ncore" in own else {}
    problem, context = read_problem(formula, data, coords, kernels, threads | control, fixed_vars, model)
    problem = with_centring(problem, context, own.get("standardize", False))
    template = read_bandwidth([1] * len(problem.kernel.axes), problem.kernel, control, None)
    if template.unshrunk.is_open:
        raise MgwrsarError("TDS_MGWR has no ladder for alpha or tau. Give a number, or use multiscale_gwr.")
    schedule = Schedule(
        template,
        rungs=count(own.get("nns", 20), "nns", 2, 500),
        tolerance=positive(own.get("tol", 1e-3), "tol"),
        most_sweeps=count(own.get("maxit", 100), "maxit"),
        rounds=count(own.get("nrounds", 3), "nrounds", 0),
    )
    probes = count(own["probes"], "probes", 8) if "probes" in own else None
    with progress("Top-down fit"):
        plan, estimate = choose_and_fit(problem, functools.partial(top_down, schedule=schedule))
    if probes is None and plan.descents and problem.size > _EXACT_DESCENTS:
        probes = Probes.count_for(problem.size)
    return finish(problem, context, replace(plan, probes=probes), estimate, started)
