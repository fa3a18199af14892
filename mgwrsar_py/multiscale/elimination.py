"""Backfitting in closed form, for small data and many responses.

Let T be the joint hat matrix of the steps before step j, and S that of step j. If those steps and j
share a response m, then j is fitted to the partial residual G·m, with G = (I − TS)⁻¹(I − T).
"""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.multiscale.terms import Step

_MOST_CELLS = 2**26  # 512 MiB of doubles
_LEAST_CONDITION = 1e-10  # the reciprocal; under it, terms may share a direction and have no one solution
_ROWS = 192  # of a product, for one thread; fixed, so that threads cannot change a sum


def _product(left: Floats, right: Floats, threads: int) -> Floats:
    out = np.empty((len(left), right.shape[1]))
    map_threads(lambda part: np.matmul(left[part], right, out=out[part]), slices(len(left), _ROWS), threads)
    return out


def _solved(matrix: Floats, right: Floats, threads: int) -> Floats | None:
    from scipy.linalg import lapack

    factors, pivots, singular = lapack.dgetrf(matrix)
    if singular or not lapack.dgecon(factors, np.linalg.norm(matrix, 1))[0] > _LEAST_CONDITION:
        return None

    def solve(part: slice) -> Floats:
        return np.asarray(lapack.dgetrs(factors, pivots.copy(), right[:, part])[0])

    return np.hstack(map_threads(solve, slices(len(right), 2 * _ROWS), threads))


def eliminate(steps: list[Step]) -> list[Floats] | None:
    """G for each step but the first, or for a last global one, the map to its coefficients.

    None if they would not fit in memory, or the system is singular.
    """
    terms = steps[0].terms
    size = len(terms.design)
    threads = terms.problem.workers.threads
    if len(steps) * size**2 > _MOST_CELLS:
        return None
    identity = np.eye(size)
    maps = list[Floats]()
    left = identity - terms.term(steps[0].columns, steps[0].apply(identity))
    for step in steps[1:]:
        if step is steps[-1] and step.bandwidth.is_global:  # then its coefficients solve a small system
            seen = terms.global_solver(step.columns) @ left
            system = seen @ terms.design[:, step.columns]
            norms = np.linalg.norm(terms.design[:, step.columns], axis=0)
            least = np.linalg.svd(norms[:, None] * system / norms, compute_uv=False)[-1]
            return [*maps, np.linalg.solve(system, seen).astype(float)] if least > _LEAST_CONDITION else None
        own = terms.term(step.columns, step.apply(identity))
        partial = _solved(identity - own + _product(left, own, threads), left, threads)
        if partial is None:
            return None
        maps.append(partial)
        if step is not steps[-1]:
            left = partial - _product(own, partial, threads)
    return maps


def substitute(steps: list[Step], maps: list[Floats], responses: Floats) -> Floats:
    """Rows × columns × responses, from the last step back to the first."""
    terms = steps[0].terms
    out = np.empty((*terms.design.shape, responses.shape[1]))
    rest = responses
    for step, partial in zip(steps[:0:-1], maps[::-1], strict=True):
        seen = _product(partial, rest, terms.problem.workers.threads)
        out[:, step.columns] = seen if step is steps[-1] and step.bandwidth.is_global else step.apply(seen)
        rest = rest - terms.term(step.columns, out[:, step.columns])
    out[:, steps[0].columns] = steps[0].apply(rest)
    return out
