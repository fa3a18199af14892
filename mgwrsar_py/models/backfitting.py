"""Backfitting at fixed bandwidths: βₖ = Cₖ(y − Σ_{l≠k} xₗβₗ) for every column k.

That is a linear system. A plain sweep preconditions it, and GMRES solves it.
"""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.models.estimate import Projection
from mgwrsar_py.models.terms import Step, Terms, steps_by_term
from mgwrsar_py.weights.kernel import Bandwidth

TIGHT = 1e-12
_MOST_SWEEPS = 1500
_KRYLOV_CELLS = 2**26


def fit_partial_residuals(
    steps: list[Step], responses: Floats, coefficients: Floats, hood: Neighbourhood
) -> Projection:
    """Each step's fit, at the targets, of what the other columns leave of the responses."""
    out = np.empty((len(hood), *coefficients.shape[1:]))
    for step in steps:
        out[:, step.columns] = step.apply(
            step.terms.partial_residual(responses, coefficients, step.columns), hood
        )
    return Projection(out, np.any([step.isolated(hood) for step in steps], axis=0))


class Backfit:
    """The solution as a linear map. `converged` turns false if a solve runs out of sweeps."""

    def __init__(self, terms: Terms, bandwidths: tuple[Bandwidth, ...], tolerance: float = TIGHT) -> None:
        self.terms, self.steps, self.tolerance = terms, steps_by_term(terms, bandwidths), tolerance
        self.converged = True

    def _sweep(self, responses: Floats | float, later: Floats, out: Floats | None = None) -> Floats:
        """Refit each step in turn. The state is the terms of all steps but the first."""
        residual, updated = responses - later.sum(axis=0), np.empty_like(later)
        for position, step in enumerate(self.steps):
            if position:
                residual += later[position - 1]
            coefficients = step.apply(residual)
            term = self.terms.term(step.columns, coefficients)
            residual = residual - term
            if position:
                updated[position - 1] = term
            if out is not None:
                out[:, step.columns] = coefficients
        return updated

    def solve(self, responses: Floats, start: Floats | None = None, sweeps: int = _MOST_SWEEPS) -> Floats:
        """Rows × columns × responses, in the centred units."""
        from scipy.sparse.linalg import LinearOperator, gmres

        shape = (len(self.steps) - 1, *responses.shape)
        state = np.zeros(shape)
        if start is not None:
            for term, step in zip(state, self.steps[1:], strict=True):
                term[:] = self.terms.term(step.columns, start[:, step.columns])
        if state.size:
            system = LinearOperator(
                (state.size, state.size),
                lambda flat: flat - self._sweep(0.0, flat.reshape(shape)).ravel(),
                dtype=float,
            )
            gap = (self._sweep(responses, state) - state).ravel()
            restart = min(sweeps, int(np.clip(_KRYLOV_CELLS // state.size, 20, 300)))
            enough = self.tolerance * float(np.linalg.norm(responses))
            change, failed = gmres(
                system, gap, rtol=0, atol=enough, restart=restart, maxiter=sweeps // restart
            )
            state += change.reshape(shape)
            self.converged &= not failed
        out = np.empty((len(responses), self.terms.design.shape[1], responses.shape[1]))
        self._sweep(responses, state, out)
        return out

    def respond(self, responses: Floats) -> Floats:
        """Rows × coefficients × responses."""
        return self.terms.in_data_units(self.solve(responses))

    def project(self, responses: Floats, coefficients: Floats, hood: Neighbourhood) -> Projection:
        """At a new place, each coefficient is the local fit of its converged partial residual."""
        found = fit_partial_residuals(self.steps, responses, self.terms.in_data_units(coefficients, 1), hood)
        return Projection(self.terms.in_data_units(found.coefficients), found.isolated)
