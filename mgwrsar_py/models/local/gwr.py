"""Geographically and temporally weighted regression.

Each target i has its own weighted least squares. With the kernel's weights on the diagonal of Wᵢ:

    βᵢ = Cᵢy        Cᵢ = (XᵀWᵢX)⁻¹XᵀWᵢ        Var βᵢ = σ²·CᵢCᵢᵀ

Row i of the hat matrix S is xᵢᵀCᵢ. The engine's `Smoother` applies the operators Cᵢ without storing them.
"""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.solves.smoother import Smoother
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.local.base import Regression, Setup


class GwrFit(Regression):
    """The fit of the varying columns. `companions` are more responses, fitted in the same pass as y."""

    def __init__(self, setup: Setup, bandwidth: Bandwidth, companions: Floats | None = None) -> None:
        self.setup = setup
        self._bandwidth = bandwidth
        signal = setup.problem.signal
        self._responses = signal if companions is None else np.hstack([signal, companions])
        self._smoothers: dict[Neighbourhood, Smoother] = {}
        self._expects_variances = False

    def expect_variances(self) -> None:
        self._expects_variances = True

    def at(self, neighbourhood: Neighbourhood) -> Smoother:
        """Return the operators Cᵢ at the targets of that neighbourhood."""
        if neighbourhood not in self._smoothers:
            setup = self.setup
            memory = setup.first_pass if neighbourhood is setup.neighbourhood else None
            self._smoothers[neighbourhood] = Smoother(
                setup.basis,
                neighbourhood,
                self._bandwidth,
                self._responses,
                setup.leave_out,
                memory,
                self._expects_variances,
            )
        return self._smoothers[neighbourhood]

    @property
    def smoother(self) -> Smoother:
        return self.at(self.setup.neighbourhood)

    def coefficients(self) -> Floats:
        return self.smoother.coefficients[:, :, 0]

    def respond(self, responses: Floats) -> Floats:
        return self.smoother.apply(responses)

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        smoother = self.at(neighbourhood)
        if np.array_equal(responses, self.setup.problem.signal):  # the smoother has fitted that one already
            return Projection(smoother.coefficients[:, :, :1], smoother.isolated)
        return Projection(smoother.apply(responses), smoother.isolated)

    def variances(self) -> Floats:
        return np.einsum("ikk->ik", self.smoother.covariance())

    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        return np.einsum("ij,ijk,ik->i", design, self.at(neighbourhood).covariance(), design)

    def leverage(self) -> Floats:
        return self.smoother.leverage

    def hat_matrix(self) -> Floats:
        return self.smoother.hat_matrix()
