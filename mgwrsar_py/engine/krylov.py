"""Solving one linear system, known only by its products, for many right-hand sides."""

from collections.abc import Callable

import numpy as np

from mgwrsar_py.arrays import Floats

Product = Callable[[Floats], Floats]
_BASIS_CELLS = 2**26
_LONGEST_BASIS = 1000


def gmres(product: Product, right: Floats, enough: float, steps: int) -> tuple[Floats, bool]:
    """The solution, and whether its residual fell to `enough`. All columns count as one vector."""
    from scipy.sparse import linalg

    system = linalg.LinearOperator(
        (right.size,) * 2, lambda flat: product(flat.reshape(right.shape)).ravel(), dtype=float
    )
    restart = min(steps, int(np.clip(_BASIS_CELLS // 2 // right.size, 15, 30)))
    solution, failed = linalg.gmres(
        system, right.ravel(), rtol=0, atol=enough, restart=restart, maxiter=-(-steps // restart)
    )
    return solution.reshape(right.shape), not failed


class Deflation:
    """A preconditioner that knows the system's slow directions.

    Restarted GMRES stalls on eigenvalues near zero. One long Arnoldi run finds them, and then the
    system is inverted exactly on that subspace for every later right-hand side.
    """

    def __init__(self, product: Product, start: Floats) -> None:
        longest = int(np.clip(_BASIS_CELLS // len(start), 20, _LONGEST_BASIS))
        basis, upper = np.empty((longest + 1, len(start))), np.zeros((longest + 1, longest))
        basis[0] = start[:, 0] / np.linalg.norm(start)
        # This vector is orthogonal to the columns of `upper`, so 1/‖·‖ is GMRES's relative residual.
        normal = np.ones(longest + 1)
        for size in range(1, longest + 1):
            known, vector = basis[:size], product(basis[size - 1, :, None])[:, 0]
            for _ in range(2):
                shares = known @ vector
                vector = vector - shares @ known
                upper[:size, size - 1] += shares
            upper[size, size - 1] = length = max(float(np.linalg.norm(vector)), 1e-100)
            basis[size] = vector / length
            normal[size] = -(normal[:size] @ upper[:size, size - 1]) / length
            if np.linalg.norm(normal[: size + 1]) > 1e10:
                break
        upper, self._basis = upper[: size + 1, :size], basis[: size + 1]
        inverse = np.linalg.pinv(upper, 1e-13)
        self._correction = np.vstack([inverse, np.zeros(size + 1)]) - upper @ inverse

    def __call__(self, vectors: Floats) -> Floats:
        """The inverse on the subspace's image, and the identity elsewhere."""
        return vectors + self._basis.T @ (self._correction @ (self._basis @ vectors))
