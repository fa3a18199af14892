"""`search_bandwidths`, its result, and R's two older names for it."""

from __future__ import annotations

import html
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgwrsar_py.api.finishing import finish, fitting_function
from mgwrsar_py.api.mgwrsar import read_call, read_partitioned_call
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.distributed.refusals import not_for_dask
from mgwrsar_py.distributed.result import PartitionedResult
from mgwrsar_py.distributed.searching import search_partitions
from mgwrsar_py.engine.weights.kernel import SHRINKAGES
from mgwrsar_py.errors import MgwrsarError, MissingFieldError, did_you_mean, warn
from mgwrsar_py.fields.listed import Listed
from mgwrsar_py.inputs.argument_types import (
    Coordinates,
    Length,
    Lengths,
    ModelName,
    Names,
    Options,
    PartitionedTable,
    TableLike,
)
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.kernels import read_length, read_range
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import as_list, count, flag, number
from mgwrsar_py.inputs.table import is_partitioned
from mgwrsar_py.models import fitting
from mgwrsar_py.progress import progress
from mgwrsar_py.result import Result
from mgwrsar_py.search.dimensions import Ranges
from mgwrsar_py.search.grids import Grids, grid_search
from mgwrsar_py.search.single_scale import Found, search

_R_ITERATIONS = 10
_COARSE = 1e-3
_CONVERGES = "{} has no effect here: the optimiser always converges fully, where R's would stop early."


@dataclass(frozen=True, repr=False)
class SearchResult(Listed):
    """The outcome of `search_bandwidths`.

    Attributes:
        best_model: The model fitted at the best bandwidths.
        minimum: The best bandwidth, or an array of the spatial and the temporal one.
        objective: The criterion there.
        results: Every candidate: `round` (0 is the optimiser), `h_s`, `h_t`, `alpha`, `tau`, `score`.
        criterion: The criterion's name.
    """

    best_model: Result
    minimum: Any
    objective: float
    results: pd.DataFrame
    criterion: str

    @property
    def model(self) -> Result:
        """`best_model`, under the name that R's `golden_search_bandwidth` gives it."""
        return self.best_model

    if not TYPE_CHECKING:  # which would then take any name

        def __getattr__(self, name: str) -> object:
            hint = f" The model is best_model, so use .best_model.{name}." if hasattr(Result, name) else ""
            own = [known for known in dir(self) if not known.startswith("_")]
            raise MissingFieldError(f"A search has no attribute {name!r}.{hint or did_you_mean(name, own)}")

    def __repr__(self) -> str:
        tried = len(self.results)
        return f"<{self.criterion} {self.objective:.8g} at H = {self.minimum}, the best of {tried} tried>"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{self.best_model._repr_html_()}"

    def plot(self, ax: Any = None) -> Any:
        """Draw the score against the bandwidths, and return the matplotlib axes."""
        from mgwrsar_py.plots.settings import plot_search

        return plot_search(self.results, self.best_model._record, self.criterion, ax)


def _warn_if_coarse(name: str, tolerance: Any) -> None:
    """Warn that a coarse tolerance, which would stop R's search early, has no effect here."""
    if tolerance is not None and number(tolerance, name, 0) > _COARSE:
        warn(_CONVERGES.format(name))


def _ranges(problem: Problem, context: Context, space: Any, times: Any) -> Ranges:
    """Return the ranges that the user gave for the bandwidths, by axis."""
    axes = problem.kernel.axes
    ranges = {}
    if "space" not in axes:  # R's time-only search takes its range as hs_range
        times = space if times is None else times
        space = None
    for name, argument, given in (("space", "hs_range", space), ("time", "ht_range", times)):
        if given is not None and name not in axes:
            raise MgwrsarError(
                f"{argument} is given, but the model has no kernel in time. Set Type to 'GDT'."
            )
        if given is not None:
            ranges[name] = read_range(
                given, argument, axes[name], context.placing.clock if name == "time" else None
            )
    return ranges


def _units(problem: Problem, context: Context, tol: Any) -> dict[str, float]:
    """Return, by axis, the unit to which the values of a grid are rounded."""
    given = [] if tol is None else as_list(tol)
    return {
        name: number(read_length(unit, "tol", axis, context.placing.clock), "tol", 0)
        for (name, axis), unit in zip(problem.kernel.axes.items(), given * 2, strict=False)
    }


def _fitted(problem: Problem, context: Context, found: Found, started: float) -> Result:
    """Return the model fitted at the bandwidth that the search found."""
    on_grids = found.tried[0][0] > 0
    plan = Plan((found.bandwidth,), from_grids=on_grids, searched=not on_grids)
    return finish(problem, context, plan, fitting.fit(problem, plan), started)


