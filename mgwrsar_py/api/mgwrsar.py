"""`MGWRSAR`, which fits every model whose coefficients share one bandwidth."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any, cast

from mgwrsar_py.api.finishing import finish, fitting_function
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.distributed.reading import Partitioned, read_partitions
from mgwrsar_py.distributed.result import PartitionedResult
from mgwrsar_py.distributed.searching import search_partitions
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs.argument_types import (
    Coordinates,
    Lengths,
    ModelName,
    Names,
    Options,
    PartitionedTable,
    TableLike,
)
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.control import read_control
from mgwrsar_py.inputs.kernels import read_bandwidth, with_rare_reach
from mgwrsar_py.inputs.scalars import choice
from mgwrsar_py.inputs.table import is_partitioned
from mgwrsar_py.models import fitting
from mgwrsar_py.models.catalogue import MODELS, fitted_by
from mgwrsar_py.progress import progress
from mgwrsar_py.result import Result
from mgwrsar_py.search.single_scale import search

_CALLS = {
    "GTWR": "Model='GWR' with control={'Type': 'GDT', 'Z': 'the time column'}",
    "TWR": "Model='GWR' with control={'Type': 'T', 'Z': 'the time column'}",
    "MGTWR": "multiscale_gwr, or Model='MGWR' if mixed, with control={'Type': 'GDT', 'Z': 'the time column'}",
} | {
    name.upper(): f"the function {row.function}" for name, row in MODELS.items() if row.function != "MGWRSAR"
}


def _model_name(model: Any) -> str:
    """Return the name in `Model`. A name from the literature, such as GTWR, is told which call fits it."""
    if isinstance(model, str) and model.upper() in _CALLS:
        raise MgwrsarError(f"MGWRSAR has no Model {model!r}. Use {_CALLS[model.upper()]}.")
    return choice(model, "Model", fitted_by("MGWRSAR"))


def read_call(
    formula: Any, data: Any, coords: Any, kernels: Any, sizes: Any, control: Any, fixed_vars: Any, model: Any
) -> tuple[Problem, Context, Bandwidth]:
    """Check the arguments of `MGWRSAR`, and return the problem, its context and the bandwidth.

    The bandwidth has NaN in each part that is left to a search.
    """
    control = read_control(control)
    problem, context = read_problem(formula, data, coords, kernels, control, fixed_vars, _model_name(model))
    if not len(problem.varying):
        return problem, context, Bandwidth()
    bandwidth = read_bandwidth(sizes, problem.kernel, control, context.placing.clock)
    return replace(problem, kernel=with_rare_reach(problem.kernel, bandwidth)), context, bandwidth


def read_partitioned_call(
    formula: Any, data: Any, coords: Any, kernels: Any, sizes: Any, control: Any, fixed_vars: Any, model: Any
) -> tuple[Partitioned, Bandwidth]:
    """Check the arguments of a call on a Dask DataFrame, and sort its rows into cells."""
    return read_partitions(
        formula, data, coords, kernels, sizes, read_control(control), fixed_vars, _model_name(model)
    )


def _fit_partitions(data: Partitioned, bandwidth: Bandwidth) -> Any:
    """Fit the rows of a Dask DataFrame, after a search for any part of the bandwidth that was not given."""
    if searched := bandwidth.is_open:
        with progress("Bandwidth search"):
            bandwidth = search_partitions(data, bandwidth, {}).bandwidth
    return PartitionedResult(data, bandwidth, searched)


@fitting_function
def MGWRSAR(
    formula: str,
    data: TableLike | PartitionedTable,
    coords: Coordinates | None = None,
    kernels: Names = "gauss",
    H: Lengths | None = None,
    control: Options | None = None,
    *,
    fixed_vars: Names | None = None,
    Model: ModelName = "GWR",
) -> Result:
    """Fit a geographically, temporally or space-time weighted regression.

    It fits one weighted regression for each row i, in which nearby rows count most:

        βᵢ = (XᵀWᵢX)⁻¹XᵀWᵢy

    The diagonal matrix Wᵢ holds the kernel's weights. All the coefficients share one bandwidth. See
    `multiscale_gwr` for a bandwidth for each term, and `auto_gtwr` for a fit that chooses what varies.

    GWR is due to Brunsdon, Fotheringham and Charlton (1996); GTWR to Huang, Wu and Barry (2010) and
    Fotheringham, Crespo and Yao (2015); and the lag models to Geniaux and Martinetti (2018).

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table. Incomplete rows are dropped, with a warning.
            A Dask DataFrame gives a `PartitionedResult`.
        coords: Two column names, or an n × 2 array or frame; nothing for a GeoDataFrame.
        kernels: How weight falls with distance: `gauss`, `exponential`, `bisq`, `epane`, `tcub`, `triangle`
            or `rectangle`. For Type `GDT` it may be a pair, with space first. In time, the suffix `_past`
            hides later rows and a number sets a cycle, as in `gauss_past_365`.
        H: The bandwidth, or a pair: distances, or neighbours if adaptive. `None` searches for it.
        control: A dict of options, each shown with its default. The manual's page on `control` says more.

            - `Type` ("GD"): weigh by space; "T" by time; "GDT" by both. `type` is the same.
            - `Z`: the time, as a column name or values.
            - `adaptive` (False): `H` counts neighbours, and is not a distance.
            - `distance` ("euclidean"): "greatcircle" for longitude and latitude, in km; an n × n matrix,
              whose row i holds the distances from row i; or a function from m × 2 and n × 2 places to m × n
              distances.
            - `lamda` (0.05), `ksi` (0): with either, one kernel acts on GWmodel's space-time distance.
            - `alpha` (1): the weight is α·WˢWᵗ + (1 − α)·(Wˢ + Wᵗ), for the kernels in space and in time.
            - `mix` ("scaled"): those two are first scaled to sum to 1, as in R; "raw" leaves them.
            - `tau`: in their place, one kernel acts on √(d² + τ·g²), for a distance d and a gap in time g.
            - `NN` (all): only that many nearest rows count.
            - `degree` (0): 1 for a local linear fit.
            - `shrink` (0): pull thin windows towards the global fit; a number, a pair or "auto".
            - `criterion` ("AICc"): what a search minimises; or "AIC", "BIC", "CV", "CV_site", "CV_forecast".
            - `horizon`: how far ahead "CV_forecast" looks.
            - `site`: which rows are one site; by default those with equal coordinates.
            - `effects`: "site", "time" or "both", for a level of each site or period.
            - `weights`: each row's precision, as a column name or values.
            - `robust` (False): discount outliers.
            - `family` ("gaussian"): or "poisson", "quasipoisson", "negbin", "binomial", "quasibinomial",
              "gamma" for positive amounts, or "tweedie" for amounts with zeros.
            - `power` (estimated): the p in the variance φ·μᵖ of "tweedie", between 1 and 2.
            - `SE` (False): compute standard errors now, and show them in tables and maps.
            - `errors` ("global"): their kind; or "local", "robust", "cluster".
            - `isgcv` (False): leave each row out of its own fit.
            - `get_s` (False): keep the n × n hat matrix.
            - `TP` (all): the positions of the rows at which to fit.
            - `W`, `Method` ("2SLS"), `h_w`, `kernel_w` ("rectangle"): the weights and method of a lag model.
            - `mstop` (150), `nu` (0.1): the number and size of boosting's steps.
            - `compat`: "mgwrsar-1.3" or "mgwrsar-1.4" copies that version's faults, to check a port.
              "GWmodel-2.3" or "spgwr" gives that package's standard errors, criteria and local R².
            - `ncore` (all), `executor`: the threads, or a cluster.
            - `exact` (False): turn the fast transform off.
        fixed_vars: The terms or columns that a mixed model holds constant.
        Model: One of these. In a lag model's name, the first figure says whether the strength λ of the
            spatial lag is constant (0) or varies (1). `kc` and `kv` stand for constant and varying terms.

            - `OLS`: one global regression.
            - `GWR` (default): every coefficient varies.
            - `MGWR`: a mixed model, in which the terms in `fixed_vars` are constant and the others vary.
            - `GWR_glm`: a GWR for the `family` in `control`, by local likelihood.
            - `GWR_glmboost`: each local fit is boosted, which selects among many or collinear predictors.
            - `GWR_gamboost_linearized`: the boosted model for a formula with splines, written `s(x)`.
            - `SAR`: a global regression on the predictors and on Wy, the mean response of the neighbours.
            - `MGWRSAR_0_0_kv`: λ is constant, and every other coefficient varies.
            - `MGWRSAR_0_kc_kv`: λ and the `fixed_vars` are constant, and the others vary.
            - `MGWRSAR_1_0_kv`: λ and every other coefficient vary.
            - `MGWRSAR_1_kc_kv`: the `fixed_vars` are constant, while λ and the others vary.
            - `MGWRSAR_1_kc_0`: only λ varies.

    Returns:
        The fitted model. Start with its `report()`, `plot()` and `predict()`.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, datasets
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> model = MGWRSAR("HR ~ RD + PS", texas, ["x", "y"], "bisq", 100, {"adaptive": True})
        >>> model.Betav["RD"].agg(["min", "median", "max"]).round(1).to_dict()
        {'min': 0.7, 'median': 2.3, 'max': 4.6}
    """
    started = time.perf_counter()
    if is_partitioned(data):  # Dask has no types to overload on, and its result mirrors a Result
        arguments = (formula, data, coords, kernels, H, control, fixed_vars, Model)
        return cast(Result, _fit_partitions(*read_partitioned_call(*arguments)))
    problem, context, bandwidth = read_call(formula, data, coords, kernels, H, control, fixed_vars, Model)
    if searched := bandwidth.is_open:
        with progress("Bandwidth search"):
            bandwidth = search(problem, bandwidth, {}).bandwidth
    with progress("Fit"):
        plan = Plan((bandwidth,), searched=searched)
        return finish(problem, context, plan, fitting.fit(problem, plan), started)
