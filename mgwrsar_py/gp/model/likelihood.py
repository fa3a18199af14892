"""The restricted likelihood of some layers over all rows, with its gradient and its information.

Each block is taken given its neighbours (Vecchia 1988), which is exact for a single block. The shared
features H are integrated out over all rows at once, and the noise's variance is profiled out. With V = K + I:

    −2ℓ = (n − p)·log(yᵀPy) + log|V| + log|HᵀV⁻¹H + Λ| − log|Λ|

A family's noise may exceed its own variance, but not fall short of it: layers would take the difference, and
end by interpolating each yes and no.
"""

import math
from collections.abc import Collection, Iterator, Sequence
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
from mgwrsar_py.gp.model.few_sites import MOST_SITES, SiteEffects, is_lasting_level
from mgwrsar_py.gp.model.kernel import PriorCovariance, correlation
from mgwrsar_py.gp.model.layer_rows import LayerRows

PARAMETERS = ("variance", "space", "time")
_BLOCK_ROWS = 40  # each with as many neighbours; the time grows with the square of this
_EXACT_UP_TO = 200  # rows, which form a single block
_KEPT_CELLS = 2**26  # of the blocks' factors, 512 MiB: more are worked out again for the gradient
_TASKS = 32  # at most; their number is fixed, so that threads cannot change a sum
_BLOCKS_A_TASK = (4, 32)
_ROWS_AT_ONCE = 4096
_INFORMING_BLOCKS = 100
_SAMPLED_BLOCKS = 48
_BLOCKS_FOR_OVERLAP = 8
_EXACT_FIT = 1e-24  # of the response's squares: what is left beyond this is rounding


@dataclass(frozen=True)
class Slope:
    """The gradient and the average information, by the logarithms of each layer's `PARAMETERS` in turn."""

    gradient: Floats
    information: Floats


@dataclass(frozen=True)
class Whitened:
    """The rows of a fit, each less what earlier rows predict of it, and scaled to the same variance.

    Attributes:
        features: Rows × features, of which the first are the predictors.
        covariance: The posterior covariance of the features' coefficients, at unit noise.
        residuals: If the model is right, these are independent, with variance 1.
        more: Any further columns, treated in the same way.
    """

    features: Floats
    covariance: Floats
    residuals: Floats
    more: Floats

    def own_part(self, columns: Sequence[int]) -> Floats:
        """Return what all the other features leave of those predictors."""
        chosen = list(columns)
        own = self.covariance[np.ix_(chosen, chosen)]
        return self.features @ np.linalg.solve(own, self.covariance[chosen]).T


def _listed(blocks: list[Block]) -> BlockList:
    """Return the blocks as three flat arrays, which is the form that the compiled loops take."""
    starts = np.cumsum([0, *(len(block.rows) for block in blocks)])
    given = np.array([block.given for block in blocks], np.int64)
    return BlockList(np.concatenate([block.rows for block in blocks], dtype=np.int64), starts, given)


