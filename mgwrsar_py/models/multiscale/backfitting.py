"""Solve the equations of a multiscale model at given bandwidths.

The coefficient of each column k is the local fit Cₖ of what the other columns leave of the response:

    βₖ = Cₖ(y − Σ_{l≠k} xₗβₗ)

Backfitting refits the columns in turn, and one such round is a *sweep*. Since the equations are linear, we
use a sweep as the preconditioner of GMRES, which needs far fewer of them. Uncentred columns make the system
ill conditioned, and then its slow directions are found once and deflated (see `krylov.py`).

The constant terms are solved in closed form. If T is the hat matrix of the local terms alone, their
coefficients γ satisfy Xᵀ(I − T)(y − Xγ) = 0.
"""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.elimination import Elimination, eliminate
from mgwrsar_py.models.multiscale.krylov import Deflation, gmres
from mgwrsar_py.models.multiscale.terms import Step, Terms, steps_by_term

TIGHT = 1e-12  # the relative residual of a fit: near rounding
QUICK = 1e-8  # that of a refit without some rows, whose predictions need fewer digits
ROUGH = 1e-4  # that for random probes, whose own error is far larger
_MOST_SWEEPS = 300  # a solve that needs more warns
_SWEEPS_BEFORE_DEFLATING = 80
_TRIAL_SWEEPS = 15  # if GMRES reaches the trial's tolerance in these, deflating cannot pay
_TRIAL_TOLERANCE = 1e-4  # a third of the digits of a whole solve
_ROWS_PER_COLUMN = 800  # of a deflation's blocks; on few rows, a sweep is cheap and depth counts for more
_BLOCK_FAILS = 1e-4  # a deflation that leaves this residual has run out of room
# The factors that tighten the tolerance of a deflated solve: of a rough one, and of any other.
_ROUGH_MARGIN = 0.1
_MARGIN = 1e-3
_SINGULAR = 1e-11  # a direction in which the constants' equations are this weak is left at 0


def fit_partial_residuals(
    steps: list[Step], responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood
) -> Projection:
    """Return each step's local fit, at the targets, of what the other columns leave of the responses."""
    out = np.empty((len(neighbourhood), *coefficients.shape[1:]))
    for step in steps:
        partial_residual = step.terms.partial_residual(responses, coefficients, step.columns)
        out[:, step.columns] = step.apply(partial_residual, neighbourhood)
    return Projection(out, np.any([step.isolated(neighbourhood) for step in steps], axis=0))


def project_partial_residuals(
    steps: list[Step], responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood
) -> Projection:
    """Return the coefficients at new places, some of which may lie beyond the reach of a term.

    The other terms were fitted given that term. A daily intercept, say, leaves them the slopes within
    days, which do not predict another day. So where a term has no observation in reach, its partial
    residual takes an unweighted fit on all the columns. If it is the only local term, that gives OLS.
    """
    found = fit_partial_residuals(steps, responses, coefficients, neighbourhood)
    out = found.coefficients.copy()
    every_column = tuple(range(coefficients.shape[1]))
    for step in steps:
        if (beyond := step.out_of_reach(neighbourhood)).any():
            partial_residual = step.terms.partial_residual(responses, coefficients, step.columns)
            change = Step(step.terms, every_column, step.bandwidth).apply(partial_residual, neighbourhood)
            change[:, step.columns] -= found.coefficients[:, step.columns]
            out[beyond] += change[beyond]
    return Projection(out, found.isolated)


class _LocalTerms:
    """Solves the equations of the local steps alone. `converged` turns false if it runs out of sweeps."""

    def __init__(self, terms: Terms, steps: list[Step], tolerance: float) -> None:
        self.terms = terms
        self.steps = steps
        self.tolerance = tolerance
        self.converged = True

    def _sweep(self, responses: Floats | float, later: Floats, out: Floats | None = None) -> Floats:
        """Refit each step in turn, and return the new state.

        The coefficients are written to `out`, if it is given.

        The state `later` holds what each step but the first adds to the fitted values.
        """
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
        """Return the system's matrix times the state in each column.

        That matrix is the identity less a sweep.
        """
        later = columns.reshape(len(self.steps) - 1, -1, columns.shape[1])
        return columns - self._sweep(0.0, later).reshape(columns.shape)

    def _gaps_on_noise(self, count: int) -> Floats:
        """Return the system's right-hand sides for `count` responses of pure noise."""
        noise = np.random.default_rng(0).normal(size=(len(self.terms.design), count))
        return self._sweep(noise, np.zeros((len(self.steps) - 1, *noise.shape))).reshape(-1, count)

    @cached_property
    def _deflation(self) -> Deflation | None:
        """The preconditioner for the slow directions, or None if a trial on noise shows that plain GMRES is
        quick.
        """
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

    def _change(self, gap: Floats, length: float, sweeps: int | None) -> Floats:
        """Return the solution of the system for the right side `gap`, of responses that have that length."""
        enough = self.tolerance * length
        if sweeps:
            change, done = gmres(self._product, gap, enough, sweeps)
            self.converged &= done
            return change
        # A single solve rarely repays the cost of finding a deflation, so it first tries without one.
        has_deflation = "_deflation" in vars(self)
        if self.tolerance in (TIGHT, QUICK) and not has_deflation:
            change, done = gmres(self._product, gap, enough, _SWEEPS_BEFORE_DEFLATING)
            if done:
                return change
        if not self._deflation:
            return self._change(gap, length, _MOST_SWEEPS)
        deflate = self._deflation
        # Where the system is this ill conditioned, an error is far larger than its residual.
        if self.terms.are_many_and_collinear and self.tolerance >= ROUGH:  # as for random probes
            enough *= _ROUGH_MARGIN
        else:
            enough *= max(_MARGIN, TIGHT / self.tolerance)
        change, done = gmres(lambda columns: self._product(deflate(columns)), gap, enough, _MOST_SWEEPS)
        self.converged &= done
        return deflate(change)

    def solve(self, responses: Floats, sweeps: int | None) -> Floats:
        """Return rows × columns × responses, with zeros for the constant columns."""
        out = np.zeros((*self.terms.design.shape, responses.shape[1]))
        if not self.steps:
            return out
        # The first rows of a past-only fit do not fix how y splits over the terms. A start from zero
        # settles that without a look at later rows.
        state = np.zeros((len(self.steps) - 1, *responses.shape))
        if state.size:
            gap = self._sweep(responses, state).reshape(-1, responses.shape[1])
            state = self._change(gap, float(np.linalg.norm(responses)), sweeps).reshape(state.shape)
        self._sweep(responses, state, out)
        return out


