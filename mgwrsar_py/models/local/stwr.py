"""Spatiotemporal weighted regression (Que, Ma, Ma and Chen 2020).

The data come in stages, and one stage is fitted from its own rows and those of some earlier stages. An
observation j that is Δt before the target i counts if its distance d is within b = b₀ − Δt·tan θ. Its weight
mixes the kernel K with the rate at which the response has changed:

    (1 − α)·K(d/b) + α·(2/(1 + exp(−v)) − 1),    v = |(yᵢ − yⱼ)/yⱼ|·b_T/Δt

Here b_T is the length of time that the stages cover. The weight depends on the target's own response, which a
new place lacks. So a prediction borrows the temporal weights of its neighbours.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.estimate import Estimate, Inference, Projection, scaled_errors
from mgwrsar_py.core.problem import Plan, Problem, Stages
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.solves.parts import SolvedRows
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.engine.tiles.rows import SparseRows
from mgwrsar_py.engine.weights.kernel import Axis, Bandwidth, Holdout
from mgwrsar_py.engine.weights.profiles import TIE

Outcome = TypeVar("Outcome")
_TINY = 1e-140  # stands for a distance of 0; its square is still a double


class _Targets:
    """Targets among the observations used, and among those of the fitted stage alone."""

    def __init__(self, model: "StageModel", at: Floats | None) -> None:
        problem = model.problem
        kernel = replace(problem.kernel, space=Axis("rectangle"))
        rows = np.flatnonzero(model.ages == 0) if at is None else None
        sites = problem.holdout.sites if problem.holdout and at is None else None
        holdout = None if sites is None else Holdout(sites=sites[model.used])
        self.used = Neighbourhood(
            kernel, problem.places[model.used], problem.workers, rows=rows, at=at, holdout=holdout
        )
        self.stage = Neighbourhood(kernel, problem.places[model.rows], problem.workers, at=at)


class StageModel:
    """The rows of one stage and of some before it, which can be fitted at any H, α and θ."""

    def __init__(self, problem: Problem, stages: Stages) -> None:
        assert problem.kernel.space is not None
        self.problem = problem
        self._axis = problem.kernel.space
        times = problem.places[:, 2]
        earlier = np.unique(times[times <= stages.time])
        first = len(earlier) - stages.count
        self.used = np.flatnonzero((earlier[first] <= times) & (times <= stages.time))
        self.rows = np.flatnonzero(times == stages.time)
        self.ages = stages.time - times[self.used]
        step = earlier[first + 1] - earlier[first] if stages.count > 1 else 0.0
        self._span = self.ages.max() + step
        self._design = problem.design[self.used]
        self._response = (problem.response / np.maximum(problem.ones, 1e-300))[self.used]
        self._targets = _Targets(self, None)

    def radii(self, size: float, targets: _Targets | None = None) -> Floats:
        """Return b₀, the radius of each target's window within its own stage."""
        stage = (targets or self._targets).stage
        if self._axis.adaptive and size < math.inf:
            return np.maximum(stage.distance_to("space", int(size)), _TINY)
        return np.full(len(stage), size)

    def _change_weights(self, now: Floats, sources: Ints) -> Floats:
        """Return the temporal weights of the earlier rows `sources`, for targets whose
        responses are `now`.
        """
        before = self._response[sources]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            rate = np.abs((now - before) / before) * (self._span / self.ages[sources])
        return np.where(before == 0, 1.0, np.tanh(rate / 2))

    def _borrowed_weights(
        self, rows: SparseRows, distances: Floats, lenders: Flags, earlier: Flags
    ) -> Floats:
        """Return the temporal weights of the `earlier` pairs, without using the target's own response.

        Each is the mean of the weights that the target's neighbours (`lenders`) would give, weighted by their
        inverse distances.
        """
        near = rows.keep(lenders, 1 / np.maximum(distances, _TINY))
        lending, lender_columns = np.unique(near.sources, return_inverse=True)
        shares = near.weights / near.total(near.weights)[near.row]
        mixing = replace(near, sources=lender_columns).matrix(shares, max(len(lending), 1))[:, : len(lending)]
        wanted, columns = np.unique(rows.sources[earlier], return_inverse=True)
        out = np.empty(len(columns))
        target = rows.row[earlier]
        for part in slices(len(wanted), 1 + 2**20 // max(len(lending), len(rows.targets))):
            mean = mixing @ self._change_weights(self._response[lending, None], wanted[part])
            inside = (part.start <= columns) & (columns < part.stop)
            out[inside] = mean[target[inside], columns[inside] - part.start]
        return out

    def _window(
        self, rows: SparseRows, distances: Floats, counted: Flags, radius: Floats, widened: Floats
    ) -> tuple[Flags, Floats]:
        """Return which pairs lie within b, and their K(d/b).

        A window of too few rows takes the `widened` radius.
        """
        held = rows.total((counted & (distances < radius * (1 - TIE))).astype(float))
        too_few = held <= self._design.shape[1]
        radius = np.where(too_few[rows.row], np.maximum(radius, np.maximum(widened, _TINY)), radius)
        inside = counted & (distances < radius * (1 - TIE))
        square = np.where(inside, distances / np.where(inside, radius, 1), 1) ** 2
        return inside, np.exp(-square / 2) if self._axis.profile == "gauss" else (1 - square) ** 2

    def _map_solved(
        self,
        function: Callable[[SolvedRows], Outcome],
        bandwidth: Bandwidth,
        theta: float,
        targets: _Targets,
        borrow: bool,
    ) -> Iterator[Outcome]:
        """Yield `function` of each block of local fits.

        With `borrow`, no weight uses the target's own response.
        """
        neighbourhood = targets.used
        own = neighbourhood.own
        leave_out = self.problem.options.leave_out and own is not None
        radii = self.radii(bandwidth.space, targets)
        slope = math.tan(theta)
        widened = neighbourhood.distance_to("space", self._design.shape[1] + 2 + leave_out)
        nearest = targets.stage.distance_to("space", 1 + (own is not None)) * (1 + TIE)
        largest_radii = radii + max(-slope, 0) * self.ages.max()
        reach = np.max([largest_radii, widened, nearest], axis=0) * (1 + 1e-6)

        def solve(rows: SparseRows) -> Outcome:
            distances = neighbourhood.separations(rows)[0]
            target = rows.targets[rows.row]
            ages = self.ages[rows.sources]
            other = np.ones(len(ages), bool) if own is None else rows.sources != own[target]
            radius = radii[target] - ages * slope
            inside, spatial = self._window(rows, distances, other | (not leave_out), radius, widened[target])
            weights = (1 - bandwidth.alpha) * spatial
            earlier = inside & (ages > 0)
            if bandwidth.alpha > 0 and borrow:
                close = (distances < radii[target] * (1 - TIE)) | (distances <= nearest[target])
                lent = self._borrowed_weights(rows, distances, close & other & (ages == 0), earlier)
                weights[earlier] += bandwidth.alpha * lent
            elif bandwidth.alpha > 0 and own is not None:
                now = self._response[own[target[earlier]]]
                weights[earlier] += bandwidth.alpha * self._change_weights(now, rows.sources[earlier])
            kept = rows.keep(inside & (weights > 0), weights)
            return function(SolvedRows(kept, *kept.solve(self._design)))

        return neighbourhood.at_rates(1 / np.maximum(reach, _TINY) ** 2, 0.0).map_rows(solve)

    def fit(self, bandwidth: Bandwidth, theta: float, honest: bool = False) -> Estimate:
        """Return the estimate at the stage's rows.

        If `honest`, no weight depends on the target's own response.
        """
        problem = self.problem
        own = self._targets.used.own
        assert own is not None
        design = problem.design[self.rows]
        signal = problem.signal[self.used]
        coefficients, responses, variances = np.zeros((3, *design.shape))
        aliased = np.zeros(design.shape, bool)

        def record(solved: SolvedRows) -> None:
            targets = solved.rows.targets
            coefficients[targets] = solved.apply(signal)[:, :, 0]
            aliased[targets] = solved.aliased
            responses[targets] = solved.own_response(own)
            if problem.options.errors:
                variances[targets] = np.column_stack([solved.rows.total(row**2) for row in solved.operator])

        list(self._map_solved(record, bandwidth, theta, self._targets, honest or problem.options.leave_out))
        fitted = (design * coefficients).sum(axis=1) + problem.offset[self.rows]
        leverage = (design * responses).sum(axis=1) * (np.nan if problem.options.leave_out else 1)
        trace = float(leverage.sum())
        errors = None
        if problem.options.errors:
            errors = scaled_errors(variances, problem.response[self.rows] - fitted, trace, aliased)
        inference = Inference(trace, leverage, errors)
        return Estimate(self.rows, coefficients, fitted, inference, np.zeros(len(design), bool), aliased)

    def project(self, bandwidth: Bandwidth, theta: float, at: Floats) -> Projection:
        """Return the coefficients of local fits at new places, in the fitted stage."""
        out = np.empty((len(at), self._design.shape[1], 1))
        signal = self.problem.signal[self.used]

        def record(solved: SolvedRows) -> None:
            out[solved.rows.targets] = solved.apply(signal)

        list(self._map_solved(record, bandwidth, theta, _Targets(self, at), True))
        return Projection(out, np.zeros(len(at), bool))

    def prediction_variance(self, bandwidth: Bandwidth, theta: float, at: Floats, design: Floats) -> Floats:
        """Return the variance of the fitted mean at new rows, for fixed weights and noise of variance 1."""
        out = np.empty(len(at))

        def record(solved: SolvedRows) -> None:
            local = design[solved.rows.targets]
            out[solved.rows.targets] = np.einsum("ij,ijk,ik->i", local, solved.covariance(), local)

        list(self._map_solved(record, bandwidth, theta, _Targets(self, at), True))
        return out


class StwrModel:
    """The estimator, whose plan says which stages to use."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem = problem
        self.neighbourhood = problem.neighbourhood(rows)

    def fit(self, plan: Plan, quick: bool = False) -> Estimate:
        """Return the estimate at the rows of the plan's stage."""
        assert plan.stages is not None
        return StageModel(self.problem, plan.stages).fit(plan.bandwidth, plan.stages.theta)

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """Return the coefficients of local fits at new places."""
        assert plan.stages is not None
        return StageModel(self.problem, plan.stages).project(plan.bandwidth, plan.stages.theta, at)
