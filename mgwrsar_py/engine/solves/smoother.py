"""Local least squares at every target, as a linear operator.

The coefficients at target i are Cᵢy, with Cᵢ = (XᵀWᵢX)⁻¹XᵀWᵢ. Most targets are solved from their weighted
moments, by Cholesky's method. A target for which that would lose too many digits is solved by QR on its own
rows.
"""

from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats, Ints, row_products
from mgwrsar_py.engine.neighbourhood import Neighbourhood, flattened
from mgwrsar_py.engine.small_systems import NEEDS_QR, NEEDS_TAIL, SOLVED
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.solves.parts import ExactPart, MomentPart, SolvedRows
from mgwrsar_py.engine.solves.site_solves import fits_by_site
from mgwrsar_py.engine.sums import FLOORS, Route, Weights
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.engine.tiles.first_use import invert_moments
from mgwrsar_py.engine.tiles.table import Sums
from mgwrsar_py.engine.weights.kernel import Bandwidth

FirstPass = dict[tuple[Bandwidth, int], Sums]
_ISOLATED = -1  # a verdict, beside those of the compiled solver
# A weight this far under a target's smallest moment cannot move even the test for aliasing.
_NEGLIGIBLE = 1e-30
_REMEMBERED_PASSES = 8  # those of one stencil of a search
_CELLS_PER_PASS = 2**24  # 128 MiB of products of the design and the responses


