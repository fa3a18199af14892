"""Products with the covariance of the local layers: pair by pair, or by the engine's sums on grids."""

import math
from typing import Protocol

import numpy as np

from mgwrsar_py.arrays import Floats, row_products
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.engine.transforms.grid_sums import GridSums
from mgwrsar_py.gp.model.covariance import PLACE, Pieces
from mgwrsar_py.gp.model.kernel import SAME_PLACE, correlation

_PAIRS_AT_ONCE = 2**19
_COLUMNS_AT_ONCE = 16
_SAMPLED = (64, 4096)  # the rows from which, and to which, a piece's reach is measured
_PAIR_ERRORS = (1e-13, 1e-2)  # the least that doubles allow, and the most that a grid is made for


class CovarianceProducts(Protocol):
    """The sums of each piece's kernel, from some sources to some targets."""

    def fields(self, values: Floats, inputs: Floats | None = None) -> Floats:
        """Return Σⱼ variance·kernel·zⱼ·valuesⱼ for each loading z, as loadings × targets × columns.

        `inputs` give the sources other loadings.
        """


def reach(inputs: Floats, pieces: Pieces) -> Floats:
    """Return, for each piece of the kernel, about how many rows it ties a row to."""
    size = inputs.shape[1]
    few, many = (inputs[:PLACE, first :: 1 + size // count] for first, count in enumerate(_SAMPLED))
    numbers = np.arange(len(pieces.first))
    shares = [correlation(few, many, pieces.only(numbers == k)).mean() for k in numbers]
    return 1 + size * np.array(shares) / np.maximum(pieces.variances, 1e-300)


class PairSums:
    """Exact sums, which visit every pair of a source and a target."""

    def __init__(self, sources: Floats, targets: Floats, pieces: Pieces, threads: int) -> None:
        self._sources = sources
        self._targets = targets
        self._pieces = pieces
        self._threads = threads

    def fields(self, values: Floats, inputs: Floats | None = None) -> Floats:
        """Return the sums that `CovarianceProducts.fields` defines."""
        pieces = self._pieces
        sources = self._sources if inputs is None else inputs
        out = np.zeros((len(sources) - PLACE, self._targets.shape[1], values.shape[1]))

        def add(part: slice) -> None:
            for first, end in set(zip(pieces.first, pieces.end, strict=True)):
                matrix = correlation(
                    self._targets[:, part], self._sources, pieces.only(pieces.first == first)
                )
                for k in range(first, end):
                    out[k, part] = (matrix * sources[PLACE + k]) @ values

        step = min(max(_PAIRS_AT_ONCE // len(values), 1), 256)
        map_threads(add, slices(self._targets.shape[1], step), self._threads)
        return out


class FastSums:
    """Sums on grids. The matrix of each piece errs by about `error` in norm, where the noise has variance 1.

    Without `targets`, the targets are the sources. Only then are the grids kept for the next product.
    """

    def __init__(
        self, sources: Floats, targets: Floats | None, pieces: Pieces, threads: int, error: float
    ) -> None:
        self._sources = sources
        self._points = sources[:PLACE] if targets is None else np.hstack([sources[:PLACE], targets[:PLACE]])
        self._start = 0 if targets is None else sources.shape[1]
        self._pieces = pieces
        self._threads = threads
        self._errors = np.clip(error / (pieces.variances * reach(sources, pieces) + 1e-300), *_PAIR_ERRORS)
        numbers = range(len(pieces.first))
        self._kept = map_threads(self._grid, numbers, threads) if targets is None else None

    def _grid(self, number: int) -> GridSums:
        """Return the grid for one piece, on axes that are scaled to make its kernel exp(−d²/2)."""
        pieces = self._pieces
        places = self._points[: PLACE - 1]
        times = self._points[PLACE - 1]
        space_scale = math.sqrt(2 * math.log(2) * pieces.space_rates[number])
        time_rate = math.log(2) * pieces.time_rates[number]
        sites = None
        if space_scale * SAME_PLACE > 0.5:
            sites = np.unique(places, axis=1, return_inverse=True)[1].ravel()
            space_scale = 0.0
        smooth = pieces.smooth[number]
        axes = np.vstack([space_scale * places, smooth * math.sqrt(2 * time_rate) * times])
        fading = time_rate * times if time_rate and not smooth else None
        return GridSums(axes, fading, sites, self._start, self._errors[number])

    def fields(self, values: Floats, inputs: Floats | None = None) -> Floats:
        """Return the sums that `CovarianceProducts.fields` defines."""
        pieces = self._pieces
        out = np.zeros((len(self._sources) - PLACE, self._points.shape[1] - self._start, values.shape[1]))

        def sums(number: int) -> Floats:
            grid = self._kept[number] if self._kept else self._grid(number)
            sources = self._sources if inputs is None else inputs
            loadings = sources[PLACE + pieces.first[number] : PLACE + pieces.end[number]]
            found = np.zeros((len(loadings), *out.shape[1:]))
            used = np.flatnonzero(loadings.any(axis=1))
            # Few columns go with all their loadings at once, and many with one at a time.
            for part in slices(len(used), max(_COLUMNS_AT_ONCE // values.shape[1], 1)):
                sums = grid.apply(row_products(loadings[used[part]].T, values))
                found[used[part]] = sums.reshape(len(sums), -1, values.shape[1]).swapaxes(0, 1)
            return found

        for number, found in enumerate(map_threads(sums, range(len(pieces.first)), self._threads)):
            out[pieces.first[number] : pieces.end[number]] += pieces.variances[number] * found
        return out


def contract(inputs: Floats, fields: Floats) -> Floats:
    """Return the sum of the fields, each times the targets' own loading, as targets × columns."""
    return np.einsum("ki,kic->ic", inputs[PLACE:], fields)
