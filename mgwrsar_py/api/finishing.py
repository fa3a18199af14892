"""The first and the last step of every fitting function."""

import functools
import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar

from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import noted_warnings, noting_warnings
from mgwrsar_py.inputs.calls import call_of
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.progress import verbose
from mgwrsar_py.record import Record
from mgwrsar_py.report.cautions import give_cautions
from mgwrsar_py.result import Result

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def fitting_function(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Decorate a public fitting function.

    It then explains unknown keywords, notes its warnings for the report, leaves the threads to our own
    loops, and tells of its progress if one of its `control` dicts asks for `verbose`.
    """
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def running(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
        given = dict(zip(names, positional, strict=False)) | named
        controls = [value for name, value in given.items() if name.startswith("control")]
        is_verbose = any(
            isinstance(control, Mapping) and control.get("verbose") is True for control in controls
        )
        with noting_warnings(), serial_blas(), verbose(is_verbose):
            return function(*positional, **named)

    return hinted(running)


class RunningCall:
    """A call of a fitting function that has begun. The function passes itself and its `locals()`."""

    def __init__(self, function: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
        self._function = function
        self._arguments = dict(arguments)
        self._started = time.perf_counter()

    def finish(self, problem: Problem, context: Context, plan: Plan, estimate: Estimate) -> Result:
        """Wrap an estimate as a result, and warn of what is doubtful in it."""
        context = replace(context, call=call_of(self._function, self._arguments))
        seconds = time.perf_counter() - self._started
        record = Record(problem.detached(), context, plan, estimate, seconds, noted_warnings())
        give_cautions(record)
        return Result(record)
