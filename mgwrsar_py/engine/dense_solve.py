"""A square system with as many right-hand sides as rows, by LU in blocks of columns.

LAPACK on one thread takes twice as long, and on several its last bits follow their number.
"""

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.banded import COLUMNS, Banded
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.lanes import padded

_TRIALS = 4  # random right-hand sides, which estimate the condition within a factor of a few


def _replace_rows(block: Floats, rows: slice, factor: Banded) -> None:
    """Multiply those rows of a padded block by `factor`, in place."""
    old = block[rows].copy()
    block[rows] = 0
    factor.add_to(block[rows], old)


class _Panel:
    """One step of the factorisation: the elimination of the columns `own` from the rows below them."""

    def __init__(self, block: Floats, own: slice) -> None:
        from scipy.linalg import lapack

        self._own = own
        width = own.stop - own.start
        factors, pivots, failure = lapack.dgetrf(block[own.start :, :width])
        self.is_singular = bool(failure)
        order = np.arange(len(factors))
        for row in np.flatnonzero(pivots != order[:width]):
            order[[row, pivots[row]]] = order[[pivots[row], row]]
        self._moved: Ints = own.start + np.flatnonzero(order != np.arange(len(order)))
        self._taken: Ints = own.start + order[self._moved - own.start]
        lower = np.tril(lapack.dtrtri(factors[:width], lower=1, unitdiag=1)[0], -1) + np.eye(width)
        self._lower_inverse = Banded(lower)
        self._upper_inverse = Banded(np.triu(lapack.dtrtri(factors[:width])[0]))
        self._below = Banded(-factors[width:])
        self._above = Banded(-block[: own.start, :width])

    def forward(self, block: Floats) -> None:
        """Swap the rows of a later block, and eliminate."""
        block[self._moved] = block[self._taken]
        _replace_rows(block, self._own, self._lower_inverse)
        self._below.add_to(block[self._own.stop :], block[self._own])

    def backward(self, block: Floats) -> None:
        """Solve for the panel's unknowns, and take them from the rows above."""
        _replace_rows(block, self._own, self._upper_inverse)
        self._above.add_to(block[: self._own.start], block[self._own])


def _factorise(matrix: Floats, threads: int) -> list[_Panel] | None:
    parts = slices(len(matrix), COLUMNS)
    blocks = map_threads(lambda part: padded(matrix[:, part]), parts, threads)
    panels = [_Panel(blocks[0], parts[0])]
    for following in range(1, len(parts)):

        def update(number: int, panel: _Panel = panels[-1], following: int = following) -> None:
            panel.forward(blocks[number])
            if number == following:  # the next panel is factorised while other threads go on updating
                panels.append(_Panel(blocks[number], parts[number]))

        if panels[-1].is_singular:
            return None
        map_threads(update, range(following, len(parts)), threads)
    return None if panels[-1].is_singular else panels


def solve_if_conditioned(matrix: Floats, right: Floats, worst: float, threads: int) -> Floats | None:
    """matrix⁻¹·right, or None if the condition number passes `worst`."""
    panels = _factorise(matrix, threads)
    if panels is None:
        return None

    def solved(columns: Floats) -> Floats:
        block = padded(columns)
        for panel in panels:
            panel.forward(block)
        for panel in reversed(panels):
            panel.backward(block)
        return block[:, : columns.shape[1]]

    trials = np.random.default_rng(0).normal(size=(len(matrix), _TRIALS))
    with np.errstate(over="ignore", invalid="ignore"):
        condition = np.linalg.norm(matrix @ trials) / np.linalg.norm(trials) * np.linalg.norm(solved(trials))
    if not condition < worst:
        return None
    out = np.empty(right.shape)

    def solve(part: slice) -> None:
        out[:, part] = solved(right[:, part])

    map_threads(solve, slices(right.shape[1], COLUMNS), threads)
    return out
