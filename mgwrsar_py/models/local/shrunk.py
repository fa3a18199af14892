"""GWR whose local coefficients are pulled towards a global centre c.

In standard units z, with r = y − Zc, target i has βᵢ = c + dᵢ, where dᵢ minimises

    Σⱼ wᵢⱼ(rⱼ − zⱼᵀd)² + a·d₀² + b·Σₖdₖ²

With S the hat matrix of those fits, the centre minimises ‖(I − S)(y − Zc)‖² + n·λ·‖c − c_OLS‖², where
the last norm runs over the varying columns. The first part frees c of confounding by place. The second
holds it where the windows absorb a column, and fades as b grows, so that the limit is the mixed model.
"""

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.local.base import Setup
from mgwrsar_py.models.local.mixed import MixedFit

# The pull on the centre is λ = _PULL/(1 + b/_FADING).
_PULL = 0.1
_FADING = 1000.0


def centre_pull(bandwidth: Bandwidth) -> float:
    """Return λ, the strength with which the centre is pulled towards the OLS coefficients."""
    return _PULL / (1 + bandwidth.shrink_slopes / _FADING)


class ShrunkFit(MixedFit):
    """A mixed model whose second stage estimates the centre of every column.

    Constant columns have no local departure dᵢ.
    """

    def __init__(self, setup: Setup, bandwidth: Bandwidth) -> None:
        super().__init__(setup, bandwidth)
        self._strength = centre_pull(bandwidth)

    @property
    def shared(self) -> Ints:
        return np.arange(self.setup.design.shape[1])

    def _pull(self) -> Floats:
        return np.asarray(np.sqrt(len(self.rows) * self._strength) * self.setup.units[self.setup.varying])

    @cached_property
    def constant_operator(self) -> Floats:
        return super().constant_operator + (self._stage.from_ols @ self.setup.ols_solver).T

    def _shared_fit(self, responses: Floats, local: Floats) -> Floats:
        ols_coefficients = self.setup.ols_solver @ responses
        return super()._shared_fit(responses, local) + self._stage.from_ols @ ols_coefficients

    def _shared_in(self, responses: Floats, coefficients: Floats) -> Floats:
        if np.array_equal(responses, self.setup.problem.signal):
            return self._shared_fit(responses, self.smoother.coefficients[:, :, :1])
        return self.constant_operator.T @ responses

    def trace(self) -> float:
        """Return the trace of the whole hat matrix.

        The centre's part of it takes another pass over the pairs. A search on a sample of the rows leaves
        that part out, since it is far smaller than the sample's own error.
        """
        if len(self.rows) < self.setup.problem.size and self.setup.problem.target_rows is None:
            return super().trace()
        # The whole hat matrix is S + QA, and tr QA = tr AQ.
        unabsorbed = np.zeros(self.global_columns.shape)
        unabsorbed[self.rows] = self._unabsorbed
        centre = self._shared_fit(unabsorbed, self.smoother.apply(unabsorbed))
        return float(self.local_leverage().sum() + centre.trace())

    def variances(self) -> Floats:
        own, cross = self._varying_covariance(self.smoother)
        varying = np.einsum("ikk->ik", own + 2 * cross[:, :, self.setup.varying])
        return self._merge((self.constant_operator**2).sum(axis=0)[:, None], varying[:, :, None])[:, :, 0]
