"""Fit local GLMs by Newton steps that sum over tiles of pairs, without listing each window's rows.

This serves a search, which fits many similar bandwidths and so can start each fit close to its maximum.
"""

import math

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled, helper
from mgwrsar_py.engine.simd.lanes import LANES, load, padded, padded_zeros, store
from mgwrsar_py.engine.simd.products import add_product
from mgwrsar_py.engine.small_systems import SOLVED
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.solves.newton import SATURATED, exponential, mean_and_variance
from mgwrsar_py.engine.sums import Weights
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.engine.tiles.bands import (
    clear,
    count_positive,
    fill_tile,
    line_up,
    list_terms,
    make_room,
    move_rows,
    rows_for_a_batch,
)
from mgwrsar_py.engine.tiles.first_use import invert_moments
from mgwrsar_py.engine.tiles.tile_sums import task_slices
from mgwrsar_py.engine.weights.pairs import FIELDS, FLOOR, Shape, copy_run
from mgwrsar_py.engine.weights.points import BAND
from mgwrsar_py.engine.weights.profiles import halve
from mgwrsar_py.engine.weights.reach import GROUP, LOW, find_runs

_MOST_STEPS = 10  # a window that needs more goes to the slower steps with halving
_LONGEST_STEP = 2.0  # a longer one can overshoot, and there is no halving here
_TAIL_TOLERANCE = 1e-5  # on the worst case, which is far from what the skipped rows do


@helper
def _score_row(
    table: Floats, binomial: bool, excess: float, observed: bool, weights: Floats, links: Floats
) -> None:
    """Turn a target's `weights` on a run into working weights, and its `links` into terms of the score.

    The weights give the `observed` information, or the expected one.
    """
    response = table[-3]
    offset = table[-2]
    own = table[-1]
    share = excess if observed else 0.0
    # As two loops, the chains of dependent steps are short enough for the processor to overlap them.
    for j in range(0, len(weights), LANES):
        store(links, j, exponential(binomial, load(links, j) + load(offset, j)))
    for j in range(0, len(weights), LANES):
        weight = load(weights, j) * load(own, j)
        mean, variance = mean_and_variance(binomial, load(links, j))
        residual = load(response, j) - mean
        if excess:
            damping = 1.0 / (1.0 + excess * mean)
            weight *= damping
            variance *= 1.0 + share * residual * damping
        store(weights, j, weight * variance)
        store(links, j, weight * residual)


@helper
def _score_row_of_amounts(
    table: Floats, power: float, observed: bool, weights: Floats, links: Floats
) -> None:
    """Do as `_score_row`, for amounts whose variance is the mean to that `power`."""
    response = table[-3]
    offset = table[-2]
    own = table[-1]
    share = power - 1 if observed else 0.0
    for j in range(0, len(weights), LANES):
        link = min(max(load(links, j) + load(offset, j), -SATURATED), 100.0)
        mean = exponential(False, link)
        weight = load(weights, j) * load(own, j) * halve(link * ((power - 1) / math.log(2)))
        residual = load(response, j) - mean
        store(weights, j, weight * (mean + share * residual))
        store(links, j, weight * residual)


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
    design: Floats,
    products: Floats,
    binomial: bool,
    excess: float,
    power: float,
) -> None:
    """Write each target's information to `grams`, and its score to `scores`.

    The `design` and its `products` are padded.
    """
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    room = make_room(BAND)
    rows = rows_for_a_batch(len(table))
    links = rows_for_a_batch(BAND)
    size = scores.shape[1]
    gram = padded_zeros(GROUP, grams.shape[1])
    score = padded_zeros(GROUP, size)
    for first in range(0, len(targets), GROUP):
        last = min(first + GROUP, len(targets))
        found, slack = find_runs(targets[first:last], boxes, shape, span, runs)
        for i in range(first, last):
            skipped[i] = slack
        done = 0
        while done < found:
            taken, width = line_up(points, runs[done:found], room)
            at = 0
            for number in range(done, done + taken):
                copy_run(table, runs[number, 0], runs[number, 1], rows, at)
                at += runs[number, 1] - runs[number, 0]
            done += taken
            for low in range(first, last, BAND):
                high = min(low + BAND, last)
                fill_tile(targets[low:high], omit[low:high], shape, width, room)
                count_positive(room.tile, width, size + 1, counts[low:high])
                clear(room.tile[high - low :], width)
                count, faint = list_terms(span[LOW, FLOOR], width, room, False)
                for i in range(low, high):
                    skipped[i] += faint
                if not count:
                    continue
                terms = (room.terms[:count], room.sources)
                clear(links, width)
                add_product(coefficients[low:high], rows, links[:, :width], None)
                for i in range(high - low):
                    weights = room.tile[i][:width]
                    if power > 1:
                        _score_row_of_amounts(rows, power, observed[low + i], weights, links[i])
                    else:
                        _score_row(rows, binomial, excess, observed[low + i], weights, links[i])
                add_product(room.tile[: high - low], products, gram[low - first :], terms)
                add_product(links[: high - low], design, score[low - first :], terms)
        move_rows(gram, grams[first:last])
        move_rows(score, scores[first:last])


