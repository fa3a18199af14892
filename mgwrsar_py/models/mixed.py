"""Local least squares with some coefficients held constant, in two stages.

With S the hat matrix of the varying columns, Q = (I − S)Xc and A = (QᵀQ)⁻¹Qᵀ(I − S):

    constant = A·y        varyingᵢ = Cᵢ(y − Xc·A·y)

OLS has no varying column and GWR no constant one. A lag model adds its instrumented column.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mgwrsar_py.arrays import Floats, Ints, combine
from mgwrsar_py.engine.basis import Basis
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.parts import SolvedRows
from mgwrsar_py.engine.smoother import Smoother
from mgwrsar_py.engine.solves import ALIAS_TOLERANCE
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.estimate import Estimate, Inference, Projection, scaled_errors
from mgwrsar_py.models.instruments import estimation_design
from mgwrsar_py.models.problem import Problem
from mgwrsar_py.models.target_points import Carrier
from mgwrsar_py.weights.kernel import Bandwidth


class MixedModel:
    """The problem, prepared for any bandwidth. With `rows`, only those are fitted."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem, self.constant, self.varying = problem, problem.constant, problem.varying
        self.design = estimation_design(problem)
        self.carries = rows is None and problem.target_rows is not None
        self.hood = problem.neighbourhood(problem.target_rows if rows is None else rows)
        options = problem.options
        ignored = options.quirks.mixed_keeps_own and len(self.constant) > 0
        self.leave_out = options.leave_out and not ignored

    @cached_property
    def basis(self) -> Basis:
        """The varying columns."""
        return self.problem.basis(self.design[:, self.varying])

    def fit(self, bandwidth: Bandwidth, quick: bool = False) -> Estimate:
        """The estimate. `quick` leaves out what a criterion does not need."""
        return MixedFit(self, bandwidth).estimate(quick)

    def project(self, bandwidth: Bandwidth, estimate: Estimate, at: Floats) -> Projection:
        """The local fits at new places."""
        fit, hood = MixedFit(self, bandwidth), self.problem.neighbourhood(at=at)
        return fit.project(self.problem.signal, estimate.coefficients[:, :, None], hood)


