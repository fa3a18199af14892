"""A least-squares fit at target points only, interpolated to the other rows."""

from functools import cached_property

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints, combine
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.core.interfaces import hat_matrix_by_blocks
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.parts import SolvedRows
from mgwrsar_py.engine.smoother import Smoother
from mgwrsar_py.local.base import Regression
from mgwrsar_py.local.gwr import GwrFit
from mgwrsar_py.local.mixed import MixedFit
from mgwrsar_py.local.target_points import Interpolator
from mgwrsar_py.weights.kernel import Bandwidth


class TargetPointFit(Regression):
    """`inner` fits the targets. Another row takes a mean of their coefficients, and of their variances."""

    def __init__(self, inner: GwrFit | MixedFit, bandwidth: Bandwidth) -> None:
        self.setup = inner.setup
        self._inner = inner
        self._bandwidth = bandwidth

    @cached_property
    def _interpolator(self) -> Interpolator:
        return Interpolator(self.setup.problem, self.setup.neighbourhood, self._bandwidth)

    @property
    def rows(self) -> Ints:
        return np.arange(self.setup.problem.size)

    @property
    def smoother(self) -> Smoother:
        return self._inner.smoother

    def confounded(self) -> Flags | None:
        return self._inner.confounded()

    def at_rows(self, values: Floats) -> Floats:
        return self._interpolator.extend(values)

    def _keeping_constants(self, values: Floats) -> Floats:
        """A mean of equal values would round them."""
        out = self.at_rows(values)
        constant = self.setup.constant
        out[:, constant] = values[0, constant]
        return out

    def coefficients(self) -> Floats:
        return self._keeping_constants(self._inner.coefficients())

    def respond(self, responses: Floats) -> Floats:
        return self._keeping_constants(self._inner.respond(responses))

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        return self._inner.project(responses, coefficients, neighbourhood)

    def variances(self) -> Floats:
        return self._keeping_constants(self._inner.variances())

    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        return self._inner.prediction_variance(neighbourhood, design)

    @cached_property
    def _local_leverage(self) -> Floats:
        smoother = self.smoother
        leverage = self.at_rows(smoother.isolated * smoother.leverage)

        def share(solved: SolvedRows) -> Floats:
            return self._interpolator.leverage(solved.rows, solved.operator, self.setup.basis.design)

        for part in smoother.parts:
            if not smoother.isolated[part.weights.targets[0]]:
                leverage = sum(part.exact().map_solved(share), leverage)
        leverage[self.setup.rows] = smoother.leverage
        return leverage

    def local_leverage(self) -> Floats:
        return self._local_leverage

    def leverage(self) -> Floats:
        inner = self._inner
        setup = self.setup
        if not isinstance(inner, MixedFit):
            return self.local_leverage()
        absorbed = combine(setup.design[:, setup.varying], self.at_rows(inner.absorbed))
        return self.local_leverage() + ((inner.global_columns - absorbed) * inner.constant_operator).sum(
            axis=1
        )

    def hat_matrix(self) -> Floats:
        return hat_matrix_by_blocks(self, self.setup.design)
