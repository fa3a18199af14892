"""What an estimator is given: a `Problem` and a `Plan`.

The problem holds the data as arrays, with the kernel and the options. The plan holds what a search can
choose: the bandwidths, or the layers of an automatic fit. One problem is fitted under many plans during a
search.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from mgwrsar_py.arrays import Array, Flags, Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.units import TermColumns, renumbered, standard_units
from mgwrsar_py.engine.matrices import restricted
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.solves.basis import Basis, Drift
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.weights.kernel import Bandwidth, Holdout, Kernel
from mgwrsar_py.gp.layers import Curve, Layer

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The fields of a `Problem` that have one entry for each row.
_BY_ROW = (
    *("response", "design", "offset", "places", "sites"),
    *("weights", "trials", "roots", "precision", "noise_variances"),
)


@dataclass(frozen=True, kw_only=True)
class Quirks:
    """The faults of R's mgwrsar that `control["compat"]` reproduces.

    Attributes:
        sees_future: A `_past` kernel weighs later rows too.
        local_errors: Local standard errors are those of version 1.3, which are too small.
        mixed_keeps_own: A mixed model ignores `isgcv`.
        raw_lag: A varying λ beside constant terms is fitted without instruments.
        root_weights: A binomial fit is weighted by the square root of the kernel.
        plain_grid: The grids of a search score a plain GWR, whatever the model.
        window_errors: Local standard errors rest on each window's own variance, as in version 1.4.
        nearest_origin: A prediction in space and time measures distances from the nearest fitted row.
        constants_last: A mixed model's prediction multiplies the columns, in the formula's order, by the
            varying and then the constant coefficients.
        row_precision: The predictor `BPN` takes I − Λ(W + Wᵀ) + Λ²WᵀW for the precision, which is right
            only if λ is constant.
    """

    sees_future: bool = False
    local_errors: bool = False
    mixed_keeps_own: bool = False
    raw_lag: bool = False
    root_weights: bool = False
    plain_grid: bool = False
    window_errors: bool = False
    nearest_origin: bool = False
    constants_last: bool = False
    row_precision: bool = False

    @classmethod
    def of_mgwrsar(cls, version: str) -> "Quirks":
        """Return the faults of version `1.3` or `1.4`."""
        every_fault = {fault.name: True for fault in fields(cls)}
        return cls(**every_fault | {"local_errors": version == "1.3", "window_errors": version == "1.4"})

    @property
    def of_the_fit(self) -> "Quirks":
        """Return these faults of R's without the ones that touch only predictions."""
        return replace(self, nearest_origin=False, constants_last=False, row_precision=False)


@dataclass(frozen=True)
class Options:
    """Which estimator is wanted, and what it is to compute. Most fields come from a key of `control`.

    Attributes:
        model: The model's name in `models/catalogue.py`.
        degree: 1 if the coefficients may drift linearly within a window, and otherwise 0.
        leave_out: Each row is left out of its own fit (`isgcv`).
        errors: Standard errors are computed with the fit (`SE`).
        hat_matrix: The whole hat matrix is kept (`get_s`).
        criterion: What a search minimises.
        family: The name of the response's family.
        boost_steps: The number of steps of boosting (`mstop`).
        boost_rate: The share of each step that boosting takes (`nu`).
        best_instruments: A lag model uses Lee's best instruments (`Method="B2SLS"`).
        centred: A multiscale model centres its predictors (`standardize`).
        quirks: The faults of mgwrsar that are copied (`compat`).
        shrinks: Local coefficients are pulled towards global ones (`shrink`).
        horizon: How far ahead a forecast is validated.
        noise: The kind of standard errors (`errors`).
        effects: The fixed effects, of `site` and `time`.
        robust: Outliers are discounted.
        power: The power of Tweedie's family.
        convention: The R package whose standard errors and criteria are copied, if GWmodel or spgwr.
    """

    model: str
    degree: int = 0
    leave_out: bool = False
    errors: bool = False
    hat_matrix: bool = False
    criterion: str = "AICc"
    family: str = "gaussian"
    boost_steps: int = 150
    boost_rate: float = 0.1
    best_instruments: bool = False
    centred: bool = False
    quirks: Quirks = Quirks()
    shrinks: bool = False
    horizon: float | None = None
    noise: str = "global"
    effects: tuple[str, ...] = ()
    robust: bool = False
    power: float | None = None
    convention: str = ""

    @property
    def validates(self) -> bool:
        """Whether the criterion is an error on held-out rows."""
        return self.criterion.startswith("CV")


