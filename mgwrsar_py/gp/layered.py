"""The model of `auto_gtwr`: each coefficient is a global centre plus a sum of shrunk kernel layers.

In standard units z, with Kₖ the sum of the layers of term k and K = Σₖ Kₖ ∘ zₖzₖᵀ:

    c = (ZᵀV⁻¹Z + Λ)⁻¹ZᵀV⁻¹y        α = V⁻¹(y − Zc)        βₖ(s) = cₖ + Σⱼ Kₖ(s, sⱼ)·zⱼₖ·αⱼ

where V = K + I, and Λ shrinks the centre's slopes. That is kernel ridge regression, and the posterior
mean of a Gaussian process with varying coefficients. Standard errors are its posterior deviations.
On many rows, K's broad part joins Z as features, and α is solved patch by patch.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.core.problem import Layer
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.gp.cholesky import Cholesky
from mgwrsar_py.gp.covariance import PLACE, LayerTable
from mgwrsar_py.gp.layer_rows import LayerRows, covariance
from mgwrsar_py.gp.patches import Patches

_TARGETS_AT_ONCE = 256
_JITTER = 1e-13  # a training fold may lack a level of a factor


@dataclass(frozen=True)
class _Patch:
    """Some training rows, and the factor of their covariance given the features."""

    rows: Ints
    factor: Cholesky


@dataclass(frozen=True)
class _Weights:
    """How values at some targets follow from y: through a patch, whitened, and through the features."""

    anchored: Floats
    local: Floats
    through: Floats


def _best_centre_variance(centre: Floats, variance: Floats) -> float:
    """The prior variance under which the estimated slopes, at unit noise, are most likely."""
    values, vectors = np.linalg.eigh(variance)
    squares = (vectors.T @ centre) ** 2
    values = np.maximum(values, 0)
    prior = squares.mean()
    for _ in range(30):
        total = prior + values + 1e-300
        prior *= (squares / total**2).sum() / (1 / total).sum()
        prior = max(prior, values.min(), 1e-12)  # slopes keep at least half of their best-known direction
    return float(prior)


class LayeredFit:
    """The fit at given layers, as a linear map; on the training rows `keep` if those are given.

    A `centre_variance` of NaN is chosen from the problem's response.
    """

    def __init__(
        self, data: LayerRows, layers: Sequence[Layer], centre_variance: float, keep: Ints | None = None
    ) -> None:
        self.data = data
        self._layers = layers
        self._width = len(data.to_data_units)
        self._threads = data.problem.workers.threads
        self._table = data.table(layers)
        self._training = data.order if keep is None else data.order[np.isin(data.order, keep)]
        self._patches = Patches(data, layers, self._training)
        self._broad = data.table(self._patches.broad)
        parts = slices(data.rows.shape[1], 2048)
        anchored = map_threads(
            lambda part: self._anchored(data.rows[:, part], self._broad), parts, self._threads
        )
        self._features = np.hstack([data.rows[PLACE:].T, np.vstack(anchored)])
        self._whole = self._patch(self._training) if self._patches.exact and layers else None
        self._weighted = self._weigh_features()
        self.centre_variance = centre_variance
        self._posterior = self._global_factor(math.inf if math.isnan(centre_variance) else centre_variance)
        if math.isnan(centre_variance):
            self.centre_variance = self._chosen_centre_variance()
            self._posterior = self._global_factor(self.centre_variance)

    def _anchored(self, rows: Floats, table: LayerTable) -> Floats:
        """The features of the broad layers at those rows."""
        return self._patches.anchor_factor.whiten(covariance(self._patches.anchors, rows, table)).T

    def _patch(self, rows: Ints) -> _Patch:
        matrix = covariance(self.data.rows[:, rows], None, self._table)
        anchored = self._features[rows, self._width :]
        if anchored.size:
            matrix -= anchored @ anchored.T
        matrix[np.diag_indices_from(matrix)] += 1
        return _Patch(rows, Cholesky(matrix))

    def _weigh_features(self) -> Floats:
        """V⁻¹ times the features, block by block, with zeros for rows that are held out."""
        out = np.zeros(self._features.shape)

        def weigh(rows: Ints) -> None:
            values = self._features[rows]
            out[rows] = (self._whole or self._patch(rows)).factor.solve(values) if self._layers else values

        map_threads(weigh, self._patches.blocks, self._threads)
        return out

    @cached_property
    def _information(self) -> Floats:
        return self._features.T @ self._weighted

    @property
    def _slopes(self) -> slice:
        return slice(int(self.data.problem.has_intercept), self._width)

    def _global_factor(self, centre_variance: float) -> Cholesky:
        prior = np.ones(self._features.shape[1])
        prior[: self._width] = _JITTER * self._information.diagonal()[: self._width].max()
        prior[self._slopes] += 1 / centre_variance
        return Cholesky(self._information + np.diag(prior))

    def _chosen_centre_variance(self) -> float:
        signal = self.data.problem.signal
        slopes = self._slopes
        if slopes.start == slopes.stop:
            return math.inf
        shared = self._shared(signal)
        residuals = signal - self._features @ shared

        def misfit(rows: Ints) -> float:
            return float(((self._whole or self._patch(rows)).factor.whiten(residuals[rows]) ** 2).mean())

        blocks = self._patches.blocks
        noise = np.mean(map_threads(misfit, blocks[:: 1 + len(blocks) // 8], self._threads))
        variance = self._posterior.solve(np.eye(len(shared))[:, slopes])[slopes]
        return (
            _best_centre_variance(shared[slopes, 0] / math.sqrt(noise), variance) if noise > 0 else math.inf
        )

    def _shared(self, responses: Floats) -> Floats:
        """The centre, and the coefficients of the features."""
        return self._posterior.solve(self._weighted.T @ responses)

    def _map_patches(self, work: Callable[[_Patch, Ints], None], targets: Floats) -> None:
        """Call `work` on some targets at a time, with their patch."""
        if self._whole is not None:
            whole = self._whole
            parts = slices(targets.shape[1], _TARGETS_AT_ONCE)
            map_threads(lambda part: work(whole, np.arange(part.start, part.stop)), parts, self._threads)
            return

        def on_tile(task: tuple[int, Ints]) -> None:
            patch = self._patch(self._patches.patch(task[0]) if self._layers else task[1][:0])
            for part in slices(len(task[1]), 4 * _TARGETS_AT_ONCE):
                work(patch, task[1][part])

        map_threads(on_tile, self._patches.tiles_of(targets), self._threads)

    def _of_column(self, targets: Floats, column: int) -> tuple[Floats, LayerTable, LayerTable]:
        """Rows whose mean is that column's coefficient, and the layers, all and broad, that move it."""
        rows = targets.copy()
        rows[PLACE:] = np.eye(self._width)[:, [column]]
        own, broad = (
            [layer for layer in side if column in layer.columns]
            for side in (self._layers, self._patches.broad)
        )
        return rows, self.data.table(own), self.data.table(broad)

    @property
    def _varying(self) -> list[int]:
        return sorted({column for layer in self._layers for column in layer.columns})

    def _duals(self, patch: _Patch, responses: Floats, shared: Floats) -> tuple[Floats, Floats]:
        """α of the patch's rows, and of the anchors."""
        features = self._features[patch.rows]
        local = patch.factor.solve(responses[patch.rows] - features @ shared)
        return local, self._patches.anchor_factor.back((shared - features.T @ local)[self._width :])

    def _departure(
        self, patch: _Patch, duals: tuple[Floats, Floats], rows: Floats, own: LayerTable, broad: LayerTable
    ) -> Floats:
        local = covariance(rows, self.data.rows[:, patch.rows], own) @ duals[0]
        return local + covariance(rows, self._patches.anchors, broad) @ duals[1]

    def means_at(self, targets: Floats) -> Floats:
        """The fitted mean of the problem's own response, at rows in the units of `LayerRows`."""
        signal = self.data.problem.signal
        shared = self._shared(signal)
        out = targets[PLACE:].T @ shared[: self._width]

        def add(patch: _Patch, chosen: Ints) -> None:
            duals = self._duals(patch, signal, shared)
            out[chosen] += self._departure(patch, duals, targets[:, chosen], self._table, self._broad)

        self._map_patches(add, targets)
        return out[:, 0]

    def _coefficients_at(self, targets: Floats, responses: Floats) -> Floats:
        shared = self._shared(responses)
        out = np.repeat(shared[None, : self._width], targets.shape[1], axis=0)
        everywhere = self._whole and self._duals(self._whole, responses, shared)

        def add(patch: _Patch, chosen: Ints) -> None:
            duals = everywhere or self._duals(patch, responses, shared)
            for k in self._varying:
                out[chosen, k] += self._departure(patch, duals, *self._of_column(targets[:, chosen], k))

        self._map_patches(add, targets)
        return np.einsum("kj,ijm->ikm", self.data.to_data_units, out)

    def respond(self, responses: Floats) -> Floats:
        """Rows × coefficients × responses."""
        return self._coefficients_at(self.data.rows, responses)

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        """The coefficients at new places. None is isolated: far from the data they are the centre's."""
        found = self._coefficients_at(self.data.of(neighbourhood.targets), responses)
        return Projection(found, np.zeros(len(found), bool))

    def _weights(
        self, patch: _Patch, features: Floats, rows: Floats, own: LayerTable, broad: LayerTable
    ) -> _Weights:
        """`features` are the patch's, whitened. Each array has one column a target."""
        anchored = self._anchored(rows, broad).T
        local = (
            patch.factor.whiten(covariance(self.data.rows[:, patch.rows], rows, own))
            - features[:, self._width :] @ anchored
        )
        return _Weights(
            anchored, local, self._posterior.whiten(np.vstack([rows[PLACE:], anchored]) - features.T @ local)
        )

    def _prior_variances(self) -> Floats:
        return np.array(
            [sum(layer.variance for layer in self._layers if k in layer.columns) for k in range(self._width)],
            float,
        )

    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        """The posterior variance of the mean at new rows, at unit noise."""
        targets = self.data.of(neighbourhood.targets, design)
        out = self._prior_variances() @ targets[PLACE:] ** 2

        def add(patch: _Patch, chosen: Ints) -> None:
            features = patch.factor.whiten(self._features[patch.rows])
            found = self._weights(patch, features, targets[:, chosen], self._table, self._broad)
            out[chosen] += (
                (found.through**2).sum(axis=0)
                - (found.local**2).sum(axis=0)
                - (found.anchored**2).sum(axis=0)
            )

        self._map_patches(add, targets)
        return np.maximum(out, 0)

    def uncertainty(self) -> tuple[Floats, Floats]:
        """At each row, each coefficient's posterior variance at unit noise, and each column's hat value."""
        data = self.data
        units = self.data.to_data_units
        variances, leverage = np.empty((2, data.rows.shape[1], self._width))

        def fill(patch: _Patch, chosen: Ints) -> None:
            features = patch.factor.whiten(self._features[patch.rows])
            found = [
                self._weights(patch, features, *self._of_column(data.rows[:, chosen], k))
                for k in range(self._width)
            ]
            anchored, local, through = (
                np.array([getattr(w, name) for w in found]) for name in ("anchored", "local", "through")
            )
            posterior = np.tile(units**2 @ self._prior_variances(), (len(chosen), 1))
            for sign, part in ((-1, anchored), (-1, local), (1, through)):
                posterior += sign * (np.tensordot(units, part, 1) ** 2).sum(axis=1).T
            own = patch.factor.whiten(patch.rows[:, None] == chosen)
            response = np.einsum("kji,ji->ik", local, own)
            response += np.einsum("kji,ji->ik", through, self._posterior.whiten(self._weighted[chosen].T))
            variances[chosen] = posterior
            leverage[chosen] = response * data.rows[PLACE:, chosen].T

        self._map_patches(fill, data.rows)
        return variances, leverage