class TileNewton:
    """Fits local GLMs on the basis's scaled columns.

    `table` holds those, then the response, the offset and the weights.

    `centre` is the global fit. Under it, no row's weighted mean or response is above `heaviest`, which bounds
    what the skipped rows could add.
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
        """Return each target's Newton step, its inverse information, and whether those can be trusted."""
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
        # A skipped row's mean can exceed that under the global fit by at most this factor.
        largest_change = np.abs(start - self._centre) @ self._extremes
        growth = 1.0 if self._binomial else np.exp(np.minimum(largest_change, 300))
        slack = skipped * self._heaviest * growth / _TAIL_TOLERANCE
        inverses = np.zeros((count, size, size))
        verdicts = np.empty(count, np.int64)
        smallest = np.empty(count)
        invert_moments(grams, np.eye(size), basis.rebuild, basis.live, slack, inverses, verdicts, smallest)
        sound = (verdicts == SOLVED) & (counts > size) & (smallest > 0)
        return np.einsum("ijk,ik->ij", inverses, scores), inverses, sound

    def settle(
        self, weights: Weights, start: Floats, excess: float, power: float, last_step: float
    ) -> tuple[Floats, Floats, Flags]:
        """Return each target's coefficients and inverse information, and whether its steps settled.

        `excess` is the negative binomial's 1/θ, and `power` that of an amount's variance. The coefficients
        err by about the square of `last_step`, and the information by about `last_step`.
        """
        tiling = weights.tiling
        size = start.shape[1]
        ordered = self._table[tiling.order]
        columns = (ordered.T.copy(), padded(ordered[:, :size]), padded(self._basis.products[tiling.order]))
        fixed = (tiling.points, tiling.boxes, weights.shape, *columns, self._binomial, excess, power)
        coefficients = start.copy()
        inverses = np.zeros((len(start), size, size))
        settled = np.zeros(len(start), bool)
        moving = np.arange(len(start))
        # The observed curvature converges faster, but the hat values rest on the expected one.
        they_differ = excess > 0 or power > 1
        observed = np.full(len(start), they_differ)
        for _ in range(_MOST_STEPS):
            at = (weights.subset(moving), coefficients[moving], observed[moving])
            step, inverses[moving], sound = self._step(*at, fixed)
            length = np.abs(step).sum(axis=1)
            coefficients[moving] += step / np.maximum(length / _LONGEST_STEP, 1)[:, None]
            settled[moving] = sound & (length < last_step) & ~observed[moving]
            observed[moving] = they_differ & (length**2 >= last_step)
            if not len(moving := moving[sound & ~settled[moving]]):
                break
        return coefficients, inverses, settled
