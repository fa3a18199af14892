"""What an estimator returns.

An `Estimate` holds the coefficients and the fitted values. Its `Inference` holds the hat values and the
standard errors, which some models leave until they are asked for. A `Projection` holds the coefficients at
new places.
"""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.gp.layers import Posterior


@dataclass(frozen=True)
class Inference:
    """What follows from the hat matrix S, which takes the response to the fitted values.

    Attributes:
        trace: The effective number of parameters, mgwrsar's tS. For a mixed model it is not quite the sum
            of `leverage`.
        leverage: The diagonal of S.
        errors: The standard errors, as rows × coefficients.
        hat_matrix: S itself, if the user asked for it.
        term_traces: Each coefficient's part of the trace, in a model with a bandwidth for each.
        probes: The number of random vectors from which all this was estimated, or 0 if it is exact.
    """

    trace: float
    leverage: Floats
    errors: Floats | None = None
    hat_matrix: Floats | None = None
    term_traces: Floats | None = None
    probes: int = 0

    @classmethod
    def undefined(cls, size: int) -> "Inference":
        """Return an inference of NaN, for a fit that has no hat matrix."""
        return cls(np.nan, np.full(size, np.nan))


@dataclass(frozen=True)
class Sweep:
    """One iteration of a multiscale fit: its bandwidths, its SSR, and the stopping rule's value."""

    bandwidths: tuple[Bandwidth, ...]
    ssr: float
    change: float


@dataclass(frozen=True)
class Estimate:
    """A fit at some rows of a problem.

    Attributes:
        rows: The rows that were fitted.
        coefficients: Rows × coefficients. The constant ones are repeated in every row.
        fitted: The fitted means.
        inference: None if it is so costly that it is left until it is asked for.
        isolated: The rows that had too few observations in reach of the kernel.
        aliased: Rows × coefficients: those that a window could not estimate, and which were set to 0.
        separated: The rows of a GLM whose likelihood has no finite maximum.
        converged: Whether every iteration reached its tolerance.
        history: The steps of a multiscale search.
        rough_trace: An estimate of the trace, for warnings that come before the inference.
        confounded: The constant coefficients that the varying ones leave almost no evidence on.
        robust_weights: The factor on each row's weight, in a robust fit.
        theta: The θ of a negative binomial.
        scale_factor: The factor on the scale of a robust fit's residuals.
        link: The linear predictor at which local scoring ended.
        posterior: What an automatic fit needs in order to predict.
    """

    rows: Ints
    coefficients: Floats
    fitted: Floats
    inference: Inference | None
    isolated: Flags
    aliased: Flags
    separated: Flags | None = None
    converged: bool = True
    history: tuple[Sweep, ...] = ()
    rough_trace: float = 0.0
    confounded: Flags | None = None
    robust_weights: Floats | None = None
    theta: float = math.inf
    scale_factor: float = 1.0
    link: Floats | None = None
    posterior: Posterior | None = None

    @property
    def trace(self) -> float:
        """The trace of the hat matrix: exact if the inference has been made, and otherwise rough."""
        return self.rough_trace if self.inference is None else self.inference.trace


@dataclass(frozen=True)
class Projection:
    """Coefficients at new places, and which of those had too few observations in reach, or no optimum."""

    coefficients: Floats
    isolated: Flags
    separated: Flags | None = None


def rows_before(problem: Problem, times: Floats) -> Ints:
    """Return, for each of the times, the number of rows that are not later."""
    return np.searchsorted(np.sort(problem.places[:, 2]), times, side="right")


def scaled_errors(variances: Floats, residuals: Floats, trace: float, aliased: Flags) -> Floats:
    """Return standard errors from variances at unit noise: √(σ²·variance), with σ² = SSR/(n − tS).

    Those of aliased coefficients are NaN.
    """
    freedom = len(residuals) - trace
    noise = residuals @ residuals / freedom if freedom > 1e-8 else np.nan
    return np.where(aliased, np.nan, np.sqrt(noise * np.maximum(variances, 0)))
