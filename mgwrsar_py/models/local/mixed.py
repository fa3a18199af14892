"""Mixed GWR, in which some coefficients are the same everywhere.

The first stage fits the varying columns locally, to the response y and to each constant column of Xc. The
second regresses what that leaves of y on what it leaves of Xc. Let Cᵢ be the local operator of target i, S
the hat matrix of the varying columns, Q = (I − S)Xc and A = (QᵀQ)⁻¹Qᵀ(I − S). Then:

    constant = A·y        varyingᵢ = Cᵢ(y − Xc·A·y)        the whole hat matrix = S + QA
"""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints, combine
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.small_systems import ALIAS_TOLERANCE
from mgwrsar_py.engine.solves.smoother import Smoother
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.local.base import Regression, Setup
from mgwrsar_py.models.local.gwr import GwrFit

_ABSORBED = (
    "The constant coefficients cannot be estimated: at this bandwidth the varying terms "
    "reproduce a constant column. Widen H, or change fixed_vars."
)
# A constant coefficient is confounded if its variance passes that under OLS by this factor.
_MOST_INFLATION = 50
# A weak pull must still count as holding a column that the windows absorb.
_PULLED_ALIAS_TOLERANCE = 1e-11


@dataclass(frozen=True)
class SecondStage:
    """The least squares of the shared coefficients c, which minimise ‖r − Qc‖² + ‖P(c − c_OLS)‖².

    Here r = (I − S)y. The pull P has no rows, unless the model is shrunk. The solution is
    c = `from_residuals`·r + `from_ols`·c_OLS, and `upper` is the triangular factor of Q stacked on P.
    """

    from_residuals: Floats
    from_ols: Floats
    upper: Floats


def second_stage(unabsorbed: Floats, norms: Floats, pull: Floats | None = None) -> SecondStage:
    """Solve the second stage for Q or for its triangular factor. `norms` are those of the shared columns."""
    tolerance = ALIAS_TOLERANCE if pull is None else _PULLED_ALIAS_TOLERANCE
    pull = np.empty((0, len(norms))) if pull is None else pull
    span, upper = np.linalg.qr(np.vstack([unabsorbed, pull]))
    if len(upper) < len(norms) or not (np.abs(np.diag(upper)) > tolerance * norms).all():
        raise MgwrsarError(_ABSORBED)
    solver = np.linalg.solve(upper, span.T)
    return SecondStage(solver[:, : len(unabsorbed)], solver[:, len(unabsorbed) :] @ pull, upper)


def varying_covariance(absorbed: Floats, direct: Floats, gram: Floats) -> tuple[Floats, Floats]:
    """Return what the second stage adds to the local fits' covariance, and their covariance with c.

    For each target, `absorbed` is CᵢXc and `direct` is CᵢAᵀ. `gram` is AAᵀ. The noise has variance 1.
    """
    cross = direct - absorbed @ gram
    return -absorbed @ direct.swapaxes(1, 2) - cross @ absorbed.swapaxes(1, 2), cross


