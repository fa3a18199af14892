"""`TDS_MGWR`: multiscale models by top-down scale."""

from __future__ import annotations

import functools
import time
from dataclasses import replace
from typing import Literal

from mgwrsar_py.api.finishing import finish, fitting_function
from mgwrsar_py.core.probes import Probes
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.argument_types import Coordinates, Lengths, Names, Options, TableLike
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.by_term import BOUNDING_KEYS, read_ladder, read_pins, read_time_floor, with_centring
from mgwrsar_py.inputs.control import read_control, warn_if_without_effect
from mgwrsar_py.inputs.kernels import read_bandwidth
from mgwrsar_py.inputs.scalars import choice, count, options, positive
from mgwrsar_py.models.catalogue import MODELS, fitted_by
from mgwrsar_py.progress import progress
from mgwrsar_py.result import Result
from mgwrsar_py.search.multiscale.ladder import Schedule
from mgwrsar_py.search.multiscale.top_down import top_down
from mgwrsar_py.search.reweighting import choose_and_fit

# Every probe has to walk all the levels, so exact inference ends at fewer rows than it does elsewhere.
_EXACT_DESCENTS = 500
_KEYS = (
    *("nns", "tol", "maxit", "nrounds", "probes", "ncore", "init_model", "standardize", "H", "Ht"),
    *(*BOUNDING_KEYS, "min_dist_t"),
)
# R's ways to steer sweeps that stop early, and to narrow its candidates. Here the equations are solved
# exactly.
_WITHOUT_EFFECT = dict.fromkeys(
    (
        *("randomize_order", "ordering", "importance_order", "update_last", "polish", "retained_state"),
        *("trunc_gauss", "saturation_ratio", "check_pairs", "min_var_ratio", "min_var_q", "TRUEBETA"),
        *("refine", "browser"),
    )
) | {"extra_iter": 3}
INERT = ("get_AIC", "verbose", "blocksize", "doMC", *_WITHOUT_EFFECT)


@fitting_function
def TDS_MGWR(
    formula: str,
    data: TableLike,
    coords: Coordinates | None = None,
    kernels: Names = "gauss",
    control: Options | None = None,
    *,
    Model: Literal["tds_mgwr", "tds_mgtwr", "atds_mgwr", "atds_gwr"] = "tds_mgwr",
    fixed_vars: Names | None = None,
    control_tds: Options | None = None,
    Ht: Lengths | None = None,
) -> Result:
    """Fit a multiscale model whose bandwidths come down a ladder from the global fit.

    It is deterministic and free of the units of y. The arguments are those of `MGWRSAR`, but
    `adaptive` defaults to True in space.

    Args:
        Model: `tds_mgwr` (with time also `tds_mgtwr`); `atds_mgwr`, which then refines each term by
            adding local fits down the ladder; or `atds_gwr`, which does so for all terms at once.
        control_tds: `nns` (20) levels, `tol` (1e-3) on the RMSE, `maxit` (100) sweeps, `nrounds` (3)
            of refinement, and `standardize`, `probes` and `ncore` as in `multiscale_gwr`.
            `H` and `Ht` pin an axis, with one bandwidth for each varying term. In space, `V` (neighbours)
            or `V_dist` (distances) is the ladder itself; `first_nn` and `minv` are its ends in neighbours;
            and `panel_floor` ends it at that share of the distance between sites. `min_dist` is another name
            for `minv`, and `min_dist_t` ends the ladder in time.
        Ht: The same as `control_tds["Ht"]`.

    Returns:
        The fitted model. Its `H`, `Ht` and `enp` have one value a coefficient.

    Examples:
        >>> from mgwrsar_py import TDS_MGWR, datasets
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> TDS_MGWR("HR ~ RD + PS", texas, ["x", "y"], control_tds={"standardize": True}).converged
        True
    """
    started = time.perf_counter()
    own = options(control_tds, "control_tds", (*_KEYS, *INERT))
    warn_if_without_effect("control_tds", own, _WITHOUT_EFFECT)
    control = read_control(control)
    model = choice(Model, "Model", fitted_by("TDS_MGWR"))
    own = ({} if Ht is None else {"Ht": Ht}) | own
    if choice(own.get("init_model", "OLS"), "init_model", ("OLS", "GWR", "GTWR", "known")) != "OLS":
        warn(
            "TDS_MGWR always starts from OLS, so init_model has no effect. To start from a GWR, use "
            "multiscale_gwr; for known bandwidths, set control_tds['H']."
        )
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
        context.names,
        levels=count(own.get("nns", 20), "nns", 2, 500),
        tolerance=positive(own.get("tol", 1e-3), "tol"),
        most_sweeps=count(own.get("maxit", 100), "maxit"),
        rounds=count(own.get("nrounds", 3), "nrounds", 0),
        pinned=read_pins(own, problem, context),
        time_floor=read_time_floor(own, problem, context),
        **read_ladder(own, problem),
    )
    if schedule.pinned and MODELS[model].ladder != "sweeps":
        raise MgwrsarError(
            f"Model {model!r} walks the whole ladder, so H and Ht cannot be pinned. Use 'tds_mgwr'."
        )
    probes = count(own["probes"], "probes", 8) if "probes" in own else None
    with progress("Top-down fit"):
        plan, estimate = choose_and_fit(problem, functools.partial(top_down, schedule=schedule))
    if probes is None and plan.descents and problem.size > _EXACT_DESCENTS:
        probes = Probes.count_for(problem.size)
    return finish(problem, context, replace(plan, probes=probes), estimate, started)
