"""The methods that an estimator must have.

The search, the prediction, the summary, the plots and the saving of a model are written against these
interfaces, so they serve any estimator that meets them.
"""

from typing import Protocol, runtime_checkable

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.core.estimate import Estimate, Inference, Projection
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.threads import slices


class Estimator(Protocol):
    """Fits a problem under any plan.

    It is built from the problem and, in a search of large data, a sample of rows to fit.
    """

    neighbourhood: Neighbourhood

    def fit(self, plan: Plan, quick: bool = False) -> Estimate:
        """Return the estimate under the plan.

        With `quick`, it may leave out what a search's criterion does not need.
        """

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """Return the coefficients at the new places `at`."""


class LinearFit(Protocol):
    """A fit that is linear in the response. Arrays are rows × coefficients × responses."""

    def respond(self, responses: Floats) -> Floats:
        """Return the coefficients that each response gives at the observations."""

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        """Return the coefficients at new places, given the responses and their coefficients at the
        observations.
        """


@runtime_checkable
class LinearEstimator(Estimator, Protocol):
    """An estimator whose fit is linear in the response, so that intervals and tests can fit other responses
    with it.
    """

    def operator(self, plan: Plan, tolerance: float) -> LinearFit:
        """Return the fit as a linear map, which is solved to that relative `tolerance`."""


@runtime_checkable
class LateInference(Protocol):
    """An estimator whose `fit` leaves the inference out, since it costs more than the fit."""

    def inference(self, plan: Plan, estimate: Estimate) -> Inference:
        """Return the hat values and the standard errors of an estimate."""


@runtime_checkable
class KnowsItsVariance(Protocol):
    """A linear fit that needs no probes for the variance of a prediction."""

    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        """Return the variance of the fitted mean at new rows, for noise of variance 1."""


def hat_matrix_by_blocks(fit: LinearFit, design: Floats) -> Floats:
    """Return the hat matrix.

    Its columns are the fitted values of the unit vectors, which are fitted in blocks.
    """
    size = len(design)
    blocks = (np.eye(size, part.stop - part.start, -part.start) for part in slices(size, 256))
    return np.hstack([combine(design, fit.respond(block)) for block in blocks])