class MixedFit:
    """The model at one bandwidth, as a linear map from responses to coefficients."""

    def __init__(self, model: MixedModel, bandwidth: Bandwidth) -> None:
        assert model.hood.own is not None
        self.model, self.bandwidth, self.rows = model, bandwidth, model.hood.own
        self._constant = model.design[:, model.constant]
        self._local = model.design[:, model.varying][self.rows]
        self._smoothers: dict[Neighbourhood, Smoother] = {}

    def _smoother(self, hood: Neighbourhood) -> Smoother:
        """The local fits of y and of the constant columns."""
        if hood not in self._smoothers:
            model = self.model
            responses = np.hstack([model.problem.signal, self._constant])
            self._smoothers[hood] = Smoother(model.basis, hood, self.bandwidth, responses, model.leave_out)
        return self._smoothers[hood]

    @property
    def smoother(self) -> Smoother | None:
        """The local fits at the rows, if any column varies."""
        return self._smoother(self.model.hood) if len(self.model.varying) else None

    @cached_property
    def _first(self) -> Floats:
        if self.smoother is None:
            return np.empty((len(self.rows), 0, 1 + self._constant.shape[1]))
        return self.smoother.coefficients

    @cached_property
    def _second_stage(self) -> tuple[Floats, Floats]:
        """Q and (QᵀQ)⁻¹Qᵀ."""
        left = self._constant[self.rows] - combine(self._local, self._first[:, :, 1:])
        if not left.size:
            return left, left.T
        span, upper = np.linalg.qr(left)
        norms = np.linalg.norm(self._constant[self.rows], axis=0)
        if len(upper) < len(norms) or (np.abs(np.diag(upper)) <= ALIAS_TOLERANCE * norms).any():
            raise MgwrsarError(
                "The constant coefficients cannot be estimated: at this bandwidth the varying terms "
                "reproduce a constant column. Widen H, or change fixed_vars."
            )
        return left, np.linalg.solve(upper, span.T)

    def _local_fits(self, responses: Floats) -> Floats:
        if self.smoother is None:
            return np.empty((len(self.rows), 0, responses.shape[1]))
        return self.smoother.apply(responses)

    def _merge(self, constant: Floats, varying: Floats) -> Floats:
        out = np.empty((len(varying), self.model.design.shape[1], varying.shape[2]))
        out[:, self.model.constant], out[:, self.model.varying] = constant, varying
        return out

    def _both_stages(self, responses: Floats, local: Floats) -> Floats:
        if not len(self.model.constant):
            return local
        constant = self._second_stage[1] @ (responses[self.rows] - combine(self._local, local))
        return self._merge(constant, local - self._first[:, :, 1:] @ constant)

    @cached_property
    def _carrier(self) -> Carrier:
        return Carrier(self.model.problem, self.model.hood, self.bandwidth)

    def _extend(self, values: Floats) -> Floats:
        return self._carrier.extend(values) if self.model.carries else values

    def respond(self, responses: Floats) -> Floats:
        """Rows × coefficients × responses."""
        return self._extend(self._both_stages(responses, self._local_fits(responses)))

    def project(self, responses: Floats, coefficients: Floats, hood: Neighbourhood) -> Projection:
        """The coefficients at new places, given those that `respond` gave."""
        constant = coefficients[0, self.model.constant]
        if not len(self.model.varying):
            nothing = np.empty((len(hood), 0, responses.shape[1]))
            return Projection(self._merge(constant, nothing), np.zeros(len(hood), bool))
        smoother = self._smoother(hood)
        first = smoother.coefficients
        known = np.array_equal(responses, self.model.problem.signal)
        local = first[:, :, :1] if known else smoother.apply(responses)
        return Projection(self._merge(constant, local - first[:, :, 1:] @ constant), smoother.isolated)

    @cached_property
    def _constant_operator(self) -> Floats:
        """Aᵀ."""
        solver = self._second_stage[1].T
        out = np.zeros(self._constant.shape)
        out[self.rows] = solver
        if self.smoother is not None and solver.size:
            out -= self.smoother.transposed(self._local[:, :, None] * solver[:, None, :])
        return out

    def _varying_covariance(self, smoother: Smoother) -> tuple[Floats, Floats]:
        """At unit noise: that of the varying coefficients, and their covariance with the constant."""
        operator, through = self._constant_operator, smoother.coefficients[:, :, 1:]
        if not operator.size:
            return smoother.covariance(), through
        direct = smoother.apply(operator)
        cross = direct - through @ (operator.T @ operator)
        return smoother.covariance() - through @ direct.swapaxes(1, 2) - cross @ through.swapaxes(1, 2), cross

    def prediction_variance(self, hood: Neighbourhood, design: Floats) -> Floats:
        """The variance of the fitted mean at new rows, at unit noise."""
        constant, local = design[:, self.model.constant], design[:, self.model.varying]
        variance: Floats = ((constant @ np.linalg.qr(self._constant_operator)[1].T) ** 2).sum(axis=1)
        if local.shape[1]:
            own, cross = self._varying_covariance(self._smoother(hood))
            variance += np.einsum("ij,ijk,ik->i", local, own, local)
            variance += 2 * np.einsum("ij,ijk,ik->i", local, cross, constant)
        return variance

    def _local_leverage(self) -> Floats:
        """The diagonal of S."""
        smoother, model = self.smoother, self.model
        if smoother is None:
            return np.zeros(len(self.rows))
        if not model.carries:
            return smoother.leverage
        leverage = self._extend(smoother.isolated * smoother.leverage)

        def share(solved: SolvedRows) -> Floats:
            return self._carrier.leverage(solved.rows, solved.operator, model.basis.design)

        for part in smoother.parts:
            if not smoother.isolated[part.weights.targets[0]]:
                leverage = sum(part.exact().map_solved(share), leverage)
        leverage[self.rows] = smoother.leverage
        return leverage

    def _errors(self, estimate: Estimate, trace: float) -> Floats:
        model, smoother = self.model, self.smoother
        residuals = model.problem.response - estimate.fitted
        errors = np.empty(estimate.coefficients.shape)
        if smoother is not None:
            variances = self._extend(np.einsum("ikk->ik", self._varying_covariance(smoother)[0]))
            aliased = estimate.aliased[:, model.varying]
            errors[:, model.varying] = scaled_errors(variances, residuals, trace, aliased)
        if smoother is not None and model.problem.options.quirks.local_errors:
            errors[:, model.varying] = self._extend(_mgwrsar_errors(smoother, model))
            residuals = model.problem.signal[:, 0] - (model.design * estimate.coefficients).sum(axis=1)
        noise = residuals @ residuals / (len(residuals) - len(model.constant))
        errors[:, model.constant] = np.sqrt(noise * (self._second_stage[1] ** 2).sum(axis=1))
        return errors

    def _hat_matrix(self, left: Floats) -> Floats:
        size = self.model.problem.size
        if self.model.carries:
            blocks = (np.eye(size, min(128, size - start), -start) for start in range(0, size, 128))
            return np.hstack([combine(self.model.design, self.respond(block)) for block in blocks])
        matrix = np.zeros((size, size)) if self.smoother is None else self.smoother.hat_matrix()
        for start in range(0, size * bool(left.size), 1024):
            matrix[start : start + 1024] += left[start : start + 1024] @ self._constant_operator.T
        return matrix

    def _inference(self, estimate: Estimate, quick: bool) -> Inference:
        model, options = self.model, self.model.problem.options
        leverage = self._local_leverage()
        trace = float(leverage.sum()) + len(model.constant)
        if quick:
            return Inference(trace, leverage)
        design = model.design
        through = self._extend(self._first[:, :, 1:]) if len(model.constant) else self._first[:, :, 1:]
        left = (
            self._constant - combine(design[:, model.varying], through)
            if through.shape[2]
            else self._constant
        )
        return Inference(
            trace,
            leverage + (left * self._constant_operator).sum(axis=1),
            self._errors(estimate, trace) if options.errors else None,
            self._hat_matrix(left) if options.hat_matrix else None,
        )

    def estimate(self, quick: bool = False) -> Estimate:
        """The fit of the problem's own response."""
        model, problem, smoother = self.model, self.model.problem, self.smoother
        coefficients = self._both_stages(problem.signal, self._first[:, :, :1])[:, :, 0]
        rows = np.arange(problem.size) if model.carries else self.rows
        if model.carries:
            constant, coefficients = coefficients[0, model.constant], self._extend(coefficients)
            coefficients[:, model.constant] = constant
        own = coefficients
        if model.leave_out and smoother is None:
            left, solver = self._second_stage
            shrink = np.maximum(1 - (left * solver.T).sum(axis=1), 1e-12)
            own = own - solver.T * ((problem.signal[:, 0] - left @ own[0]) / shrink)[:, None]
        fitted = np.einsum("ik,ik->i", problem.regressors[rows], own) + problem.offset[rows]
        isolated, aliased = np.zeros(len(rows), bool), np.zeros(coefficients.shape, bool)
        if smoother is not None:
            at = self.rows if model.carries else np.arange(len(rows))
            isolated[at], aliased[at[:, None], model.varying] = smoother.isolated, smoother.aliased
        estimate = Estimate(rows, coefficients, fitted, Inference.undefined(len(rows)), isolated, aliased)
        if not problem.options.leave_out:
            return replace(estimate, inference=self._inference(estimate, quick))
        if quick or not (problem.options.errors or problem.options.hat_matrix):
            return estimate
        full = self._inference(estimate, quick)
        errors = None if full.errors is None else np.full_like(full.errors, np.nan)
        return replace(estimate, inference=Inference(np.nan, full.leverage * np.nan, errors, full.hat_matrix))


def _mgwrsar_errors(smoother: Smoother, model: MixedModel) -> Floats:
    """mgwrsar's `sev`: √(s²·diag (XᵀWX)⁻¹), with weights that sum to 1 and s² = 1 if mixed."""
    signal, columns = model.problem.signal[:, 0], model.basis.columns
    out = np.full(smoother.aliased.shape, np.nan)

    def write(solved: SolvedRows) -> None:
        rows = solved.rows
        weights = rows.weights / rows.total(rows.weights)[rows.row]
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            variances = np.column_stack([rows.total(row**2 / weights) for row in solved.operator])
        if not len(model.constant):
            operator, dropped = rows.solve(columns)
            local = np.column_stack([rows.total(row * signal[rows.sources]) for row in operator])
            misfit = signal[rows.sources] - (columns[rows.sources] * local[rows.row]).sum(axis=1)
            freedom = np.maximum(rows.counts - (~dropped).sum(axis=1), 1)
            variances *= (rows.total(weights * misfit**2) / freedom)[:, None]
        out[rows.targets] = np.where(solved.aliased, np.nan, np.sqrt(variances))

    for part in smoother.parts:
        list(replace(part.exact(), weights=part.weights.with_floor(0.0)).map_solved(write))
    return out