def _invert(basis: Basis, moments: Floats, skipped: Floats, weights: Weights) -> tuple[Floats, Ints, Floats]:
    """Return each target's inverse moments, the verdict on their accuracy, and its smallest
    diagonal moment.
    """
    size = len(moments)
    width = len(basis.live)
    slack = skipped / weights.tolerance
    out = (np.empty((size, width, width)), np.empty(size, np.int64), np.empty(size))

    def invert(part: slice) -> None:
        shared = (basis.transform, basis.rebuild, basis.live)
        invert_moments(moments[part], *shared, slack[part], out[0][part], out[1][part], out[2][part])

    map_threads(invert, slices(size, 1 + 2 * 10**6 // (width**3 + 100)), weights.workers.threads)
    return out


class Smoother:
    """The operators Cᵢ = (XᵀWᵢX)⁻¹XᵀWᵢ, which map a response to the coefficients at target i.

    Each target takes the cheapest route that is accurate for it: moments with the kernel's tail
    cut, moments with more of the tail, or QR. A target with no more positive weights than columns
    is isolated, and takes the unweighted fit. With shrinkage, the prior's moments add to XᵀWᵢX.

    `responses` share the first pass over the pairs; their result is `coefficients`, which like
    the result of `apply` is targets × coefficients × responses. A `memory` keeps that pass, for a
    later smoother of the same basis, targets and responses that differs only in its shrinkage.
    If it `expects_covariance`, that pass also takes the sums for it.
    """

    def __init__(
        self,
        basis: Basis,
        neighbourhood: Neighbourhood,
        bandwidth: Bandwidth,
        responses: Floats,
        leave_out: bool = False,
        memory: FirstPass | None = None,
        expects_covariance: bool = False,
    ) -> None:
        basis = basis.shrunk(bandwidth)
        self.basis = basis
        self.neighbourhood = neighbourhood
        shape = (len(neighbourhood), basis.design.shape[1])
        self.coefficients = np.empty((*shape, responses.shape[1]))
        self.aliased = np.zeros(shape, bool)
        self.isolated = np.zeros(len(neighbourhood), bool)
        self.parts: list[MomentPart | ExactPart] = []
        self.own_response = np.zeros(shape)
        self._responses = responses
        self._squared = basis.products.shape[1] if expects_covariance else 0
        columns = np.hstack([basis.products, row_products(basis.scaled, responses)])
        weights = neighbourhood.weights(bandwidth, leave_out, columns.shape[1])
        if basis.drift is not None:  # slopes magnify the missed tail; a little more spares a second pass
            weights = weights.with_floor(FLOORS[Route.NEAR_TILES] / 1000, weights.route)
        first = None
        if memory is not None:
            key = (bandwidth.unshrunk, basis.needed_rows)
            first = memory.pop(key, None) or weights.sums(columns, basis.needed_rows)
            memory[key] = first
            if len(memory) > np.clip(_CELLS_PER_PASS // first.values.size, 1, _REMEMBERED_PASSES):
                del memory[next(iter(memory))]
        for isolated_weights in self._settle(weights, columns, first):
            self.isolated[isolated_weights.targets] = True
            for sparse in self._settle(flattened(isolated_weights), columns):
                self._add_exact(sparse)

    def _settle(self, weights: Weights, columns: Floats, first: Sums | None = None) -> list[Weights]:
        """Solve every target that has enough rows, taking in more of the kernel's tail as needed.

        Return the isolated ones.
        """
        basis = self.basis
        isolated = []
        needed = basis.needed_rows
        while len(weights):
            moments, skipped, counts, squares = first or weights.sums(columns, needed, self._squared)
            first = None
            if basis.prior is not None:
                moments = moments.copy()
                prior = basis.prior_moments(self.neighbourhood.targets[weights.targets])
                moments[:, : prior.shape[1]] += prior
            solvers, verdicts, smallest = _invert(basis, moments, skipped, weights)
            few = counts < needed
            verdicts[few] = np.where(skipped[few] > 0, NEEDS_TAIL, _ISOLATED)
            floors = _NEGLIGIBLE * smallest
            if not verdicts.any():
                self._add_solved(weights, solvers, moments, floors, squares)
                break
            if weights.route is Route.GAUSS_TRANSFORM:
                verdicts[verdicts != SOLVED] = NEEDS_TAIL
            elif not skipped.any():  # there is no more tail to add
                verdicts[verdicts == NEEDS_TAIL] = NEEDS_QR
            if (keep := verdicts == SOLVED).any():
                kept = None if squares is None else (squares[0].compress(keep, axis=0), squares[1][keep])
                solvers, moments = (array.compress(keep, axis=0) for array in (solvers, moments))
                self._add_solved(weights.subset(keep), solvers, moments, floors[keep], kept)
            if (keep := verdicts == NEEDS_QR).any():
                self._add_exact(weights.subset(keep).with_floor(floors[keep]))
            if (keep := verdicts == _ISOLATED).any():
                isolated.append(weights.subset(keep))
            weights = weights.subset(verdicts == NEEDS_TAIL).deeper()
        return isolated

    def _add_solved(
        self,
        weights: Weights,
        solvers: Floats,
        moments: Floats,
        floors: Floats,
        squares: tuple[Floats, Floats] | None,
    ) -> None:
        """Record the targets that were solved from their moments."""
        basis = self.basis
        targets = weights.targets
        places = self.neighbourhood.targets
        if not floors.all():
            self.aliased[targets] = np.einsum("ikk->ik", solvers)[:, : self.aliased.shape[1]] == 0
        if basis.drift is not None:
            solvers = basis.read_out(solvers, places[targets])
        part = MomentPart(basis, weights, places, solvers, floors, squares)
        self.parts.append(part)
        self.coefficients[targets] = part.finish(moments[:, basis.products.shape[1] :])
        if self.neighbourhood.own is not None and self._weighs_own(weights):
            own = basis.scaled.take(self.neighbourhood.own[targets], axis=0)
            self.own_response[targets] = np.einsum("ikj,ij->ik", solvers, own)

    def _weighs_own(self, weights: Weights) -> bool:
        """Say whether a target gives its own row a weight of 1."""
        space = self.neighbourhood.kernel.space
        return bool(weights.omit[0] < 0 and not (space and space.profile == "kdist"))

    def _solve_by_site(self, weights: Weights) -> Weights:
        """Record the fits that need no QR of their own, and return the other targets."""
        basis = self.basis
        own = self.neighbourhood.own
        if basis.prior is not None or basis.drift is not None:
            return weights
        left = np.ones(len(weights), bool)
        for fits in fits_by_site(weights, basis.columns, self._responses):
            left[fits.rows] = False
            targets = weights.targets[fits.rows]
            self.coefficients[targets] = fits.coefficients
            self.aliased[targets] = fits.aliased
            if own is not None and self._weighs_own(weights):
                turned = basis.columns[own[targets]] @ fits.transform
                self.own_response[targets] = np.einsum("ikj,ij->ik", fits.solvers, turned)
        return weights.subset(left)

    def _add_exact(self, weights: Weights) -> None:
        """Solve those targets by QR, and record them."""

        def record(solved: SolvedRows) -> None:
            targets = solved.rows.targets
            self.coefficients[targets] = solved.apply(self._responses)
            self.aliased[targets] = solved.aliased
            if self.neighbourhood.own is not None:
                self.own_response[targets] = solved.own_response(self.neighbourhood.own)

        part = ExactPart(self.basis, weights, self.neighbourhood.targets)
        self.parts.append(part)
        list(replace(part, weights=self._solve_by_site(weights)).map_solved(record))

    @property
    def leverage(self) -> Floats:
        """The hat values, if the targets are observations. An isolated one counts p/n, as in a global fit."""
        design = self.basis.design
        hat = np.einsum("ik,ik->i", design[self.neighbourhood.own], self.own_response)
        if not self.neighbourhood.kernel.past:
            hat[self.isolated] = (self.basis.needed_rows - 1) / len(design)
        return hat

    def apply(self, responses: Floats) -> Floats:
        """Return the coefficients of other responses, as targets × coefficients × responses."""
        out = np.empty((*self.aliased.shape, responses.shape[1]))
        for batch in slices(responses.shape[1], 1 + _CELLS_PER_PASS // self.basis.scaled.size):
            for part in self.parts:
                out[part.weights.targets, :, batch] = part.apply(responses[:, batch])
        return out

    def transposed(self, values: Floats) -> Floats:
        """Return Σᵢ Cᵢᵀvᵢ for the `values` vᵢ, as observations × responses."""
        return np.sum([part.transposed(values) for part in self.parts], axis=0)

    def covariance(self) -> Floats:
        """Return CᵢCᵢᵀ, the covariance of each target's coefficients for noise of variance 1."""
        out = np.empty((*self.aliased.shape, self.aliased.shape[1]))
        for part in self.parts:
            out[part.weights.targets] = part.covariance()
        return out

    def hat_matrix(self) -> Floats:
        """Return the dense hat matrix, whose rows are xᵢᵀCᵢ. The targets must be observations."""
        design = self.basis.design
        own = design[self.neighbourhood.own]
        out = np.zeros((len(self.neighbourhood), len(design)))

        def write(solved: SolvedRows) -> None:
            targets = solved.rows.targets[solved.rows.row]
            out[targets, solved.rows.sources] = np.einsum("jk,kj->j", own[targets], solved.operator)

        for part in self.parts:
            list(part.exact().map_solved(write))
        return out
