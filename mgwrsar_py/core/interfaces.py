"""What an estimator must offer, for search, prediction, summary, plots and saving to follow."""

from typing import Protocol, runtime_checkable

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.core.estimate import Estimate, Inference, Projection
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.threads import slices


class Estimator(Protocol):
    """Built from a problem and, in a search of large data, the sample of rows to fit."""

    neighbourhood: Neighbourhood

    def fit(self, plan: Plan, quick: bool = False) -> Estimate:
        """The estimate. `quick` may leave out what a criterion does not need."""

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """The coefficients at new places."""


class LinearFit(Protocol):
    """A fit that is linear in the response. Arrays are rows × coefficients × responses."""

    def respond(self, responses: Floats) -> Floats:
        """The coefficients at the observations."""

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        """The coefficients at new places, given those at the observations."""


@runtime_checkable
class LinearEstimator(Estimator, Protocol):
    """An estimator that intervals and tests can push other responses through."""

    def operator(self, plan: Plan, tolerance: float) -> LinearFit:
        """The fit as a linear map, solved to that relative `tolerance`."""


@runtime_checkable
class LateInference(Protocol):
    """An estimator whose `fit` leaves the inference out, since it costs more than the fit."""

    def inference(self, plan: Plan, estimate: Estimate) -> Inference:
        """Hat values and standard errors."""


@runtime_checkable
class KnowsItsVariance(Protocol):
    """A linear fit that needs no probes for the variance of a prediction."""

    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        """The variance of the fitted mean at new rows, at unit noise."""


def hat_matrix_by_blocks(fit: LinearFit, design: Floats) -> Floats:
    """The hat matrix, from the fit of each unit vector."""
    size = len(design)
    blocks = (np.eye(size, part.stop - part.start, -part.start) for part in slices(size, 256))
    return np.hstack([combine(design, fit.respond(block)) for block in blocks])
