"""Backfitting at fixed bandwidths: βₖ = Cₖ(y − Σ_{l≠k} xₗβₗ) for every column k.

That is a linear system. A plain sweep preconditions it, and GMRES solves it. Uncentred columns
make it ill conditioned, and then GMRES is deflated.
"""

from functools import cached_property

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.elimination import Elimination, eliminate
from mgwrsar_py.models.multiscale.krylov import Deflation, gmres
from mgwrsar_py.models.multiscale.terms import Step, Terms, steps_by_term

TIGHT = 1e-12  # the relative residual of a fit: near rounding
ROUGH = 1e-4  # that for random probes, whose own error is far larger
_MOST_SWEEPS = 300  # a solve that needs more warns
_TRIAL_SWEEPS = 15  # if GMRES reaches the trial's tolerance in these, deflating cannot pay
_TRIAL_TOLERANCE = 1e-4  # a third of the digits of a whole solve
_ROWS_PER_COLUMN = 800  # of a deflation's blocks; on few rows, a sweep is cheap and depth counts for more
_BLOCK_FAILS = 1e-4  # a deflation that leaves this residual has run out of room
# The factors that tighten the tolerance of a deflated solve: of a rough one, and of any other.
_ROUGH_MARGIN = 0.1
_MARGIN = 1e-3


def fit_partial_residuals(
    steps: list[Step], responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood
) -> Projection:
    """Each step's fit, at the targets, of what the other columns leave of the responses."""
    out = np.empty((len(neighbourhood), *coefficients.shape[1:]))
    for step in steps:
        out[:, step.columns] = step.apply(
            step.terms.partial_residual(responses, coefficients, step.columns), neighbourhood
        )
    return Projection(out, np.any([step.isolated(neighbourhood) for step in steps], axis=0))


class Backfit:
    """The solution as a linear map. `converged` turns false if a solve runs out of sweeps."""

    def __init__(self, terms: Terms, bandwidths: tuple[Bandwidth, ...], tolerance: float = TIGHT) -> None:
        self.terms = terms
        self.steps = steps_by_term(terms, bandwidths)
        self.tolerance = tolerance
        self.converged = True
        self._eliminated: Elimination | None = None

    @property
    def is_direct(self) -> bool:
        """Whether it solves in closed form. Several threads may then do so at once."""
        return self._eliminated is not None

    def expect_every_unit_vector(self) -> None:
        """Solve in closed form from now on, if that can be done. It pays for some n responses."""
        self._eliminated = eliminate(self.steps)

    def _sweep(self, responses: Floats | float, later: Floats, out: Floats | None = None) -> Floats:
        """Refit each step in turn. The state is the terms of all steps but the first."""
        residual = responses - later.sum(axis=0)
        updated = np.empty_like(later)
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

    def _product(self, columns: Floats) -> Floats:
        """The system's matrix, which is the identity less a sweep, times a state in each column."""
        later = columns.reshape(len(self.steps) - 1, -1, columns.shape[1])
        return columns - self._sweep(0.0, later).reshape(columns.shape)

    def _gaps_on_noise(self, count: int) -> Floats:
        noise = np.random.default_rng(0).normal(size=(len(self.terms.design), count))
        return self._sweep(noise, np.zeros((len(self.steps) - 1, *noise.shape))).reshape(-1, count)

    @cached_property
    def _deflation(self) -> Deflation | None:
        """None if a trial on noise shows that plain GMRES converges quickly."""
        problem = self.terms.problem
        gap = self._gaps_on_noise(1)
        enough = _TRIAL_TOLERANCE * float(np.linalg.norm(gap))
        if not self.terms.are_many_and_collinear and gmres(self._product, gap, enough, _TRIAL_SWEEPS)[1]:
            return None
        width = min(1 + problem.size // _ROWS_PER_COLUMN, Deflation.widest_start(len(gap)))
        found = Deflation(self._product, self._gaps_on_noise(width), problem.workers.threads)
        if width > 1 and found.residual > _BLOCK_FAILS:  # one column needs less room for as many directions
            del found
            found = Deflation(self._product, gap, problem.workers.threads)
        return found

    def _change(self, responses: Floats, state: Floats, sweeps: int | None) -> Floats:
        """What takes the state to the solution."""
        gap = (self._sweep(responses, state) - state).reshape(-1, responses.shape[1])
        enough = self.tolerance * float(np.linalg.norm(responses))
        if sweeps or not self._deflation:
            change, done = gmres(self._product, gap, enough, sweeps or _MOST_SWEEPS)
            self.converged &= done or bool(sweeps)
            return change.reshape(state.shape)
        deflate = self._deflation
        # Where the system is this ill conditioned, an error is far larger than its residual.
        if self.terms.are_many_and_collinear and self.tolerance >= ROUGH:  # as for random probes
            enough *= _ROUGH_MARGIN
        else:
            enough *= max(_MARGIN, TIGHT / self.tolerance)
        change, done = gmres(lambda columns: self._product(deflate(columns)), gap, enough, _MOST_SWEEPS)
        self.converged &= done
        return deflate(change).reshape(state.shape)

    def solve(self, responses: Floats, start: Floats | None = None, sweeps: int | None = None) -> Floats:
        """Rows × columns × responses, in the centred units. With `sweeps`, only that far."""
        if self._eliminated is not None:
            return self._eliminated.solve(responses)
        state = np.zeros((len(self.steps) - 1, *responses.shape))
        if start is not None:
            for term, step in zip(state, self.steps[1:], strict=True):
                term[:] = self.terms.term(step.columns, start[:, step.columns])
        if state.size:
            state += self._change(responses, state, sweeps)
        out = np.empty((len(responses), self.terms.design.shape[1], responses.shape[1]))
        self._sweep(responses, state, out)
        return out

    def respond(self, responses: Floats) -> Floats:
        """Rows × coefficients × responses."""
        return self.terms.in_data_units(self.solve(responses))

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        """At a new place, each coefficient is the local fit of its converged partial residual."""
        found = fit_partial_residuals(
            self.steps, responses, self.terms.in_data_units(coefficients, 1), neighbourhood
        )
        return Projection(self.terms.in_data_units(found.coefficients), found.isolated)
