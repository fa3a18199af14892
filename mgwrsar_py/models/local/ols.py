"""Ordinary least squares: β = Ay at every row, with A = (XᵀX)⁻¹Xᵀ."""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.small_systems import ALIAS_TOLERANCE
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.local.base import Regression, Setup


def least_squares_solver(columns: Floats, norms: Floats) -> Floats | None:
    """Return (XᵀX)⁻¹Xᵀ, or None if a column is collinear with those before it.

    A column is collinear if what they leave of it is negligible against its entry in `norms`.
    """
    span, upper = np.linalg.qr(columns)
    if len(upper) < len(norms) or (np.abs(np.diag(upper)) <= ALIAS_TOLERANCE * norms).any():
        return None
    return np.linalg.solve(upper, span.T)


class OlsFit(Regression):
    """The fit in which every coefficient is constant."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        solver = least_squares_solver(setup.design, np.linalg.norm(setup.design, axis=0))
        if solver is None:
            raise MgwrsarError(
                "The coefficients cannot be estimated: on these rows the columns are collinear."
            )
        self._solver = solver

    def _repeated(self, responses: Floats, count: int) -> Floats:
        return np.repeat((self._solver @ responses)[None], count, axis=0)

    def coefficients(self) -> Floats:
        return self.respond(self.setup.problem.signal)[:, :, 0]

    def held_out_coefficients(self) -> Floats:
        """Return, for each row, the coefficients of the fit without that row."""
        everything = self.coefficients()
        residuals = self.setup.problem.signal[:, 0] - self.setup.design @ everything[0]
        return everything - self._solver.T * (residuals / np.maximum(1 - self.leverage(), 1e-12))[:, None]

    def respond(self, responses: Floats) -> Floats:
        return self._repeated(responses, len(self.rows))

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        return Projection(
            np.repeat(coefficients[:1], len(neighbourhood), axis=0), np.zeros(len(neighbourhood), bool)
        )

    def variances(self) -> Floats:
        return np.tile((self._solver**2).sum(axis=1), (len(self.rows), 1))

    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        return ((design @ np.linalg.qr(self._solver.T)[1].T) ** 2).sum(axis=1)

    def leverage(self) -> Floats:
        return np.einsum("ik,ki->i", self.setup.design, self._solver)

    def hat_matrix(self) -> Floats:
        return self.setup.design @ self._solver
