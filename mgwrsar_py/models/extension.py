"""Coefficients at new places, by any of mgwrsar's four methods.

`TP` makes a local fit at each new place. The other three average the coefficients that were fitted at the
rows, with the kernel's weights or with Shepard's.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.estimate import Estimate, Projection
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.engine.weights.kernel import Bandwidth, Kernel
from mgwrsar_py.engine.weights.points import embed, separations
from mgwrsar_py.engine.weights.ranks import nearness_scales
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.local.averaging import (
    ReceivedWeights,
    dense_weights,
    kernel_mean,
    shepard_rows,
    sparse_mean,
)

METHODS = ("TP", "model", "tWtp_model", "shepard")
OTHER_NAMES = {"kernel": "shepard"}  # R's help page offers it, and R treats it as Shepard's mean
_PAIRS_AT_ONCE = 2_000_000  # of a new place and a fitted row, held in memory together


@dataclass(frozen=True)
class Method:
    """How coefficients reach new places: R's `method_pred`, with `k_extra` as `neighbours` and `exposant` as
    `power`.
    """

    name: str = "TP"
    neighbours: int = 8
    power: float = 8.0


def bandwidth_groups(problem: Problem, plan: Plan) -> dict[Bandwidth, Ints]:
    """Return the varying coefficients, grouped by the bandwidth with which they are averaged over the fitted
    rows.
    """
    if plan.stages is not None:
        axis = problem.kernel.axes["space"]
        return {Bandwidth(plan.bandwidth.space - axis.adaptive * axis.rank(0)): problem.varying}
    sizes = [size.unshrunk for size in plan.finest]
    if len(sizes) == 1:
        sizes *= problem.design.shape[1] + 1
    return {
        size: np.array([k for k in problem.varying if sizes[k] == size])
        for size in dict.fromkeys(sizes[k] for k in problem.varying)
    }


def _received_mean(
    problem: Problem, places: Floats, bandwidth: Bandwidth, at: Floats, values: Floats
) -> Floats:
    """Return means for `tWtp_model`: each new place averages the values under the weights that it receives.

    Each fitted row spreads a total weight of 1 over its NN nearest places, among fitted and new ones
    together.
    """
    kernel: Kernel = replace(problem.kernel, neighbours=problem.kernel.neighbours or len(places))
    neighbourhood = Neighbourhood(
        kernel, np.vstack([places, at]), problem.workers, rows=np.arange(len(places))
    )
    return ReceivedWeights(neighbourhood, bandwidth, at).mean(values)


def nearness(problem: Problem, at: Floats) -> Floats:
    """Return places × rows: the squared distances by which R ranks neighbours in space and time.

    Distances in space and gaps in time are each divided by their standard deviation among the fitted rows.
    With a cycle, a gap is the chord between two points on the unit circle.
    """
    kernel = problem.kernel
    fitted = embed(problem.places, kernel)
    space_scale, time_scale = nearness_scales(fitted, kernel)
    distances, gaps = separations(embed(at, kernel)[:, :, None], fitted[:, None, :], kernel)
    if math.isfinite(kernel.cycle):
        gaps = 2 * np.sin(np.pi * gaps / kernel.cycle)
    return space_scale * distances**2 + time_scale * gaps**2


def _mean_around_nearest_rows(
    problem: Problem, bandwidth: Bandwidth, at: Floats, values: Floats, power: float
) -> Floats:
    """Copy R's fault: a new place keeps its own neighbours, but they are weighed from the nearest one."""
    unlimited = replace(problem.kernel, neighbours=None)
    limit = min(problem.kernel.neighbours or problem.size, problem.size)
    means = np.empty((len(at), values.shape[1]))
    for part in slices(len(at), max(_PAIRS_AT_ONCE // problem.size, 1)):
        squares = nearness(problem, at[part])
        horizon = np.partition(squares, limit - 1, axis=1)[:, limit - 1, None]
        origins = problem.places[squares.argmin(axis=1)]
        around = Neighbourhood(unlimited, problem.places, problem.workers, at=origins)
        weights = (dense_weights(around.weights(bandwidth), problem.size) * (squares <= horizon)) ** power
        means[part] = weights @ values / weights.sum(axis=1, keepdims=True)
    return means


def measures_from_nearest_row(problem: Problem, bandwidth: Bandwidth) -> bool:
    """Say whether `compat` asks for R's fault of weighing from the nearest row.

    It needs finite bandwidths in space and time.
    """
    is_local_on_both = max(bandwidth.space, bandwidth.time) < math.inf
    return problem.options.quirks.nearest_origin and is_local_on_both and problem.target_rows is None


def average(
    problem: Problem, plan: Plan, estimate: Estimate, coefficients: Floats, at: Floats, method: Method
) -> Projection:
    """Return weighted means, at new places, of the fitted rows' `coefficients` (rows × coefficients ×
    responses).

    A new place that no weight reaches is isolated, and takes Shepard's mean of its nearest rows.
    """
    kernel = problem.kernel
    places = problem.places[estimate.rows]
    out = np.repeat(coefficients[:1], len(at), axis=0)
    neighbourhood = Neighbourhood(kernel, places, problem.workers, at=at)
    isolated = np.zeros(len(at), bool)
    for bandwidth, columns in bandwidth_groups(problem, plan).items():
        values = coefficients[:, columns].reshape(len(places), -1)
        if method.name == "shepard":
            means = np.full((len(at), values.shape[1]), math.nan)
        elif method.name == "tWtp_model" and not kernel.timed:
            means = _received_mean(problem, places, bandwidth, at, values)
        elif measures_from_nearest_row(problem, bandwidth):
            mixed = bandwidth if method.name == "model" else replace(bandwidth, alpha=1.0)
            means = _mean_around_nearest_rows(problem, mixed, at, values, method.power)
        else:
            sharpened = (kernel.space and kernel.timed) or spec_of(problem.options).by_term
            means = kernel_mean(neighbourhood.weights(bandwidth), values, method.power if sharpened else 1)
        if (missed := np.isnan(means[:, 0])).any():
            means[missed] = sparse_mean(
                shepard_rows(kernel, places, at[missed], method.neighbours, problem.workers), values
            )
            isolated |= missed & (method.name != "shepard")
        out[:, columns] = means.reshape(len(at), len(columns), -1)
    return Projection(out, isolated)
