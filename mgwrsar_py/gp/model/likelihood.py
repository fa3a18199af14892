"""The restricted likelihood of some layers over all rows, with its gradient and its information.

Each block is taken given its neighbours (Vecchia 1988), which is exact for a single block. The shared
features H are integrated out over all rows at once, and the noise's variance is profiled out. With V = K + I:

    −2ℓ = (n − p)·log(yᵀPy) + log|V| + log|HᵀV⁻¹H + Λ| − log|Λ|

A family's noise may exceed its own variance, but not fall short of it: layers would take the difference, and
end by interpolating each yes and no.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.gp.model.block_loops import BlockList, differentiate_blocks, whiten_blocks
from mgwrsar_py.gp.model.blocks import Block, vecchia_blocks
from mgwrsar_py.gp.model.cholesky import SINGULAR, Cholesky, with_ridge
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.kernel import PriorCovariance, correlation
from mgwrsar_py.gp.model.layer_rows import LayerRows

PARAMETERS = ("variance", "space", "time")
# A block's rows, by the most rows in all. Time grows with their product, so fewer rows afford larger blocks.
_BLOCK_ROWS = ((600, 300), (3200, 88), (9000, 60), (math.inf, 40))
_MOST_SITE_FEATURES = 128
_KEPT_CELLS = 2**26  # of the blocks' factors, 512 MiB: more are worked out again for the gradient
_TASKS = 32  # at most; their number is fixed, so that threads cannot change a sum
_MOST_BLOCKS_A_TASK = 32
_ROWS_AT_ONCE = 4096
_INFORMING_BLOCKS = 100
_BLOCKS_FOR_OVERLAP = 8
_EXACT_FIT = 1e-24  # of the response's squares: what is left beyond this is rounding


@dataclass(frozen=True)
class Slope:
    """The gradient and the average information, by the logarithms of each layer's `PARAMETERS` in turn."""

    gradient: Floats
    information: Floats


def _listed(blocks: list[Block]) -> BlockList:
    starts = np.cumsum([0, *(len(block.rows) for block in blocks)])
    given = np.array([block.given for block in blocks], np.int64)
    return BlockList(np.concatenate([block.rows for block in blocks], dtype=np.int64), starts, given)


