"""Make a call of ours with the choices that R made, so that it must give R's numbers.

A ported script searches for itself, which keeps it right on new data. Its proof holds R's choices fixed
instead. They are a call's `settings`, a dict with any of these keys:

- `H`: the bandwidths where R's search ended.
- `multiscale`: the fields of an `RFit`.
- `coords`, `Z` and `newdata_coords`: the places after R's jitter.
- `fixed_kernel`: the `NN` of a prediction in which R forgot that the kernel is adaptive.
- `HF`: the bandwidths where GWmodel's multiscale search ended.
- `isgcv`: R's search was scored by cross-validation, so its model is made that way.
- `gwmodel_times` and `numbered_from`: how GWmodel misread the times, as `packages/time_faults.py` describes.

The tests that `port` writes call `run_script_as_in_r`, so it and those keys must stay as they are.
"""

import ast
import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py import MGWRSAR, Result, SearchResult
from mgwrsar_py.models import fitting
from r_compat.multiscale import RFit, at_bandwidths_of_r, by_steps_of_r
from r_compat.porting.packages.time_faults import numbered, with_misread_times


def _without_adapting(model: Result, neighbours: int) -> Result:
    """Return the model with its adaptive bandwidth taken for a distance, as R's `predict-
    control` fault does.
    """
    record = model._record
    kernel = record.problem.kernel
    fixed: dict[str, Any] = {name: replace(axis, adaptive=False) for name, axis in kernel.axes.items()}
    kernel = replace(kernel, neighbours=neighbours, **fixed)
    return Result(replace(record, problem=replace(record.problem, kernel=kernel)))


def _with_ties_parted(model: Any, settings: dict[str, Any]) -> Any:
    """Return the model refitted so that R's jitter decides which of two tied rows is the last of `NN`."""
    is_jittered = "coords" in settings or "Z" in settings
    if not (is_jittered and isinstance(model, Result) and model._record.problem.kernel.neighbours):
        return model
    record = model._record
    problem = replace(record.problem, kernel=replace(record.problem.kernel, parts_ties=True))
    return Result(replace(record, problem=problem, estimate=fitting.fit(problem, record.plan)))


def _search_ending_at(settings: dict[str, Any], arguments: dict[str, Any]) -> SearchResult:
    """Return the outcome that a search would have had if it had ended where R's did."""
    sizes = settings["H"]
    taken = inspect.signature(MGWRSAR).parameters
    model = MGWRSAR(H=sizes, **{key: value for key, value in arguments.items() if key in taken})
    model = _with_ties_parted(model, settings)
    return SearchResult(model, sizes[0] if len(sizes) == 1 else np.array(sizes), np.nan, pd.DataFrame(), "")


def call_as_in_r(
    function: Callable[..., Any], arguments: dict[str, Any], settings: dict[str, Any], compat: str | None
) -> Any:
    """Call `function` under R's `settings`. With `compat`, R's faults are copied too."""
    arguments = arguments | {
        key: np.array(settings[key]) for key in ("coords", "newdata_coords") if key in settings
    }
    control = dict(arguments.get("control", {}))
    if "Z" in settings:
        control["Z"] = np.array(settings["Z"])
    if compat and "control" in inspect.signature(function).parameters:
        control.setdefault("compat", compat)
    if "isgcv" in settings:
        control["isgcv"] = True
    if "HF" in settings:
        arguments["control_mgwr"] = arguments.get("control_mgwr", {}) | {"HF": settings["HF"]}
    if compat and "gwmodel_times" in settings:
        arguments, control = with_misread_times(arguments, control, settings["gwmodel_times"])
    if compat and "numbered_from" in settings:
        arguments = {"places": numbered(settings["numbered_from"], len(arguments["places"]))}
    if control:
        arguments["control"] = control
    if "H" in settings:
        return _search_ending_at(settings, arguments)
    if compat and "fixed_kernel" in settings:
        model = function.__self__  # type: ignore[attr-defined]
        return _without_adapting(model, settings["fixed_kernel"]).predict(**arguments)
    value = _with_ties_parted(function(**arguments), settings)
    if "multiscale" not in settings:
        return value
    theirs = RFit(**settings["multiscale"])
    if theirs.steps is None:
        return Result(at_bandwidths_of_r(value._record, theirs))
    return Result(by_steps_of_r(value._record, theirs, compat is not None))


def run_script_as_in_r(
    script: Path, settings: dict[str, dict[str, Any]], compat: str | None
) -> dict[str, Any]:
    """Run a ported script without what it prints and draws, and return its variables.

    Each call whose value is assigned to one of the names in `settings` is made under the settings there.
    """
    variables: dict[str, Any] = {"__file__": str(script)}

    def evaluate(node: ast.expr) -> Any:
        return eval(compile(ast.Expression(node), str(script), "eval"), variables)

    for statement in ast.parse(script.read_text("utf-8")).body:
        match statement.body[0] if isinstance(statement, ast.Try) else statement:
            case ast.Expr():
                continue
            case ast.Assign([ast.Name(name)], ast.Call(callee, [], keywords)) if name in settings:
                arguments = {str(keyword.arg): evaluate(keyword.value) for keyword in keywords}
                variables[name] = call_as_in_r(evaluate(callee), arguments, settings[name], compat)
            case _:
                exec(compile(ast.Module([statement], []), str(script), "exec"), variables)
    return variables