@dataclass(frozen=True)
class Problem:
    """The complete rows of a data set as arrays, with the kernel and the options.

    The least-squares estimators know nothing of weights, effects or families. They are given a *working
    problem* (see `models/working.py`), in which those have been absorbed into the rows.

    Attributes:
        response: The response y.
        design: The matrix X. A lag model has one more coefficient than X has columns: λ, which comes last.
        offset: What is added to the linear predictor with a coefficient of 1.
        constant: The numbers of the constant coefficients, in the user's order.
        places: Each row's x, y and time.
        kernel: The shape of the weights.
        options: The estimator and its options.
        lag: The spatial weights W of a lag model.
        target_rows: The rows that get a local fit, if the others are interpolated.
        workers: The threads or the cluster that do the work.
        terms: The columns of each term of the formula.
        sites: Each row's site, if the user named the sites.
        holdout: What a search hides from each row's fit.
        weights: The user's weights, times the trials of a binomial.
        trials: The trials of a binomial.
        roots: In a working problem, the roots of the weights, by which each row was multiplied.
        absorbed: In a working problem, the degrees of freedom that the effects took.
        precision: In an automatic fit, the factor on each row's weight: its discount as an outlier over
            its `noise_variances`, and 0 for a copy of another row.
        noise_variances: In an automatic fit, each row's variance over the typical one.
        least_noise: In a working problem, the variance that the family itself gives the noise.
    """

    response: Floats
    design: Floats
    offset: Floats
    constant: Ints
    places: Floats
    kernel: Kernel
    options: Options
    lag: "csr_array | None" = None
    target_rows: Ints | None = None
    workers: Workers = field(default_factory=Workers)
    terms: tuple[TermColumns, ...] = ()
    sites: Ints | None = None
    holdout: Holdout | None = None
    weights: Floats | None = None
    trials: Floats | None = None
    roots: Floats | None = None
    absorbed: int = 0
    precision: Floats | None = None
    noise_variances: Floats | None = None
    least_noise: float = 0.0

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.response)

    @property
    def row_weights(self) -> Floats:
        """The weight of each row, which is 1 if the user gave none."""
        return np.ones(self.size) if self.weights is None else self.weights

    @property
    def ones(self) -> Floats:
        """The column of an intercept: ones, or in a working problem the roots of the weights."""
        return np.ones(self.size) if self.roots is None else self.roots

    @property
    def counted(self) -> int:
        """The number of rows that have weight."""
        scale = self.roots if self.weights is None else self.weights
        return self.size if scale is None else int(np.count_nonzero(scale))

    @property
    def has_intercept(self) -> bool:
        """Whether the first column of the design is an intercept."""
        return bool(self.design.size) and np.array_equal(self.design[:, 0], self.ones)

    @property
    def column_means(self) -> Floats:
        """The weighted mean of each column of the design, before its rows were scaled."""
        if self.roots is None:
            return self.design.mean(axis=0)
        return self.roots @ self.design / (self.roots @ self.roots)

    @property
    def iterates(self) -> bool:
        """Whether the rows' weights depend on the fit."""
        return self.options.family != "gaussian" or self.options.robust

    @property
    def is_plain(self) -> bool:
        """Whether least squares can fit the rows as they stand, without weights, effects or a family."""
        if self.roots is not None:  # a working problem has absorbed them already
            return True
        is_weighted = self.weights is not None or self.precision is not None
        return not (self.iterates or self.options.effects or is_weighted)

    @property
    def varying(self) -> Ints:
        """The numbers of the coefficients that are not constant."""
        return np.setdiff1d(np.arange(self.design.shape[1] + int(self.lag is not None)), self.constant)

    @property
    def signal(self) -> Floats:
        """The response less its offset, as one column."""
        return (self.response - self.offset)[:, None]

    @property
    def regressors(self) -> Floats:
        """The columns that the coefficients multiply: the design, and Wy for a lag model."""
        return self.design if self.lag is None else np.column_stack([self.design, self.lag @ self.response])

    def neighbourhood(self, rows: Ints | None = None, at: Floats | None = None) -> Neighbourhood:
        """Return the kernel around some targets: all rows, the given `rows`, or the new places `at`."""
        holdout = self.holdout if at is None else None
        return Neighbourhood(self.kernel, self.places, self.workers, rows=rows, at=at, holdout=holdout)

    @property
    def site_keys(self) -> Array:
        """A value for each row that names its site. By default, rows with equal coordinates are one site."""
        return self.places[:, 0] + 1j * self.places[:, 1] if self.sites is None else self.sites

    def site_numbers(self) -> Ints:
        """Return each row's site, numbered from 0."""
        return self._site_numbers.copy()

    @cached_property
    def _site_numbers(self) -> Ints:
        if self.sites is not None:
            return np.unique(self.sites, return_inverse=True)[1]
        # Three sorts of real numbers are quicker than one of complex ones.
        across, along = (np.unique(axis, return_inverse=True)[1] for axis in self.places.T[:2])
        if across.max(initial=0) == self.size - 1:
            return across
        return np.unique(across * self.size + along, return_inverse=True)[1]

    def units(self, design: Floats, columns: Sequence[int]) -> Floats:
        """Return the matrix that takes the coefficients of those columns to standard units."""
        return standard_units(design[:, columns], renumbered(self.terms, columns), self.ones)

    def basis(self, design: Floats, columns: Sequence[int]) -> Basis:
        """Return the given columns of a design, prepared for local fits of the problem's degree."""
        drift = Drift(self.places, self.kernel) if self.options.degree else None
        if not self.options.shrinks:
            return Basis(design[:, columns], drift)
        is_intercept = (design[:, columns] == self.ones[:, None]).all(axis=0)
        return Basis(design[:, columns], drift, (self.units(design, columns), is_intercept))

    def on_rows(self, keep: Flags) -> "Problem":
        """Return the problem of the rows to `keep`, as for a training fold."""
        rows = np.flatnonzero(keep)
        arrays = {name: values[rows] for name in _BY_ROW if (values := getattr(self, name)) is not None}
        subset = replace(
            self,
            **arrays,
            lag=None if self.lag is None else restricted(self.lag, rows),
            target_rows=None if self.target_rows is None else np.flatnonzero(np.isin(rows, self.target_rows)),
            holdout=None,
        )
        return subset.with_options(leave_out=False, errors=False, hat_matrix=False)

    def detached(self) -> "Problem":
        """Return a copy without the executor, because a result may outlive its cluster."""
        return replace(self, workers=replace(self.workers, cluster=None))

    def with_options(self, **changes: object) -> "Problem":
        """Return a copy in which the given options are changed."""
        return replace(self, options=replace(self.options, **changes))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Stages:
    """STWR's settings beside its bandwidth: the stage to fit, how many to use, and the angle θ."""

    time: float
    count: int
    theta: float