class Likelihood:
    """That of the data's own response."""

    def __init__(self, data: LayerRows, blocks: list[Block] | None = None) -> None:
        self.data = data
        counted = data.order[data.problem.ones[data.order] > 0]
        size = next(size for most, size in _BLOCK_ROWS if len(counted) <= most)
        self.blocks = blocks or vecchia_blocks(data, counted, size)
        self.freedom = max(sum(len(block.own) for block in self.blocks) - data.width, 1)
        # The information only guides the steps, so the first blocks and a sample of the others give it.
        numbers = np.arange(len(self.blocks))
        stride = 1 + len(self.blocks) // _INFORMING_BLOCKS
        self.stands_for = np.where(numbers < _INFORMING_BLOCKS // 2, 1, stride * (numbers % stride == 0))
        self.tasks = slices(len(self.blocks), min(1 + len(self.blocks) // _TASKS, _MOST_BLOCKS_A_TASK))
        self.lists = [_listed(self.blocks[task]) for task in self.tasks]
        self.rows = data.rows
        if len(self.blocks) > 1 and data.sites.max() < _MOST_SITE_FEATURES:
            self.rows = np.vstack(
                [data.rows, np.eye(data.sites.max() + 1)[:, data.sites] * data.problem.ones]
            )
        design = data.rows[PLACE : PLACE + data.width].T
        signal = data.problem.signal[:, 0]
        # The centre is free, so taking a part of it out changes nothing but the rounding.
        self.least_squares = np.linalg.lstsq(design, signal, rcond=None)[0]
        self.response = signal - design @ self.least_squares
        self.least_misfit = _EXACT_FIT * float(signal @ signal) + 1e-300
        self._tables: tuple[object, Floats, Floats] | None = None

    def as_features(self, layer: Layer) -> Layer:
        """The effects of a few sites are integrated out over all rows.

        A block sees few visits of a site, so each block would count what the sites differ by as new evidence.
        """
        indicators = range(len(self.data.rows) - PLACE, len(self.rows) - PLACE)
        if indicators and layer.is_site_effect and layer.columns == (0,) and self.data.problem.has_intercept:
            return replace(layer, columns=tuple(indicators), space=math.inf)
        return layer

    def tables(self, kernel: PriorCovariance) -> tuple[Floats, Floats]:
        """For each row, the kernel's inputs; and its features, with the response last.

        They are kept, since the optimiser's steps change only ranges and variances.
        """
        key = (tuple(kernel.spans), tuple((layer.columns, layer.period) for layer in kernel.shared))
        if self._tables is None or self._tables[0] != key:
            inputs = np.ascontiguousarray(kernel.inputs(self.rows).T)
            self._tables = (key, inputs, np.column_stack([kernel.features(self.rows), self.response]))
        return self._tables[1:]

    def at(self, layers: Sequence[Layer]) -> "Evaluation":
        """Its value there, and what follows from it."""
        return Evaluation(self, layers)


class Evaluation:
    """`value` is the log likelihood, less a constant. `noise` is the noise's variance."""

    def __init__(self, likelihood: Likelihood, layers: Sequence[Layer]) -> None:
        self.likelihood = likelihood
        self.layers = tuple(layers)
        data = likelihood.data
        self._seen = list(map(likelihood.as_features, layers))
        self._kernel = PriorCovariance(data, self._seen)
        self._inputs, self._columns = likelihood.tables(self._kernel)
        self._tasks = range(len(likelihood.tasks))
        self._keeps = sum(len(block.rows) ** 2 for block in likelihood.blocks) <= _KEPT_CELLS
        self._whiteners: dict[int, Floats] = {}
        found = map_threads(self._whiten, self._tasks, data.problem.workers.threads)
        self._gram = np.sum([gram for gram, _ in found], axis=0)
        self._volume = sum(volume for _, volume in found)
        self._posterior, self._shared, self.noise, self.value = self._integrate(
            self._gram, self._kernel.precision
        )

    def _integrate(self, gram: Floats, precision: Floats) -> tuple[Cholesky, Floats, float, float]:
        """The factor of the features' posterior precision, their posterior mean, the noise and the value."""
        freedom = self.likelihood.freedom
        posterior = with_ridge(gram[:-1, :-1], precision)
        shared = posterior.solve(gram[:-1, -1:])[:, 0]
        misfit = max(float(gram[-1, -1] - shared @ gram[:-1, -1]), self.likelihood.least_misfit)
        noise = max(misfit / freedom, self.likelihood.data.problem.least_noise)
        volume = self._volume + posterior.log_determinant - np.log(precision[precision > 0]).sum()
        return posterior, shared, noise, -float(freedom * (math.log(noise) - 1) + misfit / noise + volume) / 2

    def _whiten(self, task: int) -> tuple[Floats, float]:
        """The products of the whitened columns, and log|V|, over some blocks."""
        blocks = self.likelihood.lists[task]
        whiteners, gram, volume = whiten_blocks(self._inputs, self._columns, self._kernel.pieces, blocks)
        if not math.isfinite(volume):
            raise MgwrsarError(SINGULAR)
        if self._keeps:
            self._whiteners[task] = whiteners
        return gram, volume

    def _whiteners_of(self, task: int) -> Floats:
        """L⁻¹ of each block's covariance, one above another."""
        if self._keeps:
            return self._whiteners[task]
        return whiten_blocks(self._inputs, self._columns, self._kernel.pieces, self.likelihood.lists[task])[0]

    def _draws(self) -> Floats:
        out = np.empty(self._columns.shape)
        to_draws = self._to_draws
        map_threads(
            lambda part: np.matmul(self._columns[part], to_draws, out=out[part]),
            slices(len(out), _ROWS_AT_ONCE),
            self.likelihood.data.problem.workers.threads,
        )
        return out

    @cached_property
    def _to_draws(self) -> Floats:
        """Takes the columns to a root of the features' posterior covariance, and last to the residuals."""
        count = len(self._shared)
        out = np.zeros((count + 1, count + 1))
        out[:-1, :-1] = self._posterior.back(np.eye(count))
        out[:, -1] = np.append(-self._shared, 1) / math.sqrt(self.noise)
        return out

    def _differentiate(self, task: int, draws: Floats) -> tuple[Floats, Floats]:
        """Over some blocks: the local gradient, and the products of whitened derivatives and draws."""
        likelihood = self.likelihood
        blocks = (
            likelihood.lists[task],
            self._whiteners_of(task),
            likelihood.stands_for[likelihood.tasks[task]],
        )
        count = len(PARAMETERS) * len(self._kernel.local)
        return differentiate_blocks(self._inputs, draws, self._kernel.pieces, *blocks, count)

    @cached_property
    def slope(self) -> Slope:
        """The information is Gilmour, Thompson and Cullis's average of the observed and the expected one."""
        kernel = self._kernel
        draws = self._draws()
        threads = self.likelihood.data.problem.workers.threads
        found = map_threads(lambda task: self._differentiate(task, draws), self._tasks, threads)
        local_gradient, gram = (np.sum(part, axis=0) for part in zip(*found, strict=True))
        local = len(local_gradient)
        steps = len(PARAMETERS)
        shared = np.array([layer.is_shared for layer in self._seen], bool)
        local_rows = np.flatnonzero(np.repeat(~shared, steps))
        gradient = np.zeros(steps * len(self.layers))
        gradient[local_rows] = local_gradient
        # Each parameter's whitened derivative, as a combination of the columns of `gram`.
        combinations = np.zeros((len(gram), len(gradient)))
        combinations[np.arange(local), local_rows] = 1
        root = self._to_draws[:-1, :-1]
        for number, span in zip(np.flatnonzero(shared), kernel.feature_spans, strict=True):
            weights = np.zeros(len(root))
            weights[span] = self._shared[span] / math.sqrt(self.noise)
            expected = (weights @ weights + (root[span] ** 2).sum()) / self.layers[number].variance
            gradient[steps * number] = (expected - self._seen[number].rank) / 2
            combinations[local:-1, steps * number] = np.linalg.solve(root, weights) * math.sqrt(0.5)
        # What the features' coefficients and the noise's variance can make up for is no information.
        others = gram[local:, local:] + self._to_draws[:-1].T * kernel.precision @ self._to_draws[:-1]

        cross = gram[local:] @ combinations
        if self.noise == self.likelihood.data.problem.least_noise:
            others = others[:-1, :-1]
            cross = cross[:-1]
        explained = cross.T @ np.linalg.lstsq(others, cross, rcond=None)[0]
        return Slope(gradient, combinations.T @ gram @ combinations - explained)

    def overlaps(self) -> Floats:
        """For each layer, the sum of a row's squared correlations with other rows, in a few blocks."""
        blocks = self.likelihood.blocks
        pieces = self._kernel.pieces
        out = np.full(len(self.layers), math.inf)
        places = [self._inputs[block.rows].T for block in blocks[:: -1 - len(blocks) // _BLOCKS_FOR_OVERLAP]]
        for owner, number in enumerate(k for k, layer in enumerate(self._seen) if not layer.is_shared):
            own = pieces.only(pieces.owner == owner)
            squares = sum((correlation(rows, rows, own) ** 2).sum() for rows in places)
            out[number] = squares / own.variances.sum() ** 2 / sum(rows.shape[1] for rows in places) - 1
        return out

    def gain_of(self, numbers: Collection[int]) -> float:
        """How far the value falls without those layers, while all else stays."""
        if not all(self._seen[k].is_shared for k in numbers):
            return (
                self.value
                - self.likelihood.at([one for k, one in enumerate(self.layers) if k not in numbers]).value
            )
        # Shared features are left out of the products that are known already.
        precision = self._kernel.precision
        kept = np.ones(len(precision), bool)
        owners = (k for k, layer in enumerate(self._seen) if layer.is_shared)
        for number, span in zip(owners, self._kernel.feature_spans, strict=True):
            kept[span] = number not in numbers
        with_response = np.append(kept, True)
        return self.value - self._integrate(self._gram[with_response][:, with_response], precision[kept])[3]

    def left_out(self) -> tuple[Floats, Floats]:
        """Each row's standardised error when the others predict it, and the noise's share of its variance."""
        size = len(self._columns)
        draws = self._draws()
        weighted = np.zeros(draws.shape)
        precision = np.zeros(size)
        for task, part in enumerate(self.likelihood.tasks):
            whiteners = np.split(self._whiteners_of(task), self.likelihood.lists[task].starts[1:-1])
            for block, whitener in zip(self.likelihood.blocks[part], whiteners, strict=True):
                own = whitener[block.given :, : len(block.rows)]
                weighted[block.rows] += own.T @ (own @ draws[block.rows])
                precision[block.rows] += (own**2).sum(axis=0)
        precision = np.maximum(precision - (weighted[:, :-1] ** 2).sum(axis=1), 1e-12)
        # The blocks' shares add up only roughly, and can pass 1.
        return weighted[:, -1] / np.sqrt(precision), np.minimum(precision, 1)

    def centre_variance(self) -> float:
        """The prior variance under which the centre's slopes are most likely, by fixed-point steps."""
        data = self.likelihood.data
        slopes = slice(int(data.problem.has_intercept), data.width)
        if slopes.start == slopes.stop:
            return math.inf
        root = self._to_draws[slopes, :-1]
        values, vectors = np.linalg.eigh(root @ root.T)
        values = np.maximum(values, 0)
        centre = self._shared[slopes] + self.likelihood.least_squares[slopes]
        squares = (vectors.T @ centre) ** 2 / self.noise
        prior = squares.mean()
        for _ in range(30):
            total = prior + values + 1e-300
            prior *= (squares / total**2).sum() / (1 / total).sum()
            prior = max(prior, values.min(), 1e-12)  # slopes keep at least half of their best-known direction
        return float(prior)