class MixedFit(Regression):
    """The model at one bandwidth. The second stage estimates the `shared` columns."""

    def __init__(self, setup: Setup, bandwidth: Bandwidth) -> None:
        self.setup = setup
        self.global_columns = setup.design[:, self.shared]
        self._local_columns = setup.design[:, setup.varying][setup.rows]
        self._gwr = GwrFit(setup, bandwidth, self.global_columns)

    @property
    def shared(self) -> Ints:
        """The columns with one coefficient for all rows."""
        return self.setup.constant

    @property
    def smoother(self) -> Smoother:
        return self._gwr.smoother

    def expect_variances(self) -> None:
        self._gwr.expect_variances()

    @property
    def absorbed(self) -> Floats:
        """The local fit of each constant column, CᵢXc, as targets × varying × constant columns."""
        return self.smoother.coefficients[:, :, 1:]

    @cached_property
    def _unabsorbed(self) -> Floats:
        """What the local fits leave of the constant columns: Q = (I − S)Xc."""
        return self.global_columns[self.rows] - combine(self._local_columns, self.absorbed)

    def _pull(self) -> Floats | None:
        """Return the pull P of `SecondStage`. Only a shrunk model has one."""
        return None

    @cached_property
    def _stage(self) -> SecondStage:
        norms = np.linalg.norm(self.global_columns[self.rows], axis=0)
        return second_stage(self._unabsorbed, norms, self._pull())

    @property
    def _solver(self) -> Floats:
        """The matrix (QᵀQ)⁻¹Qᵀ of the second stage."""
        return self._stage.from_residuals

    @cached_property
    def constant_operator(self) -> Floats:
        """The transpose of A, the matrix that takes a response to the constant coefficients."""
        out = np.zeros(self.global_columns.shape)
        out[self.rows] = self._solver.T
        return out - self.smoother.transposed(self._local_columns[:, :, None] * self._solver.T[:, None, :])

    def _merge(self, constant: Floats, varying: Floats) -> Floats:
        """Return the constant and the varying coefficients in one array, in the order of the design."""
        out = np.zeros((len(varying), self.setup.design.shape[1], varying.shape[2]))
        out[:, self.shared] = constant
        out[:, self.setup.varying] += varying
        return out

    def _shared_fit(self, responses: Floats, local: Floats) -> Floats:
        """Return the constant coefficients A·responses, given the responses' local fits."""
        return self._solver @ (responses[self.rows] - combine(self._local_columns, local))

    def _shared_in(self, responses: Floats, coefficients: Floats) -> Floats:
        """Return the constant coefficients A·responses, given all the responses' coefficients."""
        return coefficients[0, self.shared]

    def _second_stage(self, responses: Floats, local: Floats) -> Floats:
        """Return all the coefficients of the responses, given their local fits of the first stage."""
        constant = self._shared_fit(responses, local)
        return self._merge(constant, local - self.absorbed @ constant)

    def coefficients(self) -> Floats:
        return self._second_stage(self.setup.problem.signal, self.smoother.coefficients[:, :, :1])[:, :, 0]

    def respond(self, responses: Floats) -> Floats:
        return self._second_stage(responses, self._gwr.respond(responses))

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        constant = self._shared_in(responses, coefficients)
        local = self._gwr.project(responses, coefficients, neighbourhood)
        varying = local.coefficients - self._gwr.at(neighbourhood).coefficients[:, :, 1:] @ constant
        return Projection(self._merge(constant, varying), local.isolated)

    def _varying_covariance(self, smoother: Smoother) -> tuple[Floats, Floats]:
        """Return the covariance of the varying coefficients, and their covariance with the constant ones."""
        operator = self.constant_operator
        absorbed = smoother.coefficients[:, :, 1:]
        added, cross = varying_covariance(absorbed, smoother.apply(operator), operator.T @ operator)
        return smoother.covariance() + added, cross

    def variances(self) -> Floats:
        """Return the coefficients' variances at unit noise. As in R, the constant ones are diag (QᵀQ)⁻¹."""
        varying = np.einsum("ikk->ik", self._varying_covariance(self.smoother)[0])
        return self._merge((self._solver**2).sum(axis=1, keepdims=True), varying[:, :, None])[:, :, 0]

    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        constant = design[:, self.shared]
        local = design[:, self.setup.varying]
        own, cross = self._varying_covariance(self._gwr.at(neighbourhood))
        variance: Floats = ((constant @ np.linalg.qr(self.constant_operator)[1].T) ** 2).sum(axis=1)
        variance += np.einsum("ij,ijk,ik->i", local, own, local)
        return variance + 2 * np.einsum("ij,ijk,ik->i", local, cross, constant)

    def confounded(self) -> Flags:
        """Say which constant coefficients have a far larger variance than they have under OLS."""
        setup = self.setup
        norms = np.linalg.norm(self.setup.design, axis=0)
        globally = (np.linalg.pinv(setup.design[self.rows] / norms) ** 2).sum(axis=1) / norms**2
        out = np.zeros(setup.design.shape[1], bool)
        out[self.shared] = (self._solver**2).sum(axis=1) > _MOST_INFLATION * globally[self.shared]
        out[setup.varying] = False
        return out

    def leverage(self) -> Floats:
        return self.smoother.leverage + (self._unabsorbed * self.constant_operator[self.rows]).sum(axis=1)

    def hat_matrix(self) -> Floats:
        matrix = self.smoother.hat_matrix()
        for part in slices(len(matrix), 1024):
            matrix[part] += self._unabsorbed[part] @ self.constant_operator.T
        return matrix