def _outcome(problem: Problem, found: Found, model: Any) -> SearchResult:
    """Return the result of a search, with a table of its candidates in the settings that this model has."""
    kernel = problem.kernel
    rows = [(number, *vars(candidate).values(), score) for number, candidate, score in found.tried]
    results = pd.DataFrame(rows, columns=["round", "h_s", "h_t", "alpha", "tau", *SHRINKAGES, "score"])
    used = {
        "h_s": kernel.space,
        "h_t": kernel.time,
        "alpha": kernel.space and kernel.time,
        "tau": kernel.joint,
        **dict.fromkeys(SHRINKAGES, problem.options.shrinks),
    }
    results = results.drop(columns=[name for name, present in used.items() if not present])
    if kernel.ksi is not None:
        results = results.assign(tau=[candidate.lamda for _, candidate, _ in found.tried]).rename(
            columns={"tau": "lamda"}
        )
    sizes = [getattr(found.bandwidth, name) for name in kernel.axes]
    return SearchResult(
        model,
        sizes[0] if len(sizes) == 1 else np.array(sizes),
        found.score,
        results,
        problem.options.criterion,
    )


@fitting_function
def search_bandwidths(
    formula: str,
    data: TableLike | PartitionedTable,
    coords: Coordinates | None = None,
    kernels: Names = "gauss",
    control: Options | None = None,
    *,
    fixed_vars: Names | None = None,
    Model: ModelName = "GWR",
    hs_range: Lengths | None = None,
    ht_range: Lengths | None = None,
    n_seq: int = 10,
    n_rounds: int = 0,
    refine: bool = True,
    tol: Lengths | None = None,
    ncore: int | None = None,
    verbose: bool = False,
    show_progress: bool | None = None,
    parallel_method: str = "auto",
) -> SearchResult:
    """Choose the bandwidths that minimise `control["criterion"]`, and keep every candidate that was tried.

    The criteria are `AICc` (default), `AIC` and `BIC`, and three held-out errors. `CV` holds out one row at a
    time, `CV_site` its whole site, and `CV_forecast` all rows that are not `control["horizon"]` earlier.
    If `alpha`, `tau`, `lamda` or `shrink` is "auto" in `control`, it is searched too. An optimum at an end of
    its range warns. `MGWRSAR` makes the same search when `H` is left out.

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table. Incomplete rows are dropped, with a warning.
        coords: The names of two columns, or an n × 2 array or frame. A GeoDataFrame needs none.
        kernels: The name of a kernel, as in `MGWRSAR`; or for Type `GDT` a pair, with space first.
        control: The options of `MGWRSAR`, among which `criterion` says what is minimised.
        fixed_vars: The terms whose coefficients are held constant.
        Model: The model whose bandwidth is searched, as in `MGWRSAR`.
        hs_range: The lowest and highest spatial bandwidth; by default from the data.
        ht_range: The same in time.
        n_seq: The values on each axis of a grid.
        n_rounds: 0 for the optimiser, or 1 to 3 rounds of R's grids.
        refine: Whether the optimiser polishes the best grid point, within one step.
        tol: Grid values are rounded to multiples of it; one number, or one for each axis.
        ncore: The threads to use; by default every core.
        verbose: Print every candidate and its score.
        show_progress: Always or never show a progress bar; by default it appears on long work.
        parallel_method: Accepted for R scripts. The work runs on threads.

    Returns:
        The best model, its bandwidths, and every candidate tried.

    Examples:
        >>> from mgwrsar_py import datasets, search_bandwidths
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> found = search_bandwidths("HR ~ RD + PS", texas, ["x", "y"], "bisq", {"adaptive": True})
        >>> found.best_model.H, round(found.objective, 1)
        (216.0, 1702.2)
    """
    started = time.perf_counter()
    arguments = (formula, data, coords, kernels, None, control, fixed_vars, Model)
    partitions = None
    if not is_partitioned(data):
        problem, context, template = read_call(*arguments)
    elif n_rounds or ncore is not None:
        raise not_for_dask("n_rounds" if n_rounds else "ncore")
    else:
        partitions, template = read_partitioned_call(*arguments)
        problem = partitions.sample
        context = partitions.context
    if not template.is_open:
        raise MgwrsarError(f"Model {Model!r} has no bandwidth to search. Fit it with MGWRSAR.")
    if ncore is not None:
        problem = replace(problem, workers=replace(problem.workers, threads=count(ncore, "ncore", 1, 1024)))
    ranges = _ranges(problem, context, hs_range, ht_range)
    units = _units(problem, context, tol)
    grids = Grids(
        count(n_seq, "n_seq", 2, 1000), count(n_rounds, "n_rounds", 0, 3), flag(refine, "refine"), units
    )
    with progress(
        "Bandwidth search", None if show_progress is None else flag(show_progress, "show_progress")
    ):
        if partitions is not None:
            found = search_partitions(partitions, template, ranges)
            outcome = _outcome(problem, found, PartitionedResult(partitions, found.bandwidth, searched=True))
        else:
            found = (
                grid_search(problem, template, ranges, grids)
                if grids.rounds
                else search(problem, template, ranges)
            )
            outcome = _outcome(problem, found, _fitted(problem, context, found, started))
    if flag(verbose, "verbose"):
        print(outcome.results.to_string(index=False), outcome, sep="\n")
    return outcome


