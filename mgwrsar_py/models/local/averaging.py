"""Carry coefficients from the places where they were fitted to other places, by weighted means.

The weights are the kernel's, those that a place receives from the fitted ones, or Shepard's inverse
distances.
"""

import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.sums import Weights
from mgwrsar_py.engine.tiles.rows import SparseRows
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.weights.kernel import Axis, Bandwidth, Kernel

_FAINT = 1e-3  # a total under this may owe a visible share to tiles that were skipped


def _ratio(sums: Floats, totals: Floats) -> Floats:
    return sums / np.where(totals > 0, totals, np.nan)[:, None]


def normalised(weights: Weights) -> Weights:
    """Return the weights scaled to sum to 1 at each target that has any."""
    totals = weights.totals()
    return weights.scaled(1 / np.where(totals > 1e-300, totals, 1))


def dense_weights(weights: Weights, size: int) -> Floats:
    """Return the weights as an array of targets × observations, of which there are `size`."""
    matrix = np.zeros((len(weights), size))
    for rows in weights.map_rows(lambda rows: rows):
        matrix[rows.targets[rows.row], rows.sources] = rows.weights
    return matrix


def kernel_mean(weights: Weights, values: Floats, power: float = 1.0) -> Floats:
    """Return each target's mean of `values`, under the weights to that power.

    It is NaN where there is no weight.
    """
    totals, sums = (weights if power == 1 else normalised(weights).raised(power)).totals_and_sums(values)
    out = np.empty((len(weights), values.shape[1]))
    out[weights.targets] = _ratio(sums, totals)
    return out


class ReceivedWeights:
    """Each target spreads weights that sum to 1. The places `at` take the mean under those received."""

    def __init__(self, neighbourhood: Neighbourhood, bandwidth: Bandwidth, at: Floats) -> None:
        self.sent = normalised(neighbourhood.weights(bandwidth))
        self._routes = [(np.arange(len(at)), neighbourhood.towards(self.sent, at))]
        self.totals = self._received(np.ones((len(neighbourhood), 1)))[:, 0]
        if len(faint := np.flatnonzero(self.totals < _FAINT)):
            self._routes.append((faint, neighbourhood.towards(self.sent, at[faint]).with_floor(0.0)))
            self.totals = self._received(np.ones((len(neighbourhood), 1)))[:, 0]

    def _received(self, values: Floats) -> Floats:
        out = np.empty((len(self._routes[0][0]), values.shape[1]))
        for rows, weights in self._routes:
            out[rows] = weights.spread(values[weights.targets])
        return out

    def mean(self, values: Floats) -> Floats:
        """Return each place's mean of the targets' `values`. It is NaN where no weight was received."""
        return _ratio(self._received(values), self.totals)


def shepard_rows(
    kernel: Kernel, places: Floats, at: Floats, count: int, workers: Workers, beyond: int = 1
) -> list[SparseRows]:
    """Return Shepard's weights (d − r)²/(d·r) of the `places` around each place of `at`.

    Here d is the distance, and r is that of the neighbour of rank count + 1. As in mgwrsar, `beyond` more
    places after that one get a weight too. With time and space together, each axis is first divided by its
    range over `places`.
    """
    nearest = Axis("rectangle", adaptive=True)
    tau = 0.0
    if kernel.space and kernel.timed:
        extent, span = Neighbourhood(kernel, places, workers).extent
        if not kernel.greatcircle:
            ranges = np.append(np.ptp(places[:, :2], axis=0), 0)
            scales = np.where(ranges > 0, ranges, 1)
            places = places / scales
            at = at / scales
            extent = 1.0
        kernel = replace(kernel, space=nearest, time=None, joint=True)
        tau = (extent / (span or 1)) ** 2
    else:
        kernel = replace(kernel, **dict.fromkeys(kernel.axes, nearest))  # type: ignore[arg-type]
    neighbourhood = Neighbourhood(replace(kernel, neighbours=None), places, workers, at=at)
    radii = neighbourhood.distance_to(next(iter(kernel.axes)), count + 1, tau)

    def weigh(rows: SparseRows) -> SparseRows:
        distances, gaps = neighbourhood.separations(rows)
        distances = np.hypot(distances, math.sqrt(tau) * gaps) if kernel.space else gaps
        farthest = np.zeros(len(rows.targets))
        np.maximum.at(farthest, rows.row, distances)
        radius = np.minimum(radii[rows.targets], farthest)[rows.row]
        on_top = distances == 0
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = (distances - radius) ** 2 / (distances * radius)
        weights = np.where(rows.total(on_top * 1.0)[rows.row] > 0, on_top, weights)
        weights = np.where(rows.total(weights)[rows.row] > 1e-18, weights, 1.0)  # all equally far
        return replace(rows, weights=weights / rows.total(weights)[rows.row])

    return list(neighbourhood.weights(Bandwidth(count + beyond, count + beyond, tau=tau)).map_rows(weigh))


def sparse_mean(blocks: list[SparseRows], values: Floats) -> Floats:
    """Return each target's weighted mean of `values`. It is NaN for a target without weights."""
    out = np.empty((sum(len(rows.targets) for rows in blocks), values.shape[1]))
    for rows in blocks:
        out[rows.targets] = _ratio(rows.matrix(rows.weights, len(values)) @ values, rows.total(rows.weights))
    return out
