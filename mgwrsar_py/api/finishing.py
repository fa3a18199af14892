"""The first and the last step of every fitting function."""

import functools
import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar, cast

from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.core.tweedie import most_likely_power
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import held_warnings, noted_warnings, noting_warnings
from mgwrsar_py.fields.listed import Listed
from mgwrsar_py.grids.as_table import cells_of
from mgwrsar_py.inputs.calls import Call, call_of
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.table import is_grid
from mgwrsar_py.progress import verbose
from mgwrsar_py.record import Record
from mgwrsar_py.report.cautions import give_cautions
from mgwrsar_py.result import Result

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def _holding(found: Any, call: Call | None) -> Any:
    """Return a fit, or a search with its best fit, that holds the call which made it."""
    if isinstance(found, Listed):
        return replace(cast(Any, found), best_model=_holding(found["best_model"], call))
    if not isinstance(found, Result):  # a fit on a Dask DataFrame is never made again
        return found
    record = found._record
    return Result(replace(record, context=replace(record.context, call=call)))


def _with_cells_as_rows(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of a call whose data is a grid, with a table of its cells in its place."""
    control = arguments.get("control")
    settings = [*arguments.values(), *(control.values() if isinstance(control, Mapping) else ())]
    names = [value for value in settings if isinstance(value, str)]
    table, coords = cells_of(arguments["data"], str(arguments.get("formula")), arguments.get("coords"), names)
    return arguments | {"data": table, "coords": coords}


def _with_its_power(function: Callable[..., Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments with Tweedie's power in their `control`, if it is needed and was not given.

    The fitted means hardly depend on the power. So one fit at 1.5 gives the means at which it is estimated.
    """
    control = arguments.get("control")
    if not isinstance(control, Mapping) or control.get("power") is not None:
        return arguments
    if not (isinstance(control.get("family"), str) and control["family"] == "tweedie"):
        return arguments
    with held_warnings():
        first = function(**arguments)
    record = getattr(first, "best_model", first)._record
    power = most_likely_power(record.response, record.estimate.fitted, record.weights)
    return arguments | {"control": {**control, "power": power}}


def fitting_function(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Decorate a public fitting function.

    It then takes a grid as its data, explains unknown keywords, notes its warnings for the report, leaves
    the threads to our own loops, and tells of its progress if one of its `control` dicts asks for
    `verbose`. Its result holds the call, which `cross_predict` makes again in each fold.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def running(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
        given = dict(signature.bind(*positional, **named).arguments)
        controls = [value for name, value in given.items() if name.startswith("control")]
        is_verbose = any(
            isinstance(control, Mapping) and control.get("verbose") is True for control in controls
        )
        with noting_warnings(), serial_blas(), verbose(is_verbose):
            arguments = _with_cells_as_rows(given) if is_grid(given.get("data")) else given
            found = cast(Any, function)(**_with_its_power(function, arguments))
        return cast(Returned, _holding(found, call_of(public, given)))

    public = hinted(running)
    return public


def finish(problem: Problem, context: Context, plan: Plan, estimate: Estimate, started: float) -> Result:
    """Wrap an estimate as a result, and warn of what is doubtful in it."""
    seconds = time.perf_counter() - started
    record = Record(problem.detached(), context, plan, estimate, seconds, noted_warnings())
    give_cautions(record)
    return Result(record)