@dataclass(frozen=True)
class Validation:
    """What an automatic fit is for, and what stands behind its choices.

    Attributes:
        purpose: `explain`, `new_sites` or `forecast`.
        method: Which rows were held out, in words.
        errors: The error of each model on those rows.
        evidence: Minus the logarithm of the p value of each term's variation, by the term's first column.
        set_aside: In files of format 3, the layers that were found but predicted worse.
        faint: Layers that the fit may have missed, at the sizes that the data leave plausible. They widen
            the intervals, and have no part in the estimates.
    """

    purpose: str
    method: str
    errors: dict[str, float]
    evidence: dict[int, float] = field(default_factory=dict)
    set_aside: tuple[Layer, ...] = ()
    faint: tuple[Layer, ...] = ()


@dataclass(frozen=True)
class Plan:
    """The settings that fix an estimator, and that a search can choose.

    Attributes:
        bandwidths: One bandwidth, or in a multiscale model one for each coefficient. Those of an automatic
            fit only sum up its layers.
        pilot: The bandwidth of the first step of the non-iterative multiscale estimator.
        descents: For the adaptive top-down models, some columns and the ladder of bandwidths down which
            they are refitted.
        stages: The settings of STWR.
        probes: The number of random vectors in multiscale inference.
        from_grids: R's grids chose the bandwidth.
        layers: The layers of an automatic fit.
        centre_variance: The prior variance of an automatic fit's global slopes.
        validation: What an automatic fit is for, and its held-out errors.
        searched: Our own search chose the bandwidth.
        curves: The curves of an automatic fit.
    """

    bandwidths: tuple[Bandwidth, ...]
    pilot: Bandwidth | None = None
    descents: tuple[tuple[tuple[int, ...], tuple[Bandwidth, ...]], ...] = ()
    stages: Stages | None = None
    probes: int | None = None
    from_grids: bool = False
    layers: tuple[Layer, ...] = ()
    centre_variance: float = math.inf
    validation: Validation | None = None
    searched: bool = False
    curves: tuple[Curve, ...] = ()

    @property
    def bandwidth(self) -> Bandwidth:
        """The bandwidth of a single-scale model."""
        return self.bandwidths[0]

    @property
    def finest(self) -> tuple[Bandwidth, ...]:
        """Each coefficient's bandwidth, which after a descent is the last level."""
        out = list(self.bandwidths)
        for columns, levels in self.descents:
            for column in columns:
                out[column] = (Bandwidth(), *levels)[-1]
        return tuple(out)
