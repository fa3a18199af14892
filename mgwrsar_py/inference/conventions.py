"""The figures that GWmodel and spgwr define otherwise than mgwrsar, for `control["compat"]`.

Both take the residual degrees of freedom as n − 2·tr S + tr SᵀS, where mgwrsar takes n − tr S. GWmodel
divides by that for the variance of the noise, while spgwr's standard errors are ours. Their information
criteria are in `core/criteria.py`.
"""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.sums import Weights
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.prediction import mean_variance
from mgwrsar_py.record import Record, kept_with_record

GWMODEL = "GWmodel-2.3"


@kept_with_record
def residual_freedom(record: Record) -> float:
    """Return the `edf` of a fit, by its convention."""
    if not record.problem.options.convention or record.problem.options.leave_out:
        return record.freedom
    linear = record.linearised
    problem = linear.problem
    # Row i of S has the squared length of the weights that the prediction at row i puts on the responses.
    with serial_blas():
        squares = mean_variance(
            problem, record.plan, linear.estimate, problem.places, problem.design, Method()
        )
    return record.counted - 2 * float(record.inference.leverage.sum()) + float(squares.sum())


def noise_factor(record: Record) -> float:
    """Return the convention's variance of the noise, over ours."""
    problem = record.problem
    is_basic = problem.options.family == "gaussian" and not record.is_multiscale and not len(problem.constant)
    if problem.options.convention == GWMODEL and is_basic:
        return record.freedom / residual_freedom(record)
    return 1.0


def parameters_used(record: Record) -> float:
    """Return the effective number of parameters that the adjusted R² allows for."""
    if not record.problem.options.convention:
        return record.inference.trace
    return record.counted - residual_freedom(record)


def local_r2_of_gwmodel(record: Record, weights: Weights) -> Floats:
    """Return GWmodel's local R². It measures the response from its global mean.

    A row j counts for row i by the weight that i has in the window of j, which is the other way round from
    the fit. That matters if the kernel is adaptive.
    """
    squares = np.column_stack([record.residuals, record.response - record.response.mean()]) ** 2
    misfit, total = weights.spread(squares[weights.targets]).T
    return 1 - misfit / total
