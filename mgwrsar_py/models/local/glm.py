"""Local generalised linear models.

Each target maximises its own likelihood, in which the rows are weighted by the kernel (Nakaya et al. 2005). A
window in which the responses are separated has no finite maximum, and is flagged.

Three routes reach the same maximum, and each passes on the windows that it cannot settle. A search first
takes Newton's steps on tiles of pairs, from the fits at a bandwidth that it has tried. Then a compiled loop
takes plain Newton steps on each window's rows. The rest go to iteratively reweighted least squares, with QR
and halved steps.
"""

from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.estimate import Estimate, Inference, Projection
from mgwrsar_py.core.families import Binomial, Family, family_of
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.neighbourhood import Neighbourhood, flattened
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.solves.newton import newton_rows
from mgwrsar_py.engine.solves.newton_tiles import TileNewton
from mgwrsar_py.engine.solves.parts import SolvedRows
from mgwrsar_py.engine.sums import Weights
from mgwrsar_py.engine.tiles.rows import SparseRows, whole_row
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.local.target_points import Interpolator

_MOST_STEPS = 30  # a window that still moves then has no optimum, and counts as separated
_MOST_HALVINGS = 20  # they shrink a step to a millionth
_STEP_TOLERANCE = 1e-8  # on the linear predictor; Newton's next step would be its square
_NEGLIGIBLE = 1e-20  # weights this far under a window's total cannot move its fit
# On the share of the variance that θ adds: in a fit, and in a search.
_THETA_TOLERANCE = 1e-9
_ROUGH_THETA_TOLERANCE = 0.02
_STEEPEST = 0.5  # slope of a refitted 1/θ that a secant step follows, so it at most doubles a plain step
_REMEMBERED = 12  # fits of earlier bandwidths to start from: about two of the optimiser's stencils
# A search of many rows stops Newton's steps sooner: its AICc then errs by about 1e-7 of itself.
_MANY_ROWS = 3000
_LAST_STEP = 1e-5
_LAST_STEP_IN_A_SCAN = 1e-2
_LAST_STEP_WITH_THETA = 1e-3  # a search's θ is rougher still


def _apart(one: Bandwidth, other: Bandwidth) -> float:
    """Return how unlike two bandwidths are: the sum of the differences of their logarithms."""
    first, second = (np.log(np.clip(list(vars(each).values()), 1e-30, 1e30)) for each in (one, other))
    return float(np.abs(first - second).sum())


@dataclass(frozen=True)
class _LocalFits:
    """The results of the local fits.

    `leverage` has an entry for each observation, and the others a row for each target.
    """

    coefficients: Floats
    variances: Floats
    aliased: Flags
    separated: Flags
    isolated: Flags
    leverage: Floats

    def interpolated(self, interpolator: Interpolator) -> "_LocalFits":
        """Return the fits at every observation, as averages of these fits at the target points."""
        return _LocalFits(
            interpolator.extend(self.coefficients),
            interpolator.extend(self.variances),
            interpolator.mark(self.aliased),
            interpolator.mark(self.separated),
            interpolator.mark(self.isolated),
            self.leverage,
        )


