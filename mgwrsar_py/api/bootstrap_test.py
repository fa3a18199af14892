"""`mgwrsar_bootstrap_test`, which tests one model against a richer one, and its form for each
term in turn.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.reduced import reduced
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.engine.weights.points import embed, separations
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.fields.listed import Listed
from mgwrsar_py.formula.design import INTERCEPT
from mgwrsar_py.inference.bootstrap import Contender, Nearby, bootstrap
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import choice, count, flag
from mgwrsar_py.models import fitting
from mgwrsar_py.progress import progress
from mgwrsar_py.progress import verbose as showing
from mgwrsar_py.record import Record
from mgwrsar_py.result import Result, record_of

Resampling = Literal["standard", "wild", "Rademacher", "spatial"]


@dataclass(frozen=True)
class BootstrapTest(Listed):
    """The outcome of a bootstrap test: the p value `p_star`, and the observed statistic `T`."""

    p_star: float
    T: float


def _contender(record: Record, name: str, ncore: int | None) -> Contender:
    """Return a fit as one side of the test, or refuse one that the bootstrap cannot fit again."""
    problem = record.problem
    if problem.options.leave_out or not record.spec.linear:
        raise MgwrsarError(
            f"{name} must be a least-squares model other than STWR, fitted without isgcv; "
            f"it is {record.model!r}."
        )
    if problem.iterates or problem.options.effects:
        raise MgwrsarError(
            f"The bootstrap is not available with a family, effects or robust weights, which {name} has."
        )
    linear = record.linearised
    problem = linear.problem
    if ncore is not None:
        problem = replace(problem, workers=replace(problem.workers, threads=count(ncore, "ncore", 1, 1024)))
    return Contender(problem, record.plan, linear.residuals, record.freedom)


def _nearby(models: list[Contender], focal: Any, given: Any) -> Nearby:
    """Return the neighbourhoods from which `type="spatial"` draws residuals.

    They reach as far as the spatial bandwidth of the first model that has one. `given` is the user's matrix
    of distances, if any.
    """
    spatial = [one for one in models if len(one.problem.varying) and one.problem.kernel.space is not None]
    if not spatial:
        raise MgwrsarError("type='spatial' needs a model with a bandwidth in space. Use type='wild'.")
    problem = spatial[0].problem
    assert problem.kernel.space is not None
    points = embed(problem.places, problem.kernel)
    matrix = None if given is None else np.asarray(given, float)
    if matrix is not None and (matrix.shape != (problem.size,) * 2 or not (matrix >= 0).all()):
        raise MgwrsarError(
            f"D must hold the distances among the {problem.size} fitted rows; it has the shape "
            f"{matrix.shape}."
        )

    def distances(row: int) -> Floats:
        if matrix is not None:
            return matrix[row]
        return separations(points, points[:, row : row + 1], problem.kernel)[0]

    reach = min(bandwidth.space for bandwidth in spatial[0].plan.bandwidths)
    return Nearby(distances, reach, problem.kernel.space.adaptive, focal == "median")


def _test(
    null: Contender,
    other: Contender,
    replicates: Any,
    kind: Any,
    eps: Any,
    df: Any,
    seed: Any,
    focal: Any = "median",
    given: Any = None,
) -> BootstrapTest:
    """Check the arguments of `mgwrsar_bootstrap_test`, and test the `null` model against the `other`."""
    sides = {"H0": null, "H1": other}
    if not null.freedom > other.freedom + 1e-8 or not other.freedom > 0:
        raise MgwrsarError(
            f"x0 must be the simpler model, but its edf is {null.freedom:.6g} "
            f"against {other.freedom:.6g}. Swap them."
        )
    scale = math.sqrt(null.problem.size / sides[choice(df, "df", sides)].freedom)
    wild = choice(kind, "type", get_args(Resampling)) in ("wild", "Rademacher")
    nearby = _nearby([null, other], focal, given) if kind == "spatial" else None
    if nearby is None and (given is not None or focal != "median"):
        warn("D and focal have no part here. They serve type='spatial'.")
    with progress("Bootstrap"):
        noise = scale * sides[choice(eps, "eps", sides)].residuals
        return BootstrapTest(
            *bootstrap(null, other, noise, count(replicates, "B"), wild, count(seed, "seed", 0), nearby)
        )


@hinted
@serial_blas()
def mgwrsar_bootstrap_test(
    x0: Result,
    x1: Result,
    B: int = 100,
    ncore: int | None = None,
    type: Resampling = "standard",
    eps: Literal["H0", "H1"] = "H1",
    df: Literal["H0", "H1"] = "H1",
    *,
    seed: int = 0,
    verbose: bool = False,
    focal: str = "median",
    D: ArrayLike | None = None,
) -> BootstrapTest:
    """Test the model `x0` against the richer `x1`.

    T = ((SSR₀ − SSR₁)/(edf₀ − edf₁))/(SSR₁/edf₁). Both are refitted, at their own settings, on the
    fit of `x0` plus resampled residuals, and p = (1 + #{T* ≥ T})/(B + 1).

    Args:
        x0: The simpler model, which is the null hypothesis.
        x1: A richer model of the same rows, which contains it.
        B: The number of replicates.
        ncore: The threads to use.
        type: `standard` resamples the residuals; `wild`, or `Rademacher`, flips their signs; `spatial` draws
            each row's from its neighbours.
        eps: Whose residuals: `H0` or `H1`.
        df: Whose degrees of freedom scale them, by √(n/edf).
        seed: The same seed gives the same p value.
        verbose: Show the progress.
        focal: For `spatial`: `median` lets a row draw its own residual, and any other value does not.
        D: For `spatial`: the distances among the rows; by default from their coordinates.

    Returns:
        The p value `p_star`, and the statistic `T`.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, datasets, mgwrsar_bootstrap_test
        >>> south = datasets.us_homicides().query("SOUTH == 1 and year == 1990")
        >>> ols, gwr = MGWRSAR("HR ~ RD", south, Model="OLS"), MGWRSAR("HR ~ RD", south, ["x", "y"], H=1e5)
        >>> mgwrsar_bootstrap_test(ols, gwr, B=99).p_star < 0.05
        True
    """
    null = record_of(x0, "x0")
    other = record_of(x1, "x1")
    if (
        not null.index.equals(other.index)
        or not np.array_equal(null.weights, other.weights)
        or not np.allclose(null.response, other.response, rtol=1e-12, atol=0)
    ):
        raise MgwrsarError(
            "x0 and x1 must be fitted to the same response on the same rows and weights, in the same order."
        )
    with showing(flag(verbose, "verbose")):
        return _test(
            _contender(null, "x0", ncore), _contender(other, "x1", ncore), B, type, eps, df, seed, focal, D
        )


def _without(record: Record, term: str) -> Record:
    """Return the same model fitted without one term, at the same bandwidths."""
    problem, plan = reduced(
        record.problem, record.plan, np.flatnonzero(np.array(record.context.terms) != term)
    )
    if not problem.design.size:
        raise MgwrsarError(f"Dropping {term!r} leaves no model to test against. Add an intercept.")
    return Record(problem, record.context, plan, fitting.fit(problem, plan, quick=True))


@hinted
@serial_blas()
def mgwrsar_bootstrap_test_all(
    model: Result,
    B: int = 100,
    ncore: int | None = None,
    type: Resampling = "standard",
    *,
    seed: int = 0,
) -> pd.DataFrame:
    """Test each term but the intercept against the model without it, by `mgwrsar_bootstrap_test`.

    Args:
        model: A fitted least-squares or lag model.
        B: The number of replicates for each term.
        ncore: The number of threads.
        type: How the residuals are resampled: `standard`, `wild` (also `Rademacher`) or `spatial`.
        seed: The same seed gives the same p values.

    Returns:
        R's columns, `Pratio` (the p value) and `T`, indexed by term.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, datasets, mgwrsar_bootstrap_test_all
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> model = MGWRSAR("HR ~ RD + PS", texas, ["x", "y"], H=2e5)
        >>> mgwrsar_bootstrap_test_all(model)["T"].round(1).to_dict()
        {'RD': 4.6, 'PS': 3.9}
    """
    record = record_of(model, "model")
    full = _contender(record, "model", ncore)
    terms = [term for term in dict.fromkeys(record.context.coding.terms) if term != INTERCEPT]
    rows = [
        tuple(_test(_contender(_without(record, term), "model", ncore), full, B, type, "H0", "H0", seed))
        for term in terms
    ]
    return pd.DataFrame(rows, terms, ["Pratio", "T"])
