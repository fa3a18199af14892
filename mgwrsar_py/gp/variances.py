"""How much each layer varies, by restricted maximum likelihood.

Every candidate layer starts with some variance θ. With P the precision of y less its projection on the
design, and A the layer's kernel, each step multiplies θ by yᵀPAPy / tr PA (Fellner and Schall's update).
θ·tr PA is the layer's degrees of freedom, and a layer that earns none is dropped.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.problem import Layer
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.gp.cholesky import Cholesky
from mgwrsar_py.gp.covariance import PLACE, LayerTable, layer_sums
from mgwrsar_py.gp.layer_rows import LayerRows, compact_groups, covariance
from mgwrsar_py.progress import advance

STEPS = {False: 12, True: 24}  # by whether the layers are to be few

_WIDEST = 4.0  # times the spread of the places; it lets a coefficient be a plane
_MOST_WIDTHS = 12
# Shares of the time's span.
_SMOOTH_TIMES = (1.5, 0.5, 0.17)
_ROUGH_TIME = 0.12
_SHORTEST_STEP = 0.01  # of the span: times closer than this are not told apart as periods

# Rows.
_ONE_BLOCK = 1000
_BLOCK = 300
_BLOCKS_A_LEVEL = 4
_THINNING = 8

# Of the variance that OLS leaves.
_FIRST_NOISE = 0.4
_FIRST_VARIANCE = 0.5
_LEAST_NOISE = 1e-7  # of the layers' variance, which keeps their covariance invertible
_FASTEST = 5.0  # factor on a variance in one step
_LEAST_FREEDOM = 2e-3
_LEAST_FINAL_FREEDOM = 0.05
_FEWEST_NEIGHBOURS = 0.1  # the mean total of a kernel over other rows
_EVIDENCE = 4.5  # the gain in log likelihood from which a term counts as varying
_PENALTY = 1.5  # the degrees of freedom that a layer must earn beyond its own, where they are to be few


def _widths(data: LayerRows) -> list[float]:
    """From even, by halves down to the spacing of the places; and 0 if places repeat."""
    if math.isinf(data.spacing):
        return [math.inf]
    halvings = math.log2(_WIDEST * data.spread / data.spacing)
    steps = min(round(halvings), _MOST_WIDTHS)
    ratio = 2.0 if steps < _MOST_WIDTHS else 2 ** (halvings / steps)
    repeats = data.sites.max() + 1 < 0.95 * len(data.sites)
    return [
        math.inf,
        *(_WIDEST * data.spread / ratio**k for k in range(steps + 1)),
        *([0.0] if repeats else []),
    ]


def _durations(data: LayerRows) -> list[tuple[float, bool]]:
    """Lasting, some smooth changes, a rough one, and last what holds for one period only."""
    if data.periods == 1:
        return [(math.inf, False)]
    step = max(1 / (data.periods - 1), _SHORTEST_STEP)
    smooth = [(share * data.span, True) for share in _SMOOTH_TIMES]
    return [
        (math.inf, False),
        *smooth,
        (max(_ROUGH_TIME, step) * data.span, False),
        (step / 5 * data.span, False),
    ]


def candidate_layers(data: LayerRows, columns: tuple[int, ...], is_level: bool) -> list[Layer]:
    """Every pair of kernels that a term may have. A slope needs more rows than the narrowest hold."""
    durations = _durations(data)
    found = []
    for width in _widths(data):
        for duration in durations:
            fleeting = len(durations) > 1 and duration == durations[-1]
            if math.isinf(width):
                allowed = duration[0] < math.inf
            else:
                allowed = is_level or (width > 1.5 * data.spacing and not fleeting)
            if allowed:
                found.append(Layer(columns, width, *duration, 0.0))
    return found


def _spread_out(groups: list[Ints], count: int) -> list[Ints]:
    return [groups[k] for k in np.unique(np.linspace(0, len(groups) - 1, count).round().astype(int))]


def likelihood_blocks(data: LayerRows) -> list[Ints]:
    """Groups of rows whose likelihoods are added: dense ones show narrow layers, and thinned ones wide."""
    order = data.order
    size = len(data.order)
    if size <= _ONE_BLOCK:
        return [order]
    random = np.random.default_rng(0)
    blocks = []
    by_place, by_time = (data.points * [1, 1, 1, stretch] for stretch in (0.3, 100))
    sites = data.sites[order]
    count = round(size / _BLOCK)
    levels = max(round(math.log(count, _THINNING)) + 1, 2)
    for level, thinning in enumerate(np.geomspace(1, count, levels).round().astype(int)):
        # A short panel is thinned by whole sites, which keeps each one's history together.
        whole_sites = level < levels - 1 and size < 20 * (sites.max() + 1)
        lots = random.permutation(sites.max() + 1)[sites] if whole_sites else random.permutation(size)
        wanted = _BLOCKS_A_LEVEL * (1 if level else 3)
        found = list[Ints]()
        for lot in range(thinning):
            rows = order[lots % thinning == lot]
            if len(found) < wanted and len(rows):
                found += compact_groups(by_place, rows, round(len(rows) / _BLOCK))
        blocks += _spread_out(found, wanted)
    if data.periods > 1:
        blocks += _spread_out(compact_groups(by_time, order, count), _BLOCKS_A_LEVEL)
    return blocks


class Likelihood:
    """The restricted likelihood of a problem's layers."""

    def __init__(self, data: LayerRows) -> None:
        design = data.rows[PLACE:].T
        signal = data.problem.signal
        residuals = signal - design @ np.linalg.lstsq(design, signal, rcond=None)[0]
        deviation = float(residuals.std())
        self.has_residuals = deviation > 1e-10 * float(np.abs(signal).max())
        self._data = data
        self._residuals = residuals / (deviation or 1)
        self._blocks = likelihood_blocks(data)
        # A row that is in several blocks is still evidence only once.
        listed = np.concatenate(self._blocks)
        self._repeats = len(listed) / len(np.unique(listed))

    def _whitened(self, rows: Floats, table: LayerTable, noise: float) -> tuple[Cholesky, Floats, Floats]:
        """The factor of a block's covariance, and the span and singular values of its whitened design."""
        matrix = covariance(rows, None, table)
        matrix[np.diag_indices_from(matrix)] += noise
        factor = Cholesky(matrix)
        vectors, sizes, _ = np.linalg.svd(factor.whiten(rows[PLACE:].T), full_matrices=False)
        kept = sizes > 1e-7 * sizes[0]  # a block may lack a level of a factor
        return factor, vectors[:, kept], sizes[kept]

    def _over_blocks(self, work: Callable[[Floats, Floats], Floats]) -> Floats:
        """`work` of each block's rows and residuals."""

        def on_block(block: Ints) -> Floats:
            return work(np.ascontiguousarray(self._data.rows[:, block]), self._residuals[block])

        return np.array(map_threads(on_block, self._blocks, self._data.problem.workers.threads))

    def value(self, layers: Sequence[Layer]) -> float:
        """The log likelihood at the best noise variance, up to a constant."""
        table = self._data.table(layers)

        def pieces(rows: Floats, residuals: Floats) -> Floats:
            factor, span, sizes = self._whitened(rows, table, 1.0)
            whitened = factor.whiten(residuals)
            misfit = ((whitened - span @ (span.T @ whitened)) ** 2).sum()
            return np.array(
                [len(span) - len(sizes), misfit, factor.log_determinant + 2 * np.log(sizes).sum()]
            )

        count, misfit, determinant = self._over_blocks(pieces).sum(axis=0)
        return float(-(count * np.log(misfit + 1e-300) + determinant) / 2 / self._repeats)

    def unlike_noise(self, layers: list[Layer]) -> list[Layer]:
        """Those of the level's layers that tie a row to some others. The rest would only take up noise."""
        table = self._data.table(layers)

        def neighbours(rows: Floats, residuals: Floats) -> Floats:
            size = rows.shape[1]
            out = np.zeros((2, len(layers)))
            layer_sums(rows, table, np.ones(size), np.zeros((size, size)), out)
            return out[0] / size - 1

        most = self._over_blocks(neighbours).max(axis=0)
        return [layer for layer, count in zip(layers, most, strict=True) if count > _FEWEST_NEIGHBOURS]

    def of_terms_that_vary(self, layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
        """The layers, less those of each term whose variation chance could explain; the weakest first."""
        totals = {
            own.columns: sum(layer.variance for layer in layers if layer.columns == own.columns)
            for own in layers
        }
        best = self.value(layers) if layers else 0.0
        for term in sorted(totals, key=totals.__getitem__):
            fewer = tuple(layer for layer in layers if layer.columns != term)
            if (value := self.value(fewer)) > best - _EVIDENCE:
                layers = fewer
                best = value
        return layers

    def _sums(self, table: LayerTable, noise: float, rows: Floats, residuals: Floats) -> Floats:
        """yᵀPAPy and tr PA for each layer, and last for the noise."""
        factor, span, _ = self._whitened(rows, table, noise)
        fixed = factor.back(span)
        precision = factor.lower_inverse()
        precision -= fixed @ fixed.T
        dual = (factor.solve(residuals) - fixed @ (fixed.T @ residuals))[:, 0].copy()
        out = np.zeros((2, len(table.layers) + 1))
        layer_sums(rows, table, dual, precision, out)
        out[:, -1] = dual @ dual, np.trace(precision)
        return out

    def maximise(self, candidates: list[list[Layer]], few: bool) -> tuple[Layer, ...]:
        """The layers that matter, with their variances over the noise's.

        Each list of `candidates` starts with an equal share. If `few`, the later steps charge each
        layer a penalty, which leaves fewer and recovers smooth coefficients better.
        """
        layers = [
            replace(layer, variance=_FIRST_VARIANCE / len(group)) for group in candidates for layer in group
        ]
        noise = _FIRST_NOISE
        for step in range(STEPS[few]):
            if not (layers and self.has_residuals):
                return ()
            table = self._data.table(layers)
            sums = self._over_blocks(functools.partial(self._sums, table, noise)).sum(axis=0)
            earned, freedom = np.maximum(sums, 1e-12) * np.append(table.variances, noise) / self._repeats
            penalty = _PENALTY * np.sqrt(np.minimum(freedom, 1)) if few and 2 * step >= STEPS[few] else 0.0
            variances = table.variances * np.clip(earned / (freedom + penalty), 1 / _FASTEST, _FASTEST)[:-1]
            noise = max(
                noise * max(earned[-1] / freedom[-1], 1 / _FASTEST), _LEAST_NOISE * variances.sum(), 1e-12
            )
            least = _LEAST_FINAL_FREEDOM if step == STEPS[few] - 1 else _LEAST_FREEDOM
            kept = (freedom > least) | (earned > freedom + penalty)
            layers = [
                replace(layer, variance=float(v))
                for layer, v, keep in zip(layers, variances, kept, strict=False)
                if keep
            ]
            advance()
        return tuple(replace(layer, variance=layer.variance / noise) for layer in layers)
