"""The usual rivals of a fit: OLS, TWR, GWR, GTWR, the multiscale model and the automatic fit.

Each is fitted to the same rows, with the same formula, family, weights and distance, and otherwise with its
own defaults. The rows come from the fit itself, so the user's table is not needed again.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mgwrsar_py.api.auto_gtwr import auto_gtwr
from mgwrsar_py.api.mgwrsar import MGWRSAR
from mgwrsar_py.api.multiscale_gwr import multiscale_gwr
from mgwrsar_py.errors import MgwrsarError, held_warnings, warn
from mgwrsar_py.inputs.arguments import Rows
from mgwrsar_py.record import Record
from mgwrsar_py.report.contents import global_model
from mgwrsar_py.report.naming import short_name
from mgwrsar_py.result import Result


def _calls(record: Record) -> dict[str, Callable[[], Result]]:
    """Return the call that fits each rival, by its name."""
    problem = record.problem
    options = problem.options
    has_time = record.context.placing.clock is not None and bool(np.ptp(problem.places[:, 2]))
    has_places = record.context.placing.located
    rows: Any = Rows(problem, record.context)
    shared: dict[str, Any] = {"family": options.family} if options.family != "gaussian" else {}
    model: Any = "GWR_glm" if shared else "GWR"
    shared |= {"power": options.power} if options.family == "tweedie" else {}
    in_space = shared | ({"distance": "greatcircle"} if problem.kernel.greatcircle else {})
    in_both = in_space | ({"Type": "GDT", "Z": "time"} if has_time else {})
    one_scale = functools.partial(MGWRSAR, "", rows, Model=model)
    baseline = global_model(record)
    calls: dict[str, Callable[[], Result]] = {short_name(baseline): lambda: Result(baseline)}
    if has_time:
        calls["TWR"] = lambda: one_scale(control=shared | {"Type": "T", "Z": "time"})
    if has_places:
        calls["GWR"] = lambda: one_scale(control=in_space)
    if has_places and has_time:
        calls["GTWR"] = lambda: one_scale(control=in_both)
    if has_places:
        name = "multiscale GTWR" if has_time else "multiscale GWR"
        calls[name] = lambda: multiscale_gwr("", rows, control=in_both, control_mgwr={"standardize": True})
        calls["auto_gtwr"] = lambda: auto_gtwr("", rows, None, "time" if has_time else None, control=in_space)
    return calls


def with_rivals(model: Result) -> dict[str, Result]:
    """Return the rivals by name.

    The fit itself stands in for the rival of its own name, or else comes last.
    """
    record = model._record
    if record.problem.lag is not None or record.problem.kernel.distance is not None:
        raise MgwrsarError(
            "A model with a lag or a distance of your own has no usual rivals. Pass a list of models."
        )
    record.require_all_rows("A comparison with the usual rivals", "Fit data.compute().")
    own = short_name(record)
    fits = {}
    for name, call in _calls(record).items():
        try:
            with held_warnings():  # the table shows how each one fares
                fits[name] = model if name == own else call()
        except MgwrsarError as reason:
            warn(f"The comparison has no {name}. {reason}")
    return fits | {own: model}