class Likelihood:
    """The restricted log likelihood of the response, as a function of the layers' variances and ranges."""

    def __init__(self, data: LayerRows, blocks: list[Block] | None = None) -> None:
        self.data = data
        counted = data.order[data.problem.ones[data.order] > 0]
        size = _EXACT_UP_TO if len(counted) <= _EXACT_UP_TO else _BLOCK_ROWS
        self.blocks = blocks or vecchia_blocks(data, counted, size)
        self.freedom = max(sum(len(block.own) for block in self.blocks) - data.width, 1)
        # The information only guides the steps, so the first blocks and a sample of the others give it.
        numbers = np.arange(len(self.blocks))
        stride = 1 + len(self.blocks) // _INFORMING_BLOCKS
        self.stands_for = np.where(numbers < _INFORMING_BLOCKS // 2, 1, stride * (numbers % stride == 0))
        self.tasks = slices(len(self.blocks), int(np.clip(1 + len(self.blocks) // _TASKS, *_BLOCKS_A_TASK)))
        self.lists = [_listed(self.blocks[task]) for task in self.tasks]
        self.has_few_sites = len(self.blocks) > 1 and data.sites.max() < MOST_SITES
        design = data.rows[PLACE : PLACE + data.width].T
        signal = data.problem.signal[:, 0]
        # The centre is free, so taking a part of it out changes nothing but the rounding.
        self.least_squares = np.linalg.lstsq(design, signal, rcond=None)[0]
        self.response = signal - design @ self.least_squares
        self.least_misfit = _EXACT_FIT * float(signal @ signal) + 1e-300
        self._tables: tuple[object, Floats, Floats] | None = None

    def tables(self, kernel: PriorCovariance) -> tuple[Floats, Floats]:
        """Return two tables by row: the kernel's inputs, and its features with the response last.

        They are kept, since the optimiser's steps change only ranges and variances.
        """
        key = (tuple(kernel.spans), tuple((one.columns, one.period, one.trend) for one in kernel.shared))
        if self._tables is None or self._tables[0] != key:
            inputs = np.ascontiguousarray(kernel.inputs(self.data.rows).T)
            self._tables = (key, inputs, np.column_stack([kernel.features(self.data.rows), self.response]))
        return self._tables[1:]

    def at(self, layers: Sequence[Layer], spared: int = 0) -> "Evaluation":
        """Return the likelihood at those layers, times σ to the power `spared`, which a prior may need."""
        return Evaluation(self, layers, spared)

    def on_a_sample(self) -> "Likelihood":
        """Return the likelihood of some of the blocks. Far from the optimum, they show the way as well."""
        thinnest = _SAMPLED_BLOCKS // 4
        stride = math.ceil(len(self.blocks) / _SAMPLED_BLOCKS)
        return Likelihood(self.data, self.blocks[:thinnest] + self.blocks[thinnest::stride])


class Evaluation:
    """The likelihood at some layers.

    `value` is its logarithm, less a constant, and `noise` is the noise's variance.
    """

    def __init__(self, likelihood: Likelihood, layers: Sequence[Layer], spared: int = 0) -> None:
        self.likelihood = likelihood
        self._spared = spared
        self.layers = tuple(layers)
        data = likelihood.data
        # The numbers of the layers of each kind: in the sites' effects, as other features, and in the blocks.
        numbers = range(len(layers))
        self._by_site = [k for k in numbers if likelihood.has_few_sites and is_lasting_level(data, layers[k])]
        self._as_features = [k for k in numbers if layers[k].is_shared]
        self._in_blocks = [k for k in numbers if k not in self._by_site + self._as_features]
        self._kernel = PriorCovariance(data, [layers[k] for k in numbers if k not in self._by_site])
        self._inputs, self._columns = likelihood.tables(self._kernel)
        self._precision = self._kernel.precision
        if self._by_site:
            self._sites = SiteEffects(data, [layers[k] for k in self._by_site])
            effects = self._sites.features()
            self._columns = np.hstack([self._columns[:, :-1], effects, self._columns[:, -1:]])
            self._precision = np.append(self._precision, np.ones(effects.shape[1]))
        self._tasks = range(len(likelihood.tasks))
        self._keeps = sum(len(block.rows) ** 2 for block in likelihood.blocks) <= _KEPT_CELLS
        self._whiteners: dict[int, Floats] = {}
        found = map_threads(self._whiten, self._tasks, data.problem.workers.threads)
        self._gram = np.sum([gram for gram, _ in found], axis=0)
        self._volume = sum(volume for _, volume in found)
        self._posterior, self._shared, self.noise, self.value = self._integrate(self._gram, self._precision)

    def _integrate(self, gram: Floats, precision: Floats) -> tuple[Cholesky, Floats, float, float]:
        """Integrate the features' coefficients out of the likelihood.

        `gram` holds the cross-products of the whitened features and, last, the response. Return the factor of
        the coefficients' posterior precision, their posterior mean, the noise's variance and the log
        likelihood.
        """
        freedom = max(self.likelihood.freedom - self._spared, self.likelihood.freedom / 2)
        posterior = with_ridge(gram[:-1, :-1], precision)
        shared = posterior.solve(gram[:-1, -1:])[:, 0]
        misfit = max(float(gram[-1, -1] - shared @ gram[:-1, -1]), self.likelihood.least_misfit)
        noise = max(misfit / freedom, self.likelihood.data.problem.least_noise)
        volume = self._volume + posterior.log_determinant - np.log(precision[precision > 0]).sum()
        return posterior, shared, noise, -float(freedom * (math.log(noise) - 1) + misfit / noise + volume) / 2

    def _whiten(self, task: int) -> tuple[Floats, float]:
        """Return the cross-products of the whitened columns, and log|V|, over the blocks of one task."""
        blocks = self.likelihood.lists[task]
        whiteners, gram, volume = whiten_blocks(self._inputs, self._columns, self._kernel.pieces, blocks)
        if not math.isfinite(volume):
            raise MgwrsarError(SINGULAR)
        if self._keeps:
            self._whiteners[task] = whiteners
        return gram, volume

    def _whiteners_of(self, task: int) -> Floats:
        """Return L⁻¹ of the covariance of each block of one task, one above another."""
        if self._keeps:
            return self._whiteners[task]
        return whiten_blocks(self._inputs, self._columns, self._kernel.pieces, self.likelihood.lists[task])[0]

    def _draws(self) -> Floats:
        """Return the features times a root of their coefficients' posterior covariance, and last the scaled
        residuals.
        """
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
        """The matrix that turns the features and the response into the columns of `_draws`."""
        count = len(self._shared)
        out = np.zeros((count + 1, count + 1))
        out[:-1, :-1] = self._posterior.back(np.eye(count))
        out[:, -1] = np.append(-self._shared, 1) / math.sqrt(self.noise)
        return out

    def _differentiate(self, task: int, draws: Floats) -> tuple[Floats, Floats]:
        """Return the gradient of the local layers, and the products for their information, over the blocks of
        one task.
        """
        likelihood = self.likelihood
        blocks = (
            likelihood.lists[task],
            self._whiteners_of(task),
            likelihood.stands_for[likelihood.tasks[task]],
        )
        count = len(PARAMETERS) * len(self._kernel.local)
        return differentiate_blocks(self._inputs, draws, self._kernel.pieces, *blocks, count)

    def _changes_of_priors(self) -> Iterator[tuple[int, slice, Floats]]:
        """Yield each parameter of the features' prior, its features, and the change in their covariance."""
        for number, span in zip(self._as_features, self._kernel.feature_spans, strict=True):
            yield len(PARAMETERS) * number, span, np.eye(self.layers[number].rank)
        if self._by_site:
            span = slice(len(self._kernel.precision), len(self._precision))
            for number, changes in zip(self._by_site, self._sites.derivatives(), strict=True):
                for step, change in enumerate(changes):
                    yield len(PARAMETERS) * number + step, span, change

    @cached_property
    def slope(self) -> Slope:
        """The gradient and the information of the log likelihood.

        The information is the average of the observed and the expected one (Gilmour, Thompson and Cullis
        1995).
        """
        draws = self._draws()
        threads = self.likelihood.data.problem.workers.threads
        found = map_threads(lambda task: self._differentiate(task, draws), self._tasks, threads)
        local_gradient, gram = (np.sum(part, axis=0) for part in zip(*found, strict=True))
        local = len(local_gradient)
        steps = len(PARAMETERS)
        local_rows = np.array([steps * k + step for k in self._in_blocks for step in range(steps)], int)
        gradient = np.zeros(steps * len(self.layers))
        gradient[local_rows] = local_gradient
        # Each parameter's whitened derivative, as a combination of the columns of `gram`.
        combinations = np.zeros((len(gram), len(gradient)))
        combinations[np.arange(local), local_rows] = 1
        root = self._to_draws[:-1, :-1]
        covariance = root @ root.T
        for parameter, span, change in self._changes_of_priors():
            weights = np.zeros(len(root))
            weights[span] = change @ self._shared[span] / math.sqrt(self.noise)
            expected = weights[span] @ self._shared[span] / math.sqrt(self.noise)
            expected += (change * covariance[span, span]).sum()
            gradient[parameter] = (expected * self._precision[span.start] - np.trace(change)) / 2
            combinations[local:-1, parameter] = np.linalg.solve(root, weights) * math.sqrt(0.5)
        # What the features' coefficients and the noise's variance can make up for is no information.
        others = gram[local:, local:] + self._to_draws[:-1].T * self._precision @ self._to_draws[:-1]

        cross = gram[local:] @ combinations
        if self.noise == self.likelihood.data.problem.least_noise:
            others = others[:-1, :-1]
            cross = cross[:-1]
        explained = cross.T @ np.linalg.lstsq(others, cross, rcond=None)[0]
        return Slope(gradient, combinations.T @ gram @ combinations - explained)

    def overlaps(self) -> Floats:
        """Return, for each layer, the mean sum of a row's squared correlations with the other rows of its
        block.

        A layer for which this is near 0 ties no row to another, and cannot be told from noise.
        """
        blocks = self.likelihood.blocks
        pieces = self._kernel.pieces
        out = np.full(len(self.layers), math.inf)
        places = [self._inputs[block.rows].T for block in blocks[:: -1 - len(blocks) // _BLOCKS_FOR_OVERLAP]]
        for owner, number in enumerate(self._in_blocks):
            own = pieces.only(pieces.owner == owner)
            squares = sum((correlation(rows, rows, own) ** 2).sum() for rows in places)
            out[number] = squares / own.variances.sum() ** 2 / sum(rows.shape[1] for rows in places) - 1
        return out

    def gain_of(self, numbers: Collection[int]) -> float:
        """Return how far the log likelihood falls if the layers with those numbers are removed, and the
        others stay as they are.
        """
        if not all(self.layers[k].is_shared for k in numbers):
            others = [one for k, one in enumerate(self.layers) if k not in numbers]
            return self.value - self.likelihood.at(others, self._spared).value
        # Shared features are left out of the products that are known already.
        precision = self._precision
        kept = np.ones(len(precision), bool)
        for number, span in zip(self._as_features, self._kernel.feature_spans, strict=True):
            kept[span] = number not in numbers
        with_response = np.append(kept, True)
        return self.value - self._integrate(self._gram[with_response][:, with_response], precision[kept])[3]

    def gain_over_noise(self, number: int) -> float:
        """Return how far the log likelihood falls if the variance of one layer joins that of the noise."""
        noise = 1 + self.layers[number].variance
        others = [replace(one, variance=one.variance / noise) for one in self.layers]
        del others[number]
        return self.value - self.likelihood.at(others, self._spared).value

    def _blocks_with_whiteners(self) -> Iterator[tuple[Block, Floats]]:
        """Yield each block, with the rows of L⁻¹ that belong to its own rows."""
        for task, part in enumerate(self.likelihood.tasks):
            whiteners = np.split(self._whiteners_of(task), self.likelihood.lists[task].starts[1:-1])
            for block, whitener in zip(self.likelihood.blocks[part], whiteners, strict=True):
                yield block, whitener[block.given :, : len(block.rows)]

    def whitened(self, more: Floats) -> "Whitened":
        """Return the model as a regression with independent errors, beside `more` columns."""
        columns = np.hstack([self._columns, more])
        white = np.zeros(columns.shape)
        for block, whitener in self._blocks_with_whiteners():
            white[block.own] = whitener @ columns[block.rows]
        count = len(self._shared)
        root = self._to_draws[:-1, :-1]
        residuals = white[:, : count + 1] @ self._to_draws[:, -1]
        return Whitened(white[:, :count], root @ root.T, residuals, white[:, count + 1 :])

    def left_out(self) -> tuple[Floats, Floats]:
        """Return each row's standardised error when the others predict it, and the noise's share of that
        error's variance.
        """
        size = len(self._columns)
        draws = self._draws()
        weighted = np.zeros(draws.shape)
        precision = np.zeros(size)
        for block, whitener in self._blocks_with_whiteners():
            weighted[block.rows] += whitener.T @ (whitener @ draws[block.rows])
            precision[block.rows] += (whitener**2).sum(axis=0)
        precision = np.maximum(precision - (weighted[:, :-1] ** 2).sum(axis=1), 1e-12)
        # The blocks' shares add up only roughly, and can pass 1.
        return weighted[:, -1] / np.sqrt(precision), np.minimum(precision, 1)

    def centre_variance(self) -> float:
        """Return the prior variance under which the global slopes are most likely.

        Fixed-point steps find it.
        """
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
