"""The global model that a local one is compared with."""

from dataclasses import replace

import numpy as np

from mgwrsar_py.core.problem import Options, Plan
from mgwrsar_py.fitting.fitting import fit
from mgwrsar_py.results.record import Record
from mgwrsar_py.weights.kernel import Bandwidth


def global_model(record: Record) -> Record:
    """The same rows, family, weights, effects, lag and kind of errors, with every coefficient constant.

    An automatic fit's model of the noise is its own, or the global model would not be the OLS of its name.
    """
    problem = record.problem
    rows = record.estimate.rows
    own = record.problem.options
    if not len(problem.varying) and not record.is_multiscale and not own.leave_out:
        return record
    options = Options(
        model="OLS" if problem.lag is None else "SAR",
        errors=True,
        family=own.family,
        noise=own.noise,
        effects=own.effects,
        robust=own.robust,
    )
    problem = replace(
        problem.on_rows(np.isin(np.arange(problem.size), rows)),
        constant=np.arange(len(record.context.names)),
        kernel=replace(problem.kernel, neighbours=None, past=False),
        options=options,
        target_rows=None,
        precision=None,
        noise_variances=None,
    )
    context = replace(record.context, index=record.index, shapes=None)
    plan = Plan((Bandwidth(),))
    return Record(problem, context, plan, fit(problem, plan))
