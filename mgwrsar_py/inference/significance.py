"""Two-sided t tests, and their correction for multiple testing."""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.core.estimate import Inference
from mgwrsar_py.core.problem import Problem


def p_values(statistics: Floats, freedom: Floats | float) -> Floats:
    """Return two-sided p values, from Student's t distribution."""
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(freedom, -np.abs(statistics)))


def critical_value(level: Floats | float, freedom: Floats | float) -> Floats:
    """Return the t beyond which, on both sides together, lies the probability `level`."""
    from scipy.special import stdtrit

    return -np.asarray(stdtrit(freedom, level / 2))


def effective_tests(problem: Problem, inference: Inference) -> Floats:
    """Return the number of independent tests that the map of each coefficient amounts to.

    That is its share of the effective parameters (da Silva and Fotheringham 2016; Yu et al. 2020).
    """
    if inference.term_traces is not None:
        return np.maximum(inference.term_traces, 1)
    varying = problem.varying
    constant = len(problem.constant)
    tests = np.ones(len(varying) + constant)
    tests[varying] = np.maximum((inference.trace - constant) / max(len(varying), 1), 1)
    return tests


def discoveries(values: Floats, level: float) -> Flags:
    """Say which of one coefficient's p values pass Benjamini and Hochberg's step-up rule.

    A NaN is not counted as a test.
    """
    ordered = np.sort(values[~np.isnan(values)])
    passed = ordered <= level * np.arange(1, len(ordered) + 1) / max(len(ordered), 1)
    return values <= ordered[passed].max(initial=-1)


def false_discovery_map(values: Floats, level: float, method: str, parameters: Floats) -> Flags:
    """Return which p values of each coefficient are significant at a false discovery rate.

    `BY` divides the level by 1 + ½ + … up to the number of tests. `spatial_BY` sums only up to the
    effective number of parameters.
    """
    out = np.empty(values.shape, bool)
    for k, column in enumerate(values.T):
        tests = int((~np.isnan(column)).sum())
        terms = {"BH": 1, "BY": tests, "spatial_BY": min(round(parameters[k]), tests)}[method]
        out[:, k] = discoveries(column, level / (1 / np.arange(1, max(terms, 1) + 1)).sum())
    return out