@dataclass(frozen=True)
class _ConstantTerms:
    """How the constant terms follow from what the local ones leave.

    `from_residuals` takes those residuals to the weights of some orthonormal directions in the span of the
    constant columns, and `changes` is rows × columns × directions: what each does to all coefficients.
    `least_left` is the smallest share of any direction's length that the local terms leave.
    """

    from_residuals: Floats
    changes: Floats
    least_left: float


class Backfit:
    """The solution of the backfitting equations, as a linear map from responses to coefficients."""

    def __init__(self, terms: Terms, bandwidths: tuple[Bandwidth, ...], tolerance: float = TIGHT) -> None:
        self.terms = terms
        self.steps = steps_by_term(terms, bandwidths)
        self._local = _LocalTerms(
            terms, [step for step in self.steps if not step.bandwidth.is_global], tolerance
        )
        self._constant_columns = [k for k, size in enumerate(bandwidths) if size.is_global]
        self._constants: _ConstantTerms | None = None
        self._eliminated: Elimination | None = None

    @property
    def converged(self) -> bool:
        """Whether every solve so far reached its tolerance."""
        return self._local.converged

    @property
    def least_left(self) -> float:
        """The least that the local terms leave of any constant column, as a share; known after a solve."""
        return 1.0 if self._constants is None else self._constants.least_left

    @property
    def is_direct(self) -> bool:
        """Whether it solves in closed form. Several threads may then do so at once."""
        return self._eliminated is not None

    def expect_every_unit_vector(self) -> None:
        """Solve in closed form from now on, if that can be done. It pays for some n responses."""
        self._eliminated = eliminate(self.steps) if len(self._local.steps) > 1 else None

    def _solve_with_constant_columns(self, responses: Floats, sweeps: int | None) -> Floats:
        """Fit the local terms to the responses, and in the same sweeps to the constant columns."""
        design = self.terms.design
        constant = self._constant_columns
        # The local terms reproduce their own columns, so only what is orthogonal to those needs a solve.
        order = [k for k in range(design.shape[1]) if k not in constant] + constant
        span, upper = np.linalg.qr(design[:, order])
        directions = span[:, -len(constant) :]
        weights_of_columns = np.linalg.inv(upper)[np.argsort(order), -len(constant) :]
        length = float(np.linalg.norm(responses)) or 1.0
        both = self._local.solve(np.hstack([responses, length * directions]), sweeps)
        absorbed = both[:, :, responses.shape[1] :] / length
        left = directions - combine(design, absorbed)
        instruments = np.linalg.qr(design[:, constant])[0]
        equations = instruments.T @ left
        inverse = np.linalg.pinv(equations, _SINGULAR / max(float(np.linalg.norm(equations, 2)), _SINGULAR))
        least_left = math.sqrt(max(np.linalg.eigvalsh(left.T @ left)[0], 0))
        self._constants = _ConstantTerms(inverse @ instruments.T, weights_of_columns - absorbed, least_left)
        return both[:, :, : responses.shape[1]]

    def solve(self, responses: Floats, sweeps: int | None = None) -> Floats:
        """Return rows × columns × responses, in the centred units. With `sweeps`, give up after so many."""
        if self._eliminated is not None:
            return self._eliminated.solve(responses)
        if self._constant_columns and self._constants is None:
            local = self._solve_with_constant_columns(responses, sweeps)
        else:
            local = self._local.solve(responses, sweeps)
        if self._constants is None:
            return local
        weights = self._constants.from_residuals @ (responses - combine(self.terms.design, local))
        out = local + self._constants.changes @ weights
        out[:, self._constant_columns] = out[0, self._constant_columns]  # equal to the last bit at all rows
        return out

    def respond(self, responses: Floats) -> Floats:
        """Return the coefficients of each response in the data's units, as rows × coefficients
        × responses.
        """
        return self.terms.in_data_units(self.solve(responses))

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        """Return the coefficients at new places. Each is the local fit of its term's partial residual."""
        found = project_partial_residuals(
            self.steps, responses, self.terms.in_data_units(coefficients, 1), neighbourhood
        )
        return Projection(self.terms.in_data_units(found.coefficients), found.isolated)
