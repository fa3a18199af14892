"""Local componentwise L2 boosting (Bühlmann and Yu), run on local moments alone.

Each step fits the residual on the single column that explains most of it, and adds a small share of that
slope. A column that never explains much stays at 0.
"""

from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats, Ints, require_room, row_products
from mgwrsar_py.core.estimate import Estimate, Inference, Projection
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.neighbourhood import Neighbourhood, flattened
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.engine.weights.kernel import UNBOUNDED_PROFILES, Axis, Bandwidth
from mgwrsar_py.models.local.averaging import kernel_mean
from mgwrsar_py.models.local.target_points import Interpolator

_TIE = 1e-9  # gains that agree this closely differ only by rounding


def _boost(gram: Floats, scores: Floats, steps: int, rate: float, floor: Floats) -> Floats:
    """Return the boosted coefficients of each window, from its XᵀWX (`gram`) and XᵀWy (`scores`).

    Each step adds a share of the one-column slope that lowers the weighted sum of squares most. A column
    whose norm is under `floor` is never chosen.
    """
    targets = np.arange(len(gram))
    norms = np.einsum("ikk->ik", gram)
    inverse = 1 / np.where(norms > floor, norms, np.inf)
    coefficients = np.zeros(scores.shape)
    scores = scores.copy()
    for _ in range(steps):
        gains = scores * scores * inverse
        # In a window of two rows all columns gain alike, and rounding must not choose.
        best = (gains >= (1 - _TIE) * gains.max(axis=1, keepdims=True)).argmax(axis=1)
        step = rate * scores[targets, best] * inverse[targets, best]
        coefficients[targets, best] += step
        scores -= step[:, None] * gram[targets, best]
    return coefficients


class BoostedModel:
    """The estimator of local boosting. The first column of the design must be the intercept."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem = problem
        self.interpolates = rows is None and problem.target_rows is not None
        self.neighbourhood = problem.neighbourhood(problem.target_rows if rows is None else rows)
        both = np.hstack([problem.design, problem.signal])
        require_room("Local boosting", both.size * both.shape[1], "Use fewer columns.")
        self._origin = np.append(0, both[:, 1:].mean(axis=0))
        self._centred = both - self._origin
        self._products = row_products(self._centred[:, :-1], self._centred)

    def _window_means(self, neighbourhood: Neighbourhood, bandwidth: Bandwidth) -> Floats:
        """Return the unweighted means of the columns over the rows that mgwrsar hands to each local fit.

        Those are all the rows that are visible, or the H + 2 nearest under a single adaptive kernel of finite
        reach.
        """
        kernel = neighbourhood.kernel
        window = Bandwidth()
        name, axis = next(iter(kernel.axes.items()))
        if axis.adaptive and axis.profile not in UNBOUNDED_PROFILES and not (kernel.space and kernel.timed):
            neighbourhood = neighbourhood.with_kernel(replace(kernel, **{name: Axis("rectangle", True)}))  # type: ignore[arg-type]
            window = Bandwidth(bandwidth.space + 1, bandwidth.time + 1)
        return np.nan_to_num(
            kernel_mean(neighbourhood.weights(window, self.problem.options.leave_out), self._centred)
        )

    def _fit_at(self, neighbourhood: Neighbourhood, bandwidth: Bandwidth) -> Projection:
        """Return the boosted coefficients at the targets.

        A window without any weight takes all rows alike.
        """
        options = self.problem.options
        width = self.problem.design.shape[1]
        weights = neighbourhood.weights(bandwidth, options.leave_out)
        moments = kernel_mean(weights, self._products)
        if (empty := np.isnan(moments[:, 0])).any():
            moments[empty] = kernel_mean(flattened(weights), self._products)[empty]
        blind = np.isnan(moments[:, 0])
        moments = np.nan_to_num(moments).reshape(len(neighbourhood), width, width + 1)

        # As in mboost, the slopes are fitted to the response less its weighted mean, and to the columns
        # less their unweighted means.
        shifts = self._window_means(neighbourhood, bandwidth)[:, :-1] * (np.arange(width) > 0)
        means = moments[:, 0, :-1]
        level = moments[:, 0, -1]
        scores = moments[:, :, -1] - level[:, None] * means
        moved = means - shifts
        gram = moments[:, :, :-1] - means[:, :, None] * means[:, None] + moved[:, :, None] * moved[:, None]
        floor = 1e-13 * np.einsum("ikk->ik", moments[:, :, :-1])
        out = np.zeros((len(neighbourhood), width))
        for part in slices(len(neighbourhood), 4096):
            out[part] = _boost(gram[part], scores[part], options.boost_steps, options.boost_rate, floor[part])
        # The intercept takes back all the centring.
        out[:, 0] += level + self._origin[-1] - (out * (shifts + self._origin[:-1])).sum(axis=1)
        out[blind] = 0
        return Projection(out[:, :, None], empty)

    def fit(self, plan: Plan, quick: bool = False) -> Estimate:
        """Return the estimate. Boosting is not linear in the response, so it has no hat matrix."""
        problem = self.problem
        fits = self._fit_at(self.neighbourhood, plan.bandwidth)
        rows = self.neighbourhood.own
        assert rows is not None
        coefficients = fits.coefficients[:, :, 0]
        isolated = fits.isolated
        if self.interpolates:
            interpolator = Interpolator(problem, self.neighbourhood, plan.bandwidth)
            rows = np.arange(problem.size)
            coefficients = interpolator.extend(coefficients)
            isolated = interpolator.mark(isolated)
        fitted = (problem.design[rows] * coefficients).sum(axis=1) + problem.offset[rows]
        aliased = np.zeros(coefficients.shape, bool)
        return Estimate(rows, coefficients, fitted, Inference.undefined(len(rows)), isolated, aliased)

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """Return the coefficients of local fits at new places."""
        return self._fit_at(self.problem.neighbourhood(at=at), plan.bandwidth)
