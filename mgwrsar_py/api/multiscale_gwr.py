"""`multiscale_gwr`: a bandwidth for every coefficient."""

from __future__ import annotations

import functools
import time
from dataclasses import replace
from typing import Any

import numpy as np

from mgwrsar_py.api.finishing import finish, fitting_function
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import warn
from mgwrsar_py.inputs.argument_types import Coordinates, Names, Options, TableLike
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.by_term import read_bounds, read_templates, shared_template, with_centring
from mgwrsar_py.inputs.control import read_control, warn_if_without_effect
from mgwrsar_py.inputs.scalars import as_list, choice, count, flag, options, positive
from mgwrsar_py.progress import progress
from mgwrsar_py.result import Result
from mgwrsar_py.search.multiscale.sweeps import MultiscaleSettings, TwoStepsFail, backfit, two_step
from mgwrsar_py.search.reweighting import choose_and_fit

_KEYS = (
    *("HF", "Ht", "bounds", "method", "c", "init", "H0", "maxiter", "tolerance", "stop"),
    *("standardize", "probes", "ncore", "show_progress"),
    *("get_AIC", "nstable", "tol", "verbose", "Model"),  # R's own bookkeeping
)


def _first_bandwidth(given: Any, problem: Problem) -> Any:
    """Return the bandwidth of the joint fit from which the search starts.

    R's `H0` may have one for each term, and their median is then taken.
    """
    sizes = as_list(given)
    axes = len(problem.kernel.axes)
    if len(sizes) != problem.design.shape[1] or len(sizes) == axes:
        return given
    return [np.median([positive(size, "H0") for size in sizes]), None][:axes]


@fitting_function
def multiscale_gwr(
    formula: str,
    data: TableLike,
    coords: Coordinates | None = None,
    kernels: Names = "bisq",
    control: Options | None = None,
    *,
    fixed_vars: Names | None = None,
    control_mgwr: Options | None = None,
) -> Result:
    """Fit a multiscale GWR, or with Type `GDT` a multiscale GTWR: each term has its own bandwidth.

    Each coefficient is the local fit of its partial residual, which is what the other terms leave of y. One
    criterion of the whole model chooses the bandwidths, and a term that is best left constant gets an
    infinite one. `TDS_MGWR` searches a ladder of bandwidths instead, and `MGWRSAR` gives all terms one.

    The model is that of Fotheringham, Yang and Kang (2017), with the standard errors of Yu et al. (2020).
    The non-iterative method is due to Dai and Zhang (2025).

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table. Incomplete rows are dropped, with a warning.
        coords: The names of two columns, or an n × 2 array or frame. A GeoDataFrame needs none.
        kernels: The name of a kernel, as in `MGWRSAR`; or for Type `GDT` a pair, with space first.
        control: The options of `MGWRSAR`. Here `adaptive` is True in space by default, and `tau`, `lamda`
            and `alpha` may be given for each term, in a dict.
        fixed_vars: The terms whose coefficients are held constant.
        control_mgwr: A dict of the options of the search:

            - `standardize` (False): fit on centred predictors, with each factor as one term, so that origins
              and reference levels do not matter. Set it unless you must match R. The coefficients still come
              back in the data's units.
            - `HF`, `Ht`: fixed bandwidths in space and in time, by the terms' names or in column order.
            - `bounds`: `(low, high)` in space, or a pair of those for space and time. It is for all terms,
              or a dict by term.
            - `method` ("backfitting"): "noniterative" fits each term once, after a local linear pilot.
            - `c` (0.8): the factor that narrows that pilot's bandwidths.
            - `init` ("lm"): the search starts from OLS with a local intercept. With "GWR" it starts, as R
              and mgwr do, from the best single bandwidth.
            - `H0`: that single bandwidth, or the pilot's.
            - `maxiter` (50): the most sweeps over the terms.
            - `stop` ("SOC-f"), `tolerance` (1e-5): the sweeps also end once the terms change by less than
              the tolerance; or with "SOC-RSS", once the sum of squared residuals does.
            - `probes`: the number of random vectors behind the standard errors. With n they are exact.
            - `ncore`, `show_progress`: the number of threads, and whether to show a progress bar.

    Returns:
        The fitted model. Its `H`, `Ht` and `enp` have one value a coefficient.

    Examples:
        >>> from mgwrsar_py import datasets, multiscale_gwr
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> model = multiscale_gwr("HR ~ RD + PS", texas, ["x", "y"], control_mgwr={"standardize": True})
        >>> model.H.to_dict()
        {'Intercept': inf, 'RD': inf, 'PS': 26.0}
    """
    started = time.perf_counter()
    own = options(control_mgwr, "control_mgwr", _KEYS)
    warn_if_without_effect("control_mgwr", own, {"nstable": 5, "tol": 1e-3})
    control = read_control(control)
    iterates = (
        choice(own.get("method", "backfitting"), "method", ("backfitting", "noniterative")) == "backfitting"
    )
    for key in ("c",) if iterates else ("init", "maxiter", "tolerance", "stop"):
        if key in own:
            warn(f"control_mgwr[{key!r}] has no part in this method, and serves only the other one.")
    defaults = {"degree": int(not iterates)} | ({"ncore": own["ncore"]} if "ncore" in own else {})
    problem, context = read_problem(
        formula, data, coords, kernels, defaults | control, fixed_vars, "multiscale_gwr"
    )
    problem = with_centring(problem, context, own.get("standardize", False))
    templates = read_templates(problem, context, control, own.get("HF"), own.get("Ht"))
    from_ols = choice(own.get("init", "GWR"), "init", ("GWR", "lm")) == "lm" and iterates
    settings = MultiscaleSettings(
        templates=templates,
        ranges=read_bounds(problem, context, own.get("bounds")),
        start=Bandwidth()
        if from_ols
        else shared_template(problem, context, templates, _first_bandwidth(own.get("H0"), problem)),
        names=context.names,
        most_sweeps=count(own.get("maxiter", 50), "maxiter"),
        tolerance=positive(own.get("tolerance", 1e-5), "tolerance"),
        stop_on_terms=choice(own.get("stop", "SOC-f"), "stop", ("SOC-f", "SOC-RSS")) == "SOC-f",
        pilot_factor=positive(own.get("c", 0.8), "c"),
        start_is_given="init" in own or "H0" in own,
    )
    probes = count(own["probes"], "probes", 8) if "probes" in own else None
    with progress(
        "Multiscale fit", flag(own["show_progress"], "show_progress") if "show_progress" in own else None
    ):
        try:
            plan, estimate = choose_and_fit(
                problem, functools.partial(backfit if iterates else two_step, settings=settings)
            )
        except TwoStepsFail:
            warn(
                "The non-iterative fit is worse than one with constant slopes, as happens where predictors "
                "vary little within a window or lie far from zero. The terms were backfitted instead."
            )
            problem = problem if "degree" in control else problem.with_options(degree=0)
            plan, estimate = choose_and_fit(problem, functools.partial(backfit, settings=settings))
    searched = any(template.is_open for template in templates)
    return finish(problem, context, replace(plan, probes=probes, searched=searched), estimate, started)
