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
    """What follows from the hat matrix. `probes` is 0 when all of it is exact.

    `trace` is mgwrsar's tS, which for a mixed model is not quite the sum of `leverage`.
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
    """A fit at `rows` of the problem. `coefficients` has every column, the constant ones repeated.

    `inference` is None where it is costly enough to be left until it is asked for;
    `rough_trace` then stands in for its trace in warnings. `theta` is the negative binomial's, and
    `scale_factor` the factor on the scale of a robust fit. Local scoring ended at the predictor `link`.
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
    """How many rows are not later than each time."""
    return np.searchsorted(np.sort(problem.places[:, 2]), times, side="right")


def scaled_errors(variances: Floats, residuals: Floats, trace: float, aliased: Flags) -> Floats:
    """√(σ²·variance) with σ² = SSR/(n − tS); NaN for aliased coefficients."""
    freedom = len(residuals) - trace
    noise = residuals @ residuals / freedom if freedom > 1e-8 else np.nan
    return np.where(aliased, np.nan, np.sqrt(noise * np.maximum(variances, 0)))
