"""The model of `auto_gtwr`: each coefficient is a global centre plus a few kernel layers.

In standard units z, with Kₖ the sum of the local layers of term k and V = I + Σₖ Kₖ ∘ zₖzₖᵀ:

    c = (HᵀV⁻¹H + Λ)⁻¹HᵀV⁻¹y        α = V⁻¹(y − Hc)        βₖ(s) = cₖ + Σⱼ Kₖ(s, sⱼ)·zⱼₖ·αⱼ

H holds z, and the features of curves and shared seasons. That is the posterior mean of a Gaussian process
with varying coefficients. Standard errors are its posterior deviations.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.threads import meanwhile, slices
from mgwrsar_py.errors import warn
from mgwrsar_py.gp.layers import Layer, Posterior, curve_effects
from mgwrsar_py.gp.model import solvers
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.kernel import PriorCovariance, loaded
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.prior_draws import prior_draws
from mgwrsar_py.gp.model.solvers import FINAL, Accuracy, Solver, solver_for
from mgwrsar_py.gp.model.sums import CovarianceProducts, FastSums, PairSums, contract
from mgwrsar_py.gp.model.uncertainty import PosteriorVariances
from mgwrsar_py.progress import progress

_FEW_TARGETS = 500  # up to which pairs are cheaper than grids
_EVALUATION = 5e-5  # times the error of the solver's sums, so that both ways give a row the same value
_FEW_RESPONSES = 8  # more are random draws, whose own error is larger than the approximation's
_SUMS_AT_ONCE = 64
_WEIGHTS_AT_ONCE = 2**22
_CHECKED_ROWS = 6
_ERROR_OF_ERRORS = 0.1  # twice the stated error, since so few rows measure it roughly


class LayeredFit:
    """The fit at given layers, as a linear map; on the training rows `keep` if those are given.

    Nothing is solved until it is needed, so evaluating a kept posterior costs only the sums.
    """

    def __init__(
        self,
        data: LayerRows,
        layers: Sequence[Layer],
        centre_variance: float = math.inf,
        keep: Ints | None = None,
        accuracy: Accuracy = FINAL,
    ) -> None:
        self.data = data
        self._kernel = PriorCovariance(data, [*layers, *data.curve_layers], centre_variance)
        self._keep = keep
        self._accuracy = accuracy
        self._inputs = self._kernel.inputs(data.rows)

    @cached_property
    def _training(self) -> Ints:
        """The rows that are fitted, in the data's shuffled order."""
        order = self.data.order
        return order if self._keep is None else order[np.isin(order, self._keep)]

    @cached_property
    def solver(self) -> Solver:
        """The solver that suits the number of rows: direct for few, and iterative for many."""
        return solver_for(self.data, self._kernel, self._training, self._accuracy)

    @cached_property
    def _uncertainty(self) -> PosteriorVariances:
        return PosteriorVariances(self.data, self.solver, self._training)

    def posterior(self) -> Posterior:
        """Return the posterior mean of the layers, given the problem's own response."""
        duals, shared = self.solver.solve(self.data.problem.signal)
        centre = self.data.to_data_units @ shared[: self.data.width, 0]
        return Posterior(duals[:, 0], shared[:, 0], centre, tuple(self.data.curves))

    def _sums(self, targets: Floats, error: float) -> CovarianceProducts:
        """Return the cheaper way to sum the kernel from the fitted rows to the targets, within the given
        error.
        """
        pieces = self._kernel.pieces
        threads = self.data.problem.workers.threads
        if self.data.problem.size <= solvers.DIRECT_UP_TO or targets.shape[1] <= _FEW_TARGETS:
            return PairSums(self._inputs, targets, pieces, threads)
        return FastSums(self._inputs, None if targets is self.data.rows else targets, pieces, threads, error)

    def _of_columns(self, targets: Floats) -> list[Floats]:
        """Return, for each column, rows whose mean is that column's coefficient in standard units."""
        units = np.eye(len(targets) - PLACE)[: self.data.width, :, None]
        return [np.vstack([targets[:PLACE], np.repeat(unit, targets.shape[1], axis=1)]) for unit in units]

    def _means(self, targets: Floats, fields: Floats, shared: Floats) -> Floats:
        """Return the targets' means: their features times the `shared` coefficients, plus their loadings
        times the `fields`.
        """
        return self._kernel.features(targets) @ shared + contract(self._kernel.inputs(targets), fields)

    def means_at(self, places: Floats, design: Floats) -> Floats:
        """Return the fitted mean of the problem's own response at other rows, as accurately as the solve
        allows.
        """
        posterior = self.posterior()
        targets = self.data.of(places, design)
        targets[PLACE + self.data.width :] = 0
        means = self.means_of(targets, posterior) + curve_effects(posterior, design).sum(axis=1)
        return means + self.level_of_new_sites(places, design, posterior)

    def level_of_new_sites(self, places: Floats, design: Floats, posterior: Posterior) -> Floats:
        """Return the part of a new site's level that its predictors reveal, under confounding."""
        level = np.zeros(len(places))
        for layer, feature in zip(self._kernel.shared, self._kernel.feature_spans, strict=True):
            if layer.trend is not None and layer.trend.by_site:
                hint = self.data.hinted_site_mean(layer.trend, self.data.of(places, design))
                level += posterior.shared[feature] * hint
        return level

    def means_of(self, targets: Floats, posterior: Posterior) -> Floats:
        """Return the means of some targets under a posterior of this fit."""
        fields = self._sums(targets, self._accuracy.sums).fields(posterior.duals[:, None])
        return self._means(targets, fields, posterior.shared[:, None])[:, 0]

    def coefficients_at(self, targets: Floats, duals: Floats, shared: Floats) -> Floats:
        """Return the coefficients in the data's units, as an array of targets × coefficients × responses.

        `duals` and `shared` are the α and c of each response.
        """
        fields = self._sums(targets, _EVALUATION * self._accuracy.sums).fields(duals)
        standard = np.empty((self.data.width, targets.shape[1], duals.shape[1]))
        rows = targets.copy()
        for column in range(self.data.width):
            rows[PLACE:] = 0
            rows[PLACE + column] = 1
            standard[column] = self._means(rows, fields, shared)
        return np.tensordot(self.data.to_data_units, standard, 1).transpose(1, 0, 2)

    def respond(self, responses: Floats) -> Floats:
        """Return the coefficients that each response would give, as an array of rows × coefficients ×
        responses.
        """
        if responses.shape[1] > _FEW_RESPONSES and not self._uncertainty.is_exact:
            return self._uncertainty.rough_coefficients(self._of_columns(self.data.rows), responses)
        return self.coefficients_at(self.data.rows, *self.solver.solve(responses))

    def residuals(self, responses: Floats) -> Floats:
        """Return the residuals of each response.

        Since the noise has variance 1, they equal the dual weights α.
        """
        return self.solver.solve(responses)[0]

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        """Return the coefficients that each response would give at new places, of which none is isolated."""
        found = self.coefficients_at(self.data.of(neighbourhood.targets), *self.solver.solve(responses))
        return Projection(found, np.zeros(len(found), bool))

    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        """Return the posterior variance of the mean at new rows, for noise of variance 1."""
        return self._uncertainty.variances(self.data.of(neighbourhood.targets, design))

    def shared_covariance(self) -> Floats:
        """Return the posterior covariance of the shared features' coefficients, for noise of variance 1."""
        model = self.solver.approximation
        return model.posterior.solve(np.eye(model.features.shape[1], model.shared))[: model.shared]

    @property
    def varies(self) -> bool:
        """Whether any coefficient varies over space or time."""
        return any(layer.columns[0] < self.data.width for layer in self._kernel.local + self._kernel.shared)

    def variances_of_sums(self, targets: Floats, groups: Ints) -> Floats:
        """Return the posterior variance, at unit noise, of the sum of the targets' means in each group.

        The groups are numbered from 0. A target's weight in its sum is part of its predictors.
        """
        count = int(groups.max()) + 1
        if count == len(groups):
            return self._uncertainty.variances(targets)[np.argsort(groups)]
        out = np.empty(count)
        for part in slices(count, int(np.clip(_WEIGHTS_AT_ONCE // len(groups), 1, _SUMS_AT_ONCE))):
            chosen = (part.start <= groups) & (groups < part.stop)
            members = (groups[chosen, None] == np.arange(part.start, part.stop)).astype(float)
            inputs = self._kernel.inputs(targets[:, chosen])
            prior = (members * self._products(inputs, inputs, members)).sum(axis=0)
            with_rows = self._products(inputs, self._inputs, members)
            features = self._kernel.features(targets[:, chosen]).T @ members
            out[part] = np.maximum(prior - self._uncertainty.known(with_rows, features), 0)
        return out

    def _products(self, sources: Floats, targets: Floats, values: Floats) -> Floats:
        """Return the local layers' covariance between two sets of inputs, times values at the sources."""
        pieces = loaded(self._kernel.pieces, sources)
        threads = self.data.problem.workers.threads
        sums: CovarianceProducts = PairSums(sources, targets, pieces, threads)
        if sources.shape[1] * targets.shape[1] > solvers.DIRECT_UP_TO**2 and sources.shape[1] > _FEW_TARGETS:
            sums = FastSums(sources, None if targets is sources else targets, pieces, threads, FINAL.sums)
        return contract(targets, sums.fields(values))

    def respond_at(self, targets: Floats, responses: Floats) -> Floats:
        """Return targets × responses: the posterior mean at the targets, if the rows had those responses."""
        duals, shared = self.solver.solve(responses)
        of_local_layers = self._products(self._inputs, self._kernel.inputs(targets), duals)
        return self._kernel.features(targets) @ shared + of_local_layers

    def deviations(self, targets: Floats, count: int, random: np.random.Generator) -> Floats:
        """Return targets × draws from the posterior at unit noise, less its mean.

        Each is the error that the fit makes on a response drawn from the prior (Matheron's rule).
        """
        size = self.data.problem.size
        drawn = prior_draws(self.data, self._kernel, targets, count, random)
        responses = drawn[:size] + random.normal(size=(size, count))
        parts = slices(count, count if self._uncertainty.is_exact else _SUMS_AT_ONCE)
        return drawn[size:] - np.hstack([self.respond_at(targets, responses[:, part]) for part in parts])

    @cached_property
    def uncertainty(self) -> tuple[Floats, Floats]:
        """The posterior variances at unit noise, and the hat values, each as rows × columns.

        A column's hat value is the posterior covariance of its part of the mean, curve included, with the
        mean.
        """
        data = self.data
        units = data.to_data_units
        variances, leverage = np.empty((2, data.problem.size, data.width))

        def fill(near: Any, chosen: Ints) -> None:
            rows = data.rows[:, chosen]
            found = [self._uncertainty.parts(near, targets) for targets in self._of_columns(rows)]
            prior = np.array([parts.prior for parts in found])
            known = np.array([parts.known for parts in found])
            through = np.array([parts.through for parts in found])
            # The data lower the prior variance, and the doubt about the features' coefficients adds to it.
            gained = (np.tensordot(units, known, 1) ** 2).sum(axis=1)
            of_features = (np.tensordot(units, through, 1) ** 2).sum(axis=1)
            variances[chosen] = (units**2 @ prior - gained + of_features).T

            # A term's part of the mean is its coefficient times its standardised predictor z.
            z = rows[PLACE : PLACE + data.width]
            known *= z[:, None]
            through *= z[:, None]
            for curve, layer in zip(data.curves, data.curve_layers, strict=True):
                shapes = rows * np.isin(np.arange(len(rows)), np.add(PLACE, layer.columns))[:, None]
                through[curve.column] += self._uncertainty.parts(near, shapes).through
            with_mean = (through * through.sum(axis=0)).sum(axis=1) - (known * known.sum(axis=0)).sum(axis=1)
            leverage[chosen] = (z**2 * prior + with_mean).T

        if self._uncertainty.is_exact:
            self._uncertainty.for_each_group(fill)
            return variances, leverage
        # The steps of the exact solves leave cores idle, which the groups fill.
        with meanwhile(
            lambda: self._uncertainty.for_each_group(fill), data.problem.workers.threads > 1
        ) as filled:
            with progress("", show=False):  # the bar follows the groups
                cells, exact = self._some_exact_variances()
            filled()
        error = math.sqrt(np.mean((np.sqrt(variances[cells] / np.maximum(exact, 1e-300)) - 1) ** 2))
        if error > _ERROR_OF_ERRORS:
            warn(
                f"The standard errors are approximate on this many rows, and {len(exact)} exact ones "
                f"differ by {error:.0%}. The coefficients are exact. For exact errors, fit fewer rows."
            )
        return variances, leverage

    def _some_exact_variances(self) -> tuple[tuple[Ints, Ints], Floats]:
        """Return the positions of a few coefficients, as rows and columns, and their exact posterior
        variances.
        """
        data = self.data
        varying = sorted({column for layer in self._kernel.local for column in layer.columns})
        rows = self._training[-_CHECKED_ROWS:]
        columns = np.resize(varying, len(rows))
        targets = data.of(data.problem.places[rows])
        targets[PLACE : PLACE + data.width] = data.to_data_units[columns].T
        return (rows, columns), self._uncertainty.exact_variances(targets)
