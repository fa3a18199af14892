"""The ranges and variances of greatest likelihood, by SciPy's trust-region Newton method.

Each logarithm is squeezed between its limits, and has a weak normal prior around its start. That settles
what the data leave open, such as the range of a layer that has no variance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.gp.model.likelihood import PARAMETERS, Evaluation, Likelihood
from mgwrsar_py.progress import advance

_VARIANCE_DEVIATION = 5.0  # of the prior on its logarithm
_VARIANCES = (1e-9, 1e7)  # beyond the upper one, a covariance cannot be factored in doubles


@dataclass(frozen=True)
class Candidate:
    """A layer as it now stands, as it started, and its prior.

    Attributes:
        space_limits: The limits of its range in space. A range without limits is fixed.
        time_limits: The same in time.
        wanted: The user asked for it, so it is never dropped.
        avoids_zero: Its prior is uniform on its deviation, rather than on its log variance (Chung et al.
            2013). If the data can hardly tell its size, it then keeps a plausible one, where the likelihood
            alone would often put it at exactly 0.
        range_deviation: The deviation of the prior on the logarithms of its ranges.
    """

    layer: Layer
    start: Layer
    space_limits: tuple[float, float] | None = None
    time_limits: tuple[float, float] | None = None
    wanted: bool = False
    avoids_zero: bool = False
    range_deviation: float = 1.5

    @property
    def limits(self) -> tuple[tuple[float, float] | None, ...]:
        """The limits of each of the `PARAMETERS`."""
        return (_VARIANCES, self.space_limits, self.time_limits)


class _Objective:
    """Minus the log posterior, on unbounded coordinates."""

    def __init__(self, likelihood: Likelihood, candidates: Sequence[Candidate]) -> None:
        self._likelihood = likelihood
        self._candidates = candidates
        limits = [pair for one in candidates for pair in one.limits]
        self._free = np.flatnonzero([pair is not None for pair in limits])
        low, high = np.log([pair for pair in limits if pair is not None]).T
        self._middle = (low + high) / 2
        self._half = (high - low) / 2
        self._is_variance = self._free % len(PARAMETERS) == 0
        # A uniform prior on a deviation σ·√θ adds log σ + ½·log θ to the log posterior. The noise, which
        # competes with those layers, then takes the same prior on σ.
        avoiding = sum(one.avoids_zero for one in candidates)
        self._spared = avoiding + 1 if avoiding else 0
        self._tilt = np.ravel([(0.5 * one.avoids_zero, 0, 0) for one in candidates])[self._free]
        self._prior_mean = self._coordinates([one.start for one in candidates])
        deviations = [(_VARIANCE_DEVIATION, one.range_deviation, one.range_deviation) for one in candidates]
        self._prior_precision = np.ravel(deviations)[self._free] ** -2.0
        self.start = self._coordinates([one.layer for one in candidates])
        self._last: tuple[Floats, Evaluation] | None = None

    @staticmethod
    def _table(layers: Sequence[Layer]) -> Floats:
        return np.array([getattr(layer, name) for layer in layers for name in PARAMETERS], float)

    def _coordinates(self, layers: Sequence[Layer]) -> Floats:
        """Return the point that stands for those layers: their free logarithms, with the limits moved to
        infinity.
        """
        squeezed = (np.log(self._table(layers)[self._free]) - self._middle) / self._half
        return self._half * np.arctanh(squeezed.clip(-0.9999, 0.9999))

    def at(self, point: Floats) -> Evaluation:
        """Return the likelihood at a point.

        The last one is kept, since SciPy asks for its value and derivatives in turn.
        """
        if self._last is None or not np.array_equal(point, self._last[0]):
            self._last = None  # its factors make room
            layers = [one.layer for one in self._candidates]
            table = self._table(layers)
            table[self._free] = np.exp(self._middle + self._half * np.tanh(point / self._half))
            moved = [
                replace(layer, variance=variance, space=space, time=time)
                for layer, (variance, space, time) in zip(layers, table.reshape(-1, 3).tolist(), strict=True)
            ]
            self._last = (point.copy(), self._likelihood.at(moved, self._spared))
            advance()
        return self._last[1]

    def _stretch(self, point: Floats) -> Floats:
        """Return the derivative of each logarithm by its unbounded coordinate."""
        return 1 - np.tanh(point / self._half) ** 2

    def value(self, point: Floats) -> float:
        log_prior = self._tilt @ point - self._prior_precision @ (point - self._prior_mean) ** 2 / 2
        return -float(log_prior) - self.at(point).value

    def gradient(self, point: Floats) -> Floats:
        found = self.at(point).slope.gradient[self._free] * self._stretch(point)
        return self._prior_precision * (point - self._prior_mean) - found - self._tilt

    def hessian(self, point: Floats) -> Floats:
        """Return the average information, plus that of the prior, on the unbounded coordinates."""
        slope = self.at(point).slope
        stretch = self._stretch(point)
        information = slope.information[np.ix_(self._free, self._free)] * np.outer(stretch, stretch)
        # The information leaves out how the coordinates bend, which is all there is near a limit.
        bend = self._is_variance * stretch - 2 * np.tanh(point / self._half) / self._half
        bending = np.maximum(-slope.gradient[self._free] * stretch * bend, 0)
        return information + np.diag(self._prior_precision + bending)

    def promise(self, point: Floats) -> float:
        """Return the gain in log posterior that a Newton step from the point expects."""
        gradient = self.gradient(point)
        return abs(float(gradient @ np.linalg.solve(self.hessian(point), gradient))) / 2


def maximise(
    likelihood: Likelihood, candidates: Sequence[Candidate], tolerance: float, steps: int
) -> tuple[list[Candidate], Evaluation]:
    """Return the candidates, and the likelihood there, once a step promises less than `tolerance`."""
    from scipy.optimize import OptimizeResult, minimize

    if not candidates:
        return [], likelihood.at(())
    objective = _Objective(likelihood, candidates)
    reached = [objective.start]

    def stop_if_settled(intermediate_result: OptimizeResult) -> None:
        moved = not np.array_equal(intermediate_result.x, reached[-1])
        reached.append(intermediate_result.x)
        if moved and objective.promise(intermediate_result.x) < tolerance:
            raise StopIteration

    if objective.promise(objective.start) >= tolerance:
        radius = math.sqrt(len(objective.start))
        minimize(
            objective.value,
            objective.start,
            jac=objective.gradient,
            hess=objective.hessian,
            method="trust-exact",
            callback=stop_if_settled,
            options={"maxiter": steps, "initial_trust_radius": radius / 2, "max_trust_radius": radius},
        )
    found = objective.at(reached[-1])
    moved = [replace(one, layer=layer) for one, layer in zip(candidates, found.layers, strict=True)]
    return moved, found
