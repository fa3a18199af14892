"""Backfitting in closed form, for small data and many responses.

Let T be the joint hat matrix of the steps before step j, and S that of step j. If those steps and j
share a response m, then j is fitted to the partial residual G·m, with G = (I − TS)⁻¹(I − T).
Together they leave the residual (I − S)·G·m.
"""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.engine.weights.points import embed, tile_order
from mgwrsar_py.models.multiscale.terms import Step

_MOST_CELLS = 2**26  # 512 MiB of doubles
_BLOCK = 128  # rows or columns of one task; fixed, so that the number of threads cannot change a result
_WORST_CONDITION = 1e10  # beyond it, terms may share a direction and have no one solution


@dataclass(frozen=True)
class Elimination:
    """The backfitting equations, solved.

    Attributes:
        steps: The local steps, in the order of their elimination.
        partials: The matrix G of each step but the first and the last.
        last: The matrix G of the last step.
        constant: The step of the constant terms, if there are any.
        to_constant: The matrix that takes a response to their coefficients.
        of_constant: The product of `last` with their columns.
    """

    steps: list[Step]
    partials: list[Floats]
    last: Floats
    constant: Step | None
    to_constant: Floats
    of_constant: Floats

    def solve(self, responses: Floats) -> Floats:
        """Return the coefficients as rows × columns × responses, working from the last step back to the
        first.
        """
        terms = self.steps[0].terms
        out = np.empty((*terms.design.shape, responses.shape[1]))
        used = np.flatnonzero(responses.any(axis=1))  # for unit vectors, few
        constants = self.to_constant[:, used] @ responses[used]
        seen = self.last[:, used] @ responses[used] - self.of_constant @ constants
        rest = responses.copy()
        if self.constant is not None:
            out[:, self.constant.columns] = constants
            rest -= terms.design[:, self.constant.columns] @ constants
        for position, step in reversed(list(enumerate(self.steps))):
            if step is not self.steps[-1]:
                seen = self.partials[position - 1] @ rest if position else rest
            out[:, step.columns] = coefficients = step.apply(seen)
            rest -= terms.term(step.columns, coefficients)
        return out


def _hat_product(hat: Floats, right: Floats, groups: list[Ints], threads: int) -> Floats:
    """Return hat·right. The rows of a group are neighbours, so a narrow kernel gives them the same zeros."""
    out = np.empty(right.shape)

    def multiply(rows: Ints) -> None:
        block = hat[rows]
        used = block.any(axis=0)
        out[rows] = block @ right if used.mean() > 0.5 else block[:, used] @ right[used]

    map_threads(multiply, groups, threads)
    return out


def solve_if_conditioned(matrix: Floats, right: Floats, threads: int) -> Floats | None:
    """Return matrix⁻¹·right by LU, or None if the matrix is too near to being singular."""
    from scipy.linalg import lapack

    factors, pivots, is_singular = lapack.dgetrf(matrix)
    if is_singular or not lapack.dgecon(factors, np.linalg.norm(matrix, 1))[0] * _WORST_CONDITION > 1:
        return None
    out = np.empty(right.shape)

    def solve(part: slice) -> None:
        # SciPy renumbers the pivots in place, so each thread needs its own.
        out[:, part] = lapack.dgetrs(factors, pivots.copy(), right[:, part])[0]

    map_threads(solve, slices(right.shape[1], 2 * _BLOCK), threads)
    return out


def _in_cheapest_order(steps: list[Step]) -> list[Step]:
    """Return the steps with the widest first, since products with a wide hat matrix cost most, and the first
    step needs none.
    """
    rising = sorted(steps, key=lambda step: (step.bandwidth.space, step.bandwidth.time))
    return [rising[-1], *rising[:-1]]


def _constant_map(step: Step, residual_map: Floats) -> Floats | None:
    """Return the matrix that takes a response to the coefficients of the constant terms.

    `residual_map` is their solver times I − T, where T is the hat matrix of the other steps.
    """
    design = step.terms.design[:, step.columns]
    system = residual_map @ design
    norms = np.linalg.norm(design, axis=0)
    least = np.linalg.svd(norms[:, None] * system / norms, compute_uv=False)[-1]
    return np.linalg.solve(system, residual_map).astype(float) if least * _WORST_CONDITION > 1 else None


def eliminate(steps: list[Step]) -> Elimination | None:
    """Return the solved equations.

    Return None if there is a single step, if the matrices would not fit in memory, or if the system is
    singular.
    """
    terms = steps[0].terms
    size = len(terms.design)
    threads = terms.problem.workers.threads
    if len(steps) < 2 or len(steps) * size**2 > _MOST_CELLS:
        return None
    constant = steps[-1] if steps[-1].bandwidth.is_global else None
    local = _in_cheapest_order([step for step in steps if step is not constant])
    order = tile_order(embed(terms.problem.places, terms.problem.kernel), 0.0)
    groups = [order[part] for part in slices(size, _BLOCK)]
    diagonal = np.diag_indices(size)
    partials = list[Floats]()
    own = local[0].hat_matrix()
    for step in local[1:]:
        # `left` is I − T, for the steps so far.
        if partials:
            left = _hat_product(own, partials[-1], groups, threads)
            np.subtract(partials[-1], left, out=left)
        else:
            left = np.negative(own, out=own)
            left[diagonal] += 1
        own = step.hat_matrix()
        # `system` is I − TS, formed as I − S + (I − T)S.
        system = _hat_product(own.T, np.ascontiguousarray(left.T), groups, threads).T
        system -= own
        system[diagonal] += 1
        partial = solve_if_conditioned(system, left, threads)
        if partial is None:
            return None
        partials.append(partial)
    last = partials.pop() if partials else np.eye(size)
    to_constant: Floats | None = np.empty((0, size))
    if constant is not None:
        solver = terms.global_solver(constant.columns)
        to_constant = _constant_map(constant, (solver - solver @ own) @ last)
    if to_constant is None:
        return None
    of_constant = last @ terms.design[:, constant.columns if constant else ()]
    return Elimination(local, partials, last, constant, to_constant, of_constant)
