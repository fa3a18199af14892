"""Two-sided t tests, and their correction for multiple testing."""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.models.estimate import Inference
from mgwrsar_py.models.problem import Problem


def p_values(statistics: Floats, freedom: float) -> Floats:
    """Two-sided, from Student's t."""
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(freedom, -np.abs(statistics)))


def critical_value(level: float, freedom: float) -> float:
    """The t beyond which, on both sides together, lies the probability `level`."""
    from scipy.special import stdtrit

    return -float(stdtrit(freedom, level / 2))


def effective_tests(problem: Problem, inference: Inference) -> Floats:
    """How many independent tests each coefficient's surface amounts to.

    That is its share of the effective parameters (da Silva and Fotheringham 2016; Yu et al. 2020).
    """
    if inference.term_traces is not None:
        return np.maximum(inference.term_traces, 1)
    varying, constant = problem.varying, len(problem.constant)
    tests = np.ones(len(varying) + constant)
    tests[varying] = np.maximum((inference.trace - constant) / max(len(varying), 1), 1)
    return tests
