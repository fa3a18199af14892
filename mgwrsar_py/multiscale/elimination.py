"""Backfitting in closed form, for small data and many responses.

Let T be the joint hat matrix of the steps before step j, and S that of step j. If those steps and j
share a response m, then j is fitted to the partial residual G·m, with G = (I − TS)⁻¹(I − T).
"""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.banded import banded_product
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.multiscale.terms import Step
from mgwrsar_py.weights.points import embed, tile_order

_MOST_CELLS = 2**26  # 512 MiB of doubles
_LEAST_CONDITION = 1e-10  # the reciprocal; under it, terms may share a direction and have no one solution
_COLUMNS = 384  # of a solve, for one thread; fixed, so that threads cannot change a sum


def _solved(matrix: Floats, right: Floats, threads: int) -> Floats | None:
    from scipy.linalg import lapack

    norm = lapack.dlange("1", matrix)
    factors, pivots, singular = lapack.dgetrf(matrix, overwrite_a=True)
    if singular or not lapack.dgecon(factors, norm)[0] > _LEAST_CONDITION:
        return None

    out = np.empty(right.shape)

    def solve(part: slice) -> None:
        out[:, part] = lapack.dgetrs(factors, pivots.copy(), right[:, part])[0]

    map_threads(solve, slices(len(right), _COLUMNS), threads)
    return out


def eliminate(steps: list[Step]) -> list[Floats] | None:
    """G for each step but the first, or for a last global one, the map to its coefficients.

    None if they would not fit in memory, or the system is singular.
    """
    terms = steps[0].terms
    size = len(terms.design)
    threads = terms.problem.workers.threads
    if len(steps) * size**2 > _MOST_CELLS:
        return None
    order = tile_order(embed(terms.problem.places, terms.problem.kernel), 0.0)
    diagonal = np.diag_indices(size)
    maps = list[Floats]()
    left = -steps[0].hat_matrix()
    left[diagonal] += 1
    for step in steps[1:]:
        if step is steps[-1] and step.bandwidth.is_global:  # then its coefficients solve a small system
            seen = terms.global_solver(step.columns) @ left
            system = seen @ terms.design[:, step.columns]
            norms = np.linalg.norm(terms.design[:, step.columns], axis=0)
            least = np.linalg.svd(norms[:, None] * system / norms, compute_uv=False)[-1]
            return [*maps, np.linalg.solve(system, seen).astype(float)] if least > _LEAST_CONDITION else None
        own = step.hat_matrix()
        system = banded_product(own.T, left.T, order, threads).T - own
        system[diagonal] += 1
        partial = _solved(system, left, threads)
        if partial is None:
            return None
        maps.append(partial)
        if step is not steps[-1]:
            left = partial - banded_product(own, partial, order, threads)
    return maps


def substitute(steps: list[Step], maps: list[Floats], responses: Floats) -> Floats:
    """Rows × columns × responses, from the last step back to the first."""
    terms = steps[0].terms
    out = np.empty((*terms.design.shape, responses.shape[1]))
    rest = responses
    for step, partial in zip(steps[:0:-1], maps[::-1], strict=True):
        seen = banded_product(partial, rest, threads=terms.problem.workers.threads)
        out[:, step.columns] = seen if step is steps[-1] and step.bandwidth.is_global else step.apply(seen)
        rest = rest - terms.term(step.columns, out[:, step.columns])
    out[:, steps[0].columns] = steps[0].apply(rest)
    return out