@hinted
def golden_search_bandwidth(
    formula: str,
    data: TableLike | PartitionedTable,
    coords: Coordinates | None = None,
    kernels: Names = "gauss",
    control: Options | None = None,
    *,
    fixed_vars: Names | None = None,
    Model: ModelName = "GWR",
    Ht: Length | None = None,
    lower_bound: float = 0,
    upper_bound: float = np.inf,
    tolerance: float | None = None,
    ncore: int | None = None,
    show_progress: bool | None = None,
) -> SearchResult:
    """Search one bandwidth, with the arguments of R's function. See `search_bandwidths`.

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table. Incomplete rows are dropped, with a warning.
        coords: The names of two columns, or an n × 2 array or frame. A GeoDataFrame needs none.
        kernels: The name of a kernel, as in `MGWRSAR`; or for Type `GDT` a pair, with space first.
        control: The options of `MGWRSAR`, among which `criterion` says what is minimised.
        fixed_vars: The terms whose coefficients are held constant.
        Model: The model whose bandwidth is searched, as in `MGWRSAR`.
        Ht: A bandwidth in time to hold fixed.
        lower_bound: The narrowest bandwidth to try; by default it comes from the data.
        upper_bound: The widest bandwidth to try.
        tolerance: Accepted for R scripts. The optimiser always converges fully, so a value over 0.001 warns.
        ncore: The number of threads; by default every core.
        show_progress: Whether to show a progress bar; by default it appears on long work.

    Returns:
        The best model, its bandwidths, and every candidate tried.

    Examples:
        >>> from mgwrsar_py import datasets, golden_search_bandwidth
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> golden_search_bandwidth("HR ~ RD + PS", texas, ["x", "y"], lower_bound=5e4).criterion
        'AICc'
    """
    _warn_if_coarse("tolerance", tolerance)
    outcome = search_bandwidths(
        formula,
        data,
        coords,
        kernels,
        control,
        fixed_vars=fixed_vars,
        Model=Model,
        hs_range=(lower_bound, upper_bound),
        ht_range=None if Ht is None else (Ht, Ht),
        ncore=ncore,
        show_progress=show_progress,
    )
    return outcome if Ht is None else replace(outcome, minimum=float(outcome.minimum[0]))


@hinted
def golden_search_2d_bandwidth(
    formula: str,
    data: TableLike | PartitionedTable,
    coords: Coordinates | None = None,
    kernels: Names = ("gauss", "gauss"),
    control: Options | None = None,
    *,
    fixed_vars: Names | None = None,
    Model: ModelName = "GWR",
    lower_bound_space: float = 0,
    upper_bound_space: float = np.inf,
    lower_bound_time: Length = 0,
    upper_bound_time: Length = np.inf,
    tolerance_s: float | None = None,
    tolerance_t: float | None = None,
    max_iter: int | None = None,
) -> SearchResult:
    """Search the bandwidths in space and time, with the arguments of R's function. See `search_bandwidths`.

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table. Incomplete rows are dropped, with a warning.
        coords: The names of two columns, or an n × 2 array or frame. A GeoDataFrame needs none.
        kernels: The name of a kernel, as in `MGWRSAR`; or for Type `GDT` a pair, with space first.
        control: The options of `MGWRSAR`, among which `criterion` says what is minimised.
        fixed_vars: The terms whose coefficients are held constant.
        Model: The model whose bandwidth is searched, as in `MGWRSAR`.
        lower_bound_space: The narrowest bandwidth to try in space. By default the bounds come from the data.
        upper_bound_space: The widest bandwidth in space.
        lower_bound_time: The narrowest bandwidth in time.
        upper_bound_time: The widest bandwidth in time.
        tolerance_s: Accepted for R scripts. The optimiser always converges, so a value over 0.001 warns.
        tolerance_t: Accepted in the same way.
        max_iter: Accepted for R scripts. A value under 10 warns.

    Returns:
        The best model, its bandwidths, and every candidate tried.

    Examples:
        >>> from mgwrsar_py import datasets, golden_search_2d_bandwidth
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas'")
        >>> control = {"Type": "GDT", "Z": "year"}
        >>> golden_search_2d_bandwidth("HR ~ RD", texas, ["x", "y"], control=control).minimum.shape
        (2,)
    """
    _warn_if_coarse("tolerance_s", tolerance_s)
    _warn_if_coarse("tolerance_t", tolerance_t)
    if max_iter is not None and count(max_iter, "max_iter") < _R_ITERATIONS:
        warn(_CONVERGES.format("max_iter"))
    space = (lower_bound_space, upper_bound_space)
    times = (lower_bound_time, upper_bound_time)
    return search_bandwidths(
        formula,
        data,
        coords,
        kernels,
        control,
        fixed_vars=fixed_vars,
        Model=Model,
        hs_range=space,
        ht_range=times,
    )
