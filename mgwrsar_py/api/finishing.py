"""The last step of every fitting function."""

import time
from dataclasses import replace

from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.errors import noted_warnings
from mgwrsar_py.inputs.calls import current_call
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.results.record import Record
from mgwrsar_py.results.reporting.cautions import give_cautions
from mgwrsar_py.results.result import Result


def finish(problem: Problem, context: Context, plan: Plan, estimate: Estimate, started: float) -> Result:
    """Wrap an estimate as a result, and warn of what is doubtful in it."""
    context = replace(context, call=current_call())
    record = Record(
        problem.detached(), context, plan, estimate, time.perf_counter() - started, noted_warnings()
    )
    give_cautions(record)
    return Result(record)