class GeneralisedModel:
    """The estimator, which can be fitted at any bandwidth. With `rows`, only those are fitted."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem = problem
        self.family = family_of(problem.options)
        self.interpolates = rows is None and problem.target_rows is not None
        self.neighbourhood = problem.neighbourhood(problem.target_rows if rows is None else rows)
        self._roots_weights = problem.options.quirks.root_weights and "binomial" in problem.options.family
        self._scales = np.sqrt((problem.design**2).mean(axis=0))
        self._basis = Basis(problem.design)
        self._weights = problem.row_weights
        self._table = np.column_stack([self._basis.scaled, problem.response, problem.offset, self._weights])

        # Every window starts from the global GLM, which itself starts from least squares on the link's scale.
        everything = whole_row(problem.size)
        least_squares = everything.solve(problem.design, self._weights)[0]
        self._start = least_squares @ (self.family.start(problem.response) - problem.offset)
        coefficients, _, _, separated = self._iterate(everything)
        if not separated[0]:
            self._start = coefficients[0]
        self._scaled_start = np.linalg.solve(self._basis.transform, self._start).astype(float)
        self._first_family = self._refitted(np.arange(problem.size), self._start[None])
        scans = rows is not None and problem.holdout is None and problem.target_rows is None
        self._last_step = _LAST_STEP_IN_A_SCAN if scans else _LAST_STEP
        if self.family.fits_theta:
            self._last_step = max(self._last_step, _LAST_STEP_WITH_THETA)
        if problem.size <= _MANY_ROWS:
            self._last_step = _STEP_TOLERANCE
        self._earlier: dict[Bandwidth, Floats] = {}
        self._families: dict[Bandwidth, Family] = {}

    def _refitted(self, rows: Ints, coefficients: Floats) -> Family:
        """Return the family with the most likely θ, given those rows' coefficients."""
        problem = self.problem
        mean = self.family.mean((problem.design[rows] * coefficients).sum(axis=1) + problem.offset[rows])
        return self.family.refitted(problem.response[rows], mean, self._weights[rows])

    def _information(self, sources: Ints, link: Floats) -> Floats:
        """Return the working weights of the rows `sources`, at those linear predictors."""
        return self._weights[sources] * self.family.information(self.family.mean(link))

    def _link(self, rows: SparseRows, coefficients: Floats) -> Floats:
        """Return the linear predictor of each pair: its source's predictors times its target's
        coefficients.
        """
        design = self.problem.design[rows.sources]
        offset = self.problem.offset[rows.sources]
        link: Floats = np.einsum("jk,jk->j", design, coefficients[rows.row]) + offset
        return link

    def _misfit(self, rows: SparseRows, link: Floats) -> Floats:
        """Return each window's negative log likelihood, up to a constant."""
        misfits = self.family.misfit(self.problem.response[rows.sources], link)
        return rows.total(rows.weights * self._weights[rows.sources] * misfits)

    def _newton_step(self, rows: SparseRows, coefficients: Floats, link: Floats) -> Floats:
        """Return the change in each window's coefficients that Newton's method makes.

        The new coefficients are the weighted least squares of z = η + (y − μ)/(μ′·c), where c is the observed
        information over the expected one.
        """
        family = self.family
        response = self.problem.response[rows.sources]
        mean = family.mean(link)
        curvature = family.curvature(response, mean)
        working = (
            link - self.problem.offset[rows.sources] + (response - mean) / (family.slope(mean) * curvature)
        )
        operator = rows.solve(self.problem.design, self._information(rows.sources, link) * curvature)[0]
        step: Floats = np.column_stack([rows.total(row * working) for row in operator]) - coefficients
        return step

    def _iterate(self, rows: SparseRows) -> tuple[Floats, SolvedRows, Floats, Flags]:
        """Maximise each window's likelihood, halving any step that makes it worse.

        Return the coefficients, the last least-squares operators, their working weights, and which windows
        have no maximum.
        """
        coefficients = np.tile(self._start, (len(rows.targets), 1))
        moving = np.ones(len(rows.targets), bool)
        active = rows
        for _ in range(_MOST_STEPS):
            link = self._link(active, coefficients)
            step = self._newton_step(active, coefficients, link) * moving[:, None]
            moving = (np.abs(step) * self._scales).max(axis=1) > _STEP_TOLERANCE
            before = self._misfit(active, link)
            for _ in range(_MOST_HALVINGS):
                after = self._misfit(active, self._link(active, coefficients + step))
                if not (worse := moving & ~(after <= before + 1e-10 * np.abs(before))).any():
                    break
                step[worse] /= 2
            coefficients += step
            if not moving.any():
                break
            active = active.keep(moving[active.row])
        variance = self._information(rows.sources, self._link(rows, coefficients))
        return coefficients, SolvedRows(rows, *rows.solve(self.problem.design, variance)), variance, moving

    def _settle(
        self, rows: SparseRows, own: Ints | None, starts: Floats | None, out: _LocalFits
    ) -> SparseRows:
        """Fit the windows that plain Newton steps settle, and return the others."""
        basis = self._basis
        count = len(rows.targets)
        size = len(self._start)
        coefficients = np.tile(self._scaled_start, (count, 1)) if starts is None else starts[rows.targets]
        inverses = np.zeros((count, size, size))
        middles = np.empty((count, size, size))
        done = np.empty(count, bool)
        arrays = (rows.starts, rows.sources, rows.weights, self._table, basis.rebuild)
        kind = (isinstance(self.family, Binomial), 1 / self.family.theta, self.family.power)
        newton_rows(*arrays, *kind, coefficients, inverses, middles, done)
        targets = rows.targets[done]
        solvers = basis.transform @ inverses[done]
        out.coefficients[targets] = coefficients[done] @ basis.transform.T
        out.variances[targets] = np.einsum("ikj,ijm,ikm->ik", solvers, middles[done], solvers)
        if own is not None:
            self._write_leverage(own[targets], coefficients[done], inverses[done], out)
        return rows.only(~done)

    def _write_leverage(self, rows: Ints, coefficients: Floats, inverses: Floats, out: _LocalFits) -> None:
        """Write the hat values of those rows: the working weight times xᵀ(XᵀWX)⁻¹x."""
        scaled = self._basis.scaled[rows]
        link = (scaled * coefficients).sum(axis=1) + self.problem.offset[rows]
        variances = np.einsum("ij,ijk,ik->i", scaled, inverses, scaled)
        out.leverage[rows] = self._information(rows, link) * variances

    def _solve(
        self,
        weights: Weights,
        neighbourhood: Neighbourhood,
        out: _LocalFits,
        interpolator: Interpolator | None,
        starts: Floats | None = None,
        fallback: bool = False,
    ) -> None:
        """Fit the windows that have enough rows, and write them to `out`.

        Under the `fallback` weights, fit them all.
        """
        design = self.problem.design

        def fit(rows: SparseRows) -> Floats | None:
            if not (weights.is_flat or fallback):
                out.isolated[rows.targets] = rows.counts <= design.shape[1]
                rows = rows.only(~out.isolated[rows.targets])
            prior = replace(rows, weights=np.sqrt(rows.weights)) if self._roots_weights else rows
            if interpolator is None:  # interpolation needs each operator written out
                prior = self._settle(prior, neighbourhood.own, starts, out)
            if not len(targets := prior.targets):
                return None
            out.coefficients[targets], solved, variance, out.separated[targets] = self._iterate(prior)
            out.aliased[targets] = solved.aliased
            out.variances[targets] = np.column_stack(
                [prior.total(row**2 / np.maximum(variance, 1e-300)) for row in solved.operator]
            )
            if neighbourhood.own is not None:
                own = neighbourhood.own[targets]
                out.leverage[own] = (design[own] * solved.own_response(neighbourhood.own)).sum(axis=1)
            return None if interpolator is None else interpolator.leverage(rows, solved.operator, design)

        interpolated = sum(shares for shares in weights.map_rows(fit) if shares is not None)
        out.leverage[:] += interpolated

    @cached_property
    def _tile_newton(self) -> TileNewton:
        """The solver on tiles. It needs a bound on the working weights, to know which pairs it may skip."""
        problem = self.problem
        centre = self._scaled_start
        mean = self.family.mean(problem.design @ self._start + problem.offset)
        binomial = isinstance(self.family, Binomial)
        bounds = self._weights
        if not binomial:
            bounds = self._weights * np.maximum(mean, problem.response) / mean ** (self.family.power - 1)
        return TileNewton(self._basis, self._table, centre, float(bounds.max()), binomial)

    def _settle_for_search(self, weights: Weights, bandwidth: Bandwidth, out: _LocalFits) -> Weights:
        """Fit the easy windows, from the fits at the nearest bandwidth that was tried. Return the others."""
        basis = self._basis
        own = self.neighbourhood.own
        assert own is not None
        fresh = np.tile(self._scaled_start, (len(own), 1))
        nearest = min(self._earlier, key=lambda other: _apart(bandwidth, other), default=bandwidth)
        start = self._earlier.get(nearest, fresh)[weights.targets]
        found, inverses, done = self._tile_newton.settle(
            weights, start, 1 / self.family.theta, self.family.power, self._last_step
        )
        fresh[weights.targets[done]] = found[done]
        self._earlier[bandwidth] = fresh
        if len(self._earlier) > _REMEMBERED:
            del self._earlier[next(iter(self._earlier))]
        out.coefficients[weights.targets[done]] = found[done] @ basis.transform.T
        self._write_leverage(own[weights.targets[done]], found[done], inverses[done], out)
        return weights.subset(~done)

    def _fit_globally(self, out: _LocalFits) -> _LocalFits:
        """Fit one global GLM and give it to every target, as when all of them weigh all rows alike."""
        coefficients, solved, information, separated = self._iterate(whole_row(self.problem.size))
        out.coefficients[:] = coefficients
        out.aliased[:] = solved.aliased
        out.separated[:] = separated
        out.variances[:] = (solved.operator**2 / np.maximum(information, 1e-300)).sum(axis=1)
        out.leverage[:] = np.einsum("ik,ki->i", self.problem.design, solved.operator)
        return out

    def _fit_at(
        self,
        neighbourhood: Neighbourhood,
        bandwidth: Bandwidth,
        interpolator: Interpolator | None = None,
        quick: bool = False,
    ) -> _LocalFits:
        """Return the local fits at the targets.

        A target with too few rows in reach weighs all visible rows alike.
        """
        problem = self.problem
        shape = (len(neighbourhood), self.problem.design.shape[1])
        out = _LocalFits(
            coefficients=np.empty(shape),
            variances=np.zeros(shape),
            aliased=np.zeros(shape, bool),
            separated=np.zeros(len(neighbourhood), bool),
            isolated=np.zeros(len(neighbourhood), bool),
            leverage=np.zeros(problem.size),
        )
        weights = neighbourhood.weights(bandwidth, problem.options.leave_out)
        if weights.is_flat and not (problem.kernel.past or problem.options.leave_out or interpolator):
            return self._fit_globally(out)
        if quick and interpolator is None and not (self._roots_weights or problem.kernel.distance):
            weights = self._settle_for_search(weights, bandwidth, out)
            if not len(weights):
                return out
        others = weights.totals() - (neighbourhood.own is not None and not problem.options.leave_out)
        floors = np.where(others > 1e-6, _NEGLIGIBLE * np.minimum(others, 1), 0)
        starts = self._earlier.get(bandwidth) if neighbourhood is self.neighbourhood and not quick else None
        self._solve(weights.with_floor(floors), neighbourhood, out, interpolator, starts)
        isolated_weights = flattened(weights.subset(out.isolated[weights.targets]))
        if problem.kernel.past or neighbourhood.holdout is not None:
            self._solve(isolated_weights, neighbourhood, out, None, fallback=True)
        elif len(isolated_weights):
            self._solve(isolated_weights.subset(np.arange(1)), neighbourhood, out, None)
            for field in (out.coefficients, out.variances, out.aliased, out.separated):
                field[isolated_weights.targets] = field[isolated_weights.targets[0]]
            if neighbourhood.own is not None:
                out.leverage[neighbourhood.own[isolated_weights.targets]] = shape[1] / problem.size
        return out

    def fit(self, plan: Plan, quick: bool = False) -> Estimate:
        """Return the estimate.

        A negative binomial has one θ for all windows, which is estimated in turn with them.
        """
        bandwidth = plan.bandwidth
        nearest = min(self._families, key=lambda other: _apart(bandwidth, other), default=bandwidth)
        self.family = self._families.get(nearest, self._first_family)
        if not quick and self.family.fits_theta and self.problem.size > _MANY_ROWS:
            self._settle_theta(plan, True, _THETA_TOLERANCE)  # the search's steps get there sooner
        estimate = self._settle_theta(plan, quick, _ROUGH_THETA_TOLERANCE if quick else _THETA_TOLERANCE)
        self._families[bandwidth] = self.family
        return estimate

    def _settle_theta(self, plan: Plan, quick: bool, tolerance: float) -> Estimate:
        """Return the fit at the θ that is most likely under its own means. Secant steps on 1/θ find it."""
        before = None
        for _ in range(_MOST_STEPS):
            estimate = self._fit_once(plan, quick)
            used = self.family
            self.family = self._refitted(estimate.rows, estimate.coefficients)
            change = np.abs(np.log(self.family.variance(estimate.fitted) / used.variance(estimate.fitted)))
            if change.mean() <= tolerance:
                break
            now = (1 / used.theta, 1 / self.family.theta)
            if before is not None and now[0] != before[0]:
                slope = np.clip((now[1] - before[1]) / (now[0] - before[0]), -_STEEPEST, _STEEPEST)
                if (excess := now[0] + (now[1] - now[0]) / (1 - slope)) > 0 and now[1] > 0:
                    self.family = replace(self.family, theta=1 / float(excess))
            before = now
        return replace(estimate, theta=self.family.theta)

    def _fit_once(self, plan: Plan, quick: bool) -> Estimate:
        """Return the estimate at the present θ."""
        problem = self.problem
        interpolator = None
        if self.interpolates:
            interpolator = Interpolator(problem, self.neighbourhood, plan.bandwidth)
        fits = self._fit_at(self.neighbourhood, plan.bandwidth, interpolator, quick)
        rows = self.neighbourhood.own
        assert rows is not None
        link = (problem.design[rows] * fits.coefficients).sum(axis=1) + problem.offset[rows]
        fits = replace(fits, separated=fits.separated | self.family.is_extreme(link))
        if interpolator is not None:
            fits = fits.interpolated(interpolator)
            rows = np.arange(problem.size)
            link = (problem.design * fits.coefficients).sum(axis=1) + problem.offset
        fitted = self.family.mean(link)
        leverage = fits.leverage[rows] * (np.nan if problem.options.leave_out else 1)
        trace = float(leverage.sum())
        errors = None
        if problem.options.errors and not quick:
            squares = (problem.response[rows] - fitted) ** 2 / self.family.variance(fitted)
            pearson = self._weights[rows] @ squares
            dispersion = pearson / max(problem.counted - trace, 1e-8) if self.family.scaled else 1.0
            unknown = fits.aliased | fits.separated[:, None] | problem.options.leave_out
            errors = np.where(unknown, np.nan, np.sqrt(dispersion * fits.variances))
        inference = Inference(trace, leverage, errors)
        return Estimate(
            rows, fits.coefficients, fitted, inference, fits.isolated, fits.aliased, fits.separated
        )

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """Return the coefficients of local fits at new places."""
        self.family = replace(self.family, theta=estimate.theta)
        fits = self._fit_at(self.problem.neighbourhood(at=at), plan.bandwidth)
        return Projection(fits.coefficients[:, :, None], fits.isolated, fits.separated)
