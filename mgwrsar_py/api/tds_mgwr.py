"""`TDS_MGWR`: multiscale models whose bandwidths are found from the top down, starting from the
global fit.
"""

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
# With these keys R steers sweeps that stop early, and narrows its candidates. They have no effect here,
# where the equations are solved exactly.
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
    """Fit a multiscale model whose bandwidths come down a ladder, starting from the global fit.

    A term steps down to a narrower bandwidth only if the criterion of the whole model falls. The result is
    the same in every run, and does not depend on the units of y. `multiscale_gwr` may choose any bandwidths.

    The method is the top-down scale approach of Geniaux (2026).

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table. Incomplete rows are dropped, with a warning.
        coords: The names of two columns, or an n × 2 array or frame. A GeoDataFrame needs none.
        kernels: The name of a kernel, as in `MGWRSAR`; or for Type `GDT` a pair, with space first.
        control: The options of `MGWRSAR`. Here `adaptive` is True in space by default.
        Model: One of these:

            - `tds_mgwr`: each term takes one rung of the ladder. With time it is also called `tds_mgtwr`.
            - `atds_mgwr`: each term is then refined by adding local fits of its residual down the ladder, so
              that its smoothness can differ from place to place.
            - `atds_gwr`: that refinement is made for all the terms at once.
        fixed_vars: The terms whose coefficients are held constant.
        control_tds: A dict of the options of the search:

            - `nns` (20): the number of rungs.
            - `V`, `V_dist`: the ladder in space itself, in neighbours or in distances.
            - `first_nn`, `minv`: its top and its bottom, in neighbours. `min_dist` also names `minv`.
            - `panel_floor`: end it at that share of the distance between sites.
            - `min_dist_t`: the bottom of the ladder in time.
            - `H`, `Ht`: fixed bandwidths in space or in time, one for each varying term.
            - `tol` (1e-3), `maxit` (100): the gain in RMSE, and the number of sweeps, that end the search.
            - `nrounds` (3): the rounds of refinement in `atds_mgwr`.
            - `standardize`, `probes`, `ncore`: as in `multiscale_gwr`.
        Ht: Another way to give `control_tds["Ht"]`.

    Returns:
        The fitted model. Its `H`, `Ht` and `enp` have one value a coefficient.

    Examples:
        >>> from mgwrsar_py import TDS_MGWR, datasets
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> TDS_MGWR("HR ~ RD + PS", texas, ["x", "y"], control_tds={"standardize": True}).H.to_dict()
        {'Intercept': inf, 'RD': inf, 'PS': 4.0}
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
