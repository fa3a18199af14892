"""Solving one linear system, known only by its products, for many right-hand sides.

The method is GMRES. It serves the backfitting equations, whose plain iteration is slow when predictors are
correlated.
"""

from collections.abc import Callable

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.threads import map_threads, slices

Product = Callable[[Floats], Floats]
_BASIS_CELLS = 2**26  # 512 MiB of doubles
_LONGEST_BASIS = 1000  # orthogonalising grows with its square
_LEAST_DEPTH = 24  # products; a wide but shallow basis misses the slowest directions
# The relative residual that ends a basis. A block learns much that its first column does not need.
_SOLVED_ALONE = 1e-10
_SOLVED_IN_BLOCK = 1e-6
_LONGEST_CYCLE = 80  # products between two restarts of GMRES
_USUAL_STEPS = 15  # the basis has room for these at first, and grows if more are needed
_CANCELLED = 0.01  # a vector that keeps less of its length has lost digits
_ENTRIES_PER_TASK = 8192  # fixed, so that the number of threads cannot change a sum


def _gmres_cycle(product: Product, residual: Floats, enough: float, steps: int) -> tuple[Floats, Floats]:
    """Return the best solution in a Krylov space of up to `steps` dimensions, and its residual."""
    basis = np.empty((min(steps, _USUAL_STEPS) + 1, residual.size))
    hessenberg = np.zeros((steps + 1, steps))
    target = np.zeros(steps + 1)
    target[0] = np.linalg.norm(residual)
    basis[0] = residual.ravel() / target[0]
    normal = np.ones(1)
    for size in range(1, steps + 1):
        vector = product(basis[size - 1].reshape(residual.shape)).ravel()
        before = np.linalg.norm(vector)
        for _ in range(2):  # Gram-Schmidt, and again if it cancelled most of the vector
            shares = basis[:size] @ vector
            vector = vector - shares @ basis[:size]
            hessenberg[:size, size - 1] += shares
            length = np.linalg.norm(vector)
            if length > _CANCELLED * before:
                break
        hessenberg[size, size - 1] = length
        if size == len(basis):
            basis.resize((min(2 * size, steps + 1), residual.size), refcheck=False)
        basis[size] = vector / (length or 1)
        # This unit vector is orthogonal to the columns so far, so its first entry is the relative residual.
        normal = np.append(length * normal, -normal @ hessenberg[:size, size - 1])
        normal /= np.linalg.norm(normal) or 1
        if abs(normal[0]) * target[0] <= enough:
            break
    weights = np.linalg.lstsq(hessenberg[: size + 1, :size], target[: size + 1], rcond=1e-15)[0]
    left = target[: size + 1] - hessenberg[: size + 1, :size] @ weights
    solution = weights @ basis[:size]
    new_residual = left @ basis[: size + 1]
    return solution.reshape(residual.shape), new_residual.reshape(residual.shape)


def gmres(product: Product, right: Floats, enough: float, steps: int) -> tuple[Floats, bool]:
    """Return the solution, and whether its residual fell to `enough`. All columns count as one vector.

    SciPy's GMRES orthogonalises against one vector at a time, which here costs more than the products.
    """
    restart = min(steps, int(np.clip(_BASIS_CELLS // 2 // right.size, 15, _LONGEST_CYCLE)))
    solution = np.zeros(right.shape)
    residual = right
    for _ in range(-(-steps // restart)):
        if np.linalg.norm(residual) <= enough:
            break
        change, residual = _gmres_cycle(product, residual, enough, restart)
        solution += change
    return solution, bool(np.linalg.norm(residual) <= enough)


class Deflation:
    """A preconditioner that knows the system's slow directions.

    Restarted GMRES stalls on eigenvalues near zero. One long Arnoldi run finds them, and then the
    system is inverted exactly on that subspace for every later right-hand side. The run takes all
    columns of `start` at once, which pays where a product of many costs little more than of one.
    """

    def __init__(self, product: Product, start: Floats, threads: int) -> None:
        length, width = start.shape
        self._parts = slices(length, _ENTRIES_PER_TASK)
        self._threads = threads
        longest = self._longest(length) // width * width
        basis = np.empty((longest + width, length))
        upper = np.zeros((longest + width, longest))
        basis[:width] = np.linalg.qr(start)[0].T
        # These columns are orthogonal to those of `upper`, so their first row is GMRES's relative residual.
        normals = np.eye(width)
        for size in range(width, longest + 1, width):
            last = slice(size - width, size)
            new = slice(size, size + width)
            block = product(np.ascontiguousarray(basis[last].T))
            sizes = np.eye(width)
            for _ in range(2):
                shares = self._shares(basis[:size], block)
                upper[:size, last] += shares @ sizes
                block, factor = _orthonormal(self._plus(block, basis[:size], -shares))
                sizes = factor @ sizes
            basis[new] = block.T
            upper[new, last] = sizes
            mix = np.linalg.qr(np.vstack([normals.T @ upper[:size, last], sizes]), "complete")[0][:, width:]
            normals = np.vstack([normals @ mix[:width], mix[width:]])
            self.residual = float(np.linalg.norm(normals[0]))
            if self.residual < (_SOLVED_ALONE if width == 1 else _SOLVED_IN_BLOCK):
                break
        upper = upper[: size + width, :size]
        self._basis = basis[: size + width]
        inverse = np.linalg.pinv(upper, 1e-13)
        self._correction = np.vstack([inverse, np.zeros((width, size + width))]) - upper @ inverse

    @staticmethod
    def _longest(length: int) -> int:
        return int(np.clip(_BASIS_CELLS // length, 20, _LONGEST_BASIS))

    @classmethod
    def widest_start(cls, length: int) -> int:
        """Return the greatest number of columns to start from, in a system with that many unknowns."""
        return max(cls._longest(length) // _LEAST_DEPTH, 1)

    def _shares(self, basis: Floats, vectors: Floats) -> Floats:
        """Return basis·vectors: the component of each vector along each row of the basis."""
        shares = map_threads(lambda part: basis[:, part] @ vectors[part], self._parts, self._threads)
        return np.sum(shares, axis=0)

    def _plus(self, vectors: Floats, basis: Floats, shares: Floats) -> Floats:
        """Return vectors + basisᵀ·shares."""
        return np.vstack(
            map_threads(lambda part: vectors[part] + basis[:, part].T @ shares, self._parts, self._threads)
        )

    def __call__(self, vectors: Floats) -> Floats:
        """Apply the system's inverse to the part of the vectors that the subspace accounts for, and leave the
        rest as it is.
        """
        return self._plus(vectors, self._basis, self._correction @ self._shares(self._basis, vectors))


def _orthonormal(block: Floats) -> tuple[Floats, Floats]:
    """Return Q and R with QR = `block`, from the eigenvectors of its Gram matrix.

    That is fast but loses digits, which a second call on Q restores.
    """
    squares, axes = np.linalg.eigh(block.T @ block)
    lengths = np.sqrt(np.maximum(squares, max(1e-14 * squares[-1], 1e-200)))
    return block @ (axes / lengths), (axes * lengths).T
