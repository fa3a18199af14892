"""Local GLMs by Newton steps on the tiles, for a search, which fits many bandwidths that are alike."""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.compiling import compiled, helper
from mgwrsar_py.engine.basis import Basis
from mgwrsar_py.engine.first_use import invert_moments
from mgwrsar_py.engine.loops import add_to, count_positive, fill_tile
from mgwrsar_py.engine.newton import link_to_moments
from mgwrsar_py.engine.solves import SOLVED, dot, subtract
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.engine.tile_sums import task_slices
from mgwrsar_py.engine.weights import Weights
from mgwrsar_py.weights.pairs import FIELDS, RUN, Shape
from mgwrsar_py.weights.reach import GROUP, find_runs

_MOST_STEPS = 10  # a window that needs more goes to the slower steps with halving
_LONGEST_STEP = 2.0  # a longer one can overshoot, and there is no halving here
_TAIL_TOLERANCE = 1e-5  # on the worst case, which is far from what the skipped rows do


@helper
def _score_row(
    table: Floats,
    start: int,
    beta: Floats,
    binomial: bool,
    excess: float,
    observed: bool,
    scratch: Floats,
    weights: Floats,
    score: Floats,
) -> None:
    """Turn one target's `weights` on a run into working weights, and add the run to its `score`.

    They give the `observed` information, or the expected one.
    """
    size = len(beta)
    mean = scratch[0][: len(weights)]
    variance = scratch[1]
    response = table[size][start:]
    offset = table[size + 1][start:]
    own = table[size + 2][start:]
    for j in range(len(mean)):
        mean[j] = offset[j]
    for k in range(size):
        subtract(-beta[k], table[k][start:], mean)
    link_to_moments(binomial, mean, variance)
    if excess:
        share = excess if observed else 0.0
        for j in range(len(mean)):
            damping = 1.0 / (1.0 + excess * mean[j])
            weights[j] *= damping
            variance[j] *= 1.0 + share * (response[j] - mean[j]) * damping
    for j in range(len(mean)):
        weight = weights[j] * own[j]
        weights[j] = weight * variance[j]
        mean[j] = weight * (response[j] - mean[j])
    for k in range(size):
        score[k] += dot(mean, table[k][start:])


@compiled
def _newton_sums(
    targets: Floats,
    omit: Ints,
    coefficients: Floats,
    observed: Flags,
    grams: Floats,
    scores: Floats,
    skipped: Floats,
    counts: Ints,
    points: Floats,
    boxes: Floats,
    shape: Shape,
    table: Floats,
    products: Floats,
    binomial: bool,
    excess: float,
) -> None:
    """Add each target's information to `grams`, and its score to `scores`."""
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    scratch = np.empty((2, RUN))
    buffer = np.empty(GROUP * RUN)
    room = np.empty((GROUP, products.shape[1]))
    for first in range(0, len(targets), GROUP):
        last = min(first + GROUP, len(targets))
        group = targets[first:last]
        gram = room[: last - first]
        found, slack = find_runs(group, boxes, shape, span, runs)
        for i in range(first, last):
            skipped[i] = slack
        for run in range(found):
            start, stop = runs[run, 0], runs[run, 1]
            flat = buffer[: len(group) * (stop - start)]
            fill_tile(group, omit[first:last], points, start, shape, scratch, flat)
            tile = flat.reshape((len(group), stop - start))
            count_positive(tile, scores.shape[1] + 1, counts[first:last])
            for i in range(first, last):
                row = tile[i - first]
                _score_row(
                    table, start, coefficients[i], binomial, excess, observed[i], scratch, row, scores[i]
                )
            np.dot(tile, products[start:stop], gram)
            add_to(gram.reshape(gram.size), grams[first:last].reshape(gram.size))


class TileNewton:
    """Fits in the basis's scaled columns. `table` has those, the response, the offset and the weights.

    `centre` is the global fit, under which no row's weighted mean or response passes `heaviest`.
    """

    def __init__(self, basis: Basis, table: Floats, centre: Floats, heaviest: float, binomial: bool) -> None:
        self._basis = basis
        self._table = table
        self._binomial = binomial
        self._centre = centre
        self._heaviest = heaviest
        self._extremes = np.abs(basis.scaled).max(axis=0)

    def _step(
        self, weights: Weights, start: Floats, observed: Flags, fixed: tuple[object, ...]
    ) -> tuple[Floats, Floats, Flags]:
        """The step, the inverse information, and whether those can be trusted."""
        basis = self._basis
        (count, size) = start.shape
        threads = weights.workers.threads
        grams = np.zeros((count, basis.products.shape[1]))
        scores = np.zeros((count, size))
        skipped = np.empty(count)
        counts = np.zeros(count, np.int64)
        own = (weights.table, weights.omit, start, observed, grams, scores, skipped, counts)
        map_threads(
            lambda part: _newton_sums(*(array[part] for array in own), *fixed),  # type: ignore[arg-type]
            task_slices(count, weights.width, threads, 2 * grams.shape[1]),
            threads,
        )
        growth = (
            1.0 if self._binomial else np.exp(np.minimum(np.abs(start - self._centre) @ self._extremes, 300))
        )
        slack = skipped * self._heaviest * growth / _TAIL_TOLERANCE
        inverses = np.zeros((count, size, size))
        verdicts = np.empty(count, np.int64)
        smallest = np.empty(count)
        invert_moments(grams, np.eye(size), basis.rebuild, basis.live, slack, inverses, verdicts, smallest)
        sound = (verdicts == SOLVED) & (counts > size) & (smallest > 0)
        return np.einsum("ijk,ik->ij", inverses, scores), inverses, sound

    def settle(
        self, weights: Weights, start: Floats, excess: float, last_step: float
    ) -> tuple[Floats, Floats, Flags]:
        """Each row's coefficients and inverse information, and whether it settled. `excess` is 1/θ.

        The coefficients err by the square of `last_step`, and the information by as much as it.
        """
        tiling = weights.tiling
        size = start.shape[1]
        ordered = self._table[tiling.order]
        columns = (ordered.T.copy(), self._basis.products[tiling.order])
        fixed = (tiling.points, tiling.boxes, weights.shape, *columns, self._binomial, excess)
        coefficients = start.copy()
        inverses = np.zeros((len(start), size, size))
        settled = np.zeros(len(start), bool)
        moving = np.arange(len(start))
        # The observed curvature converges faster, but the hat values rest on the expected one.
        observed = np.full(len(start), excess > 0)
        for _ in range(_MOST_STEPS):
            at = (weights.subset(moving), coefficients[moving], observed[moving])
            step, inverses[moving], sound = self._step(*at, fixed)
            length = np.abs(step).sum(axis=1)
            coefficients[moving] += step / np.maximum(length / _LONGEST_STEP, 1)[:, None]
            settled[moving] = sound & (length < last_step) & ~observed[moving]
            observed[moving] = (excess > 0) & (length**2 >= last_step)
            if not len(moving := moving[sound & ~settled[moving]]):
                break
        return coefficients, inverses, settled
