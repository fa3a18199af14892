"""`gtwr_HWB2010`: a GTWR in the parameters of Huang, Wu and Barry (2010), and its converters."""

from __future__ import annotations

import math
import time as clock
from dataclasses import replace

import numpy as np

from mgwrsar_py.api.finishing import finish, fitting_function
from mgwrsar_py.api.mgwrsar import read_call
from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.fields import huang
from mgwrsar_py.inputs.argument_types import Column, Coordinates, Names, Options, TableLike
from mgwrsar_py.inputs.control import UNTYPED, read_control
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import as_list, choice, flag, number, positive
from mgwrsar_py.models import fitting
from mgwrsar_py.result import Result, record_of
from mgwrsar_py.search.single_scale import search

_OWN_KEYS = ("causal", "t.units", "tail_tol")
_SET_HERE = ("Type", "type", "adaptive", "alpha", "Z", "tau", "mix")
_DAYS = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}


@hinted
def bw_hwb2gdt(h_st: float, tau: float) -> Floats:
    """Convert Huang's parameters to the pair `H` of two fixed Gaussian kernels: h_st/√2 and h_st/√(2τ).

    Args:
        h_st: Huang's bandwidth in space and time.
        tau: What a squared gap in time counts for, against a squared distance.

    Returns:
        The spatial bandwidth, then the temporal one.

    Examples:
        >>> from mgwrsar_py import bw_hwb2gdt
        >>> bw_hwb2gdt(0.0849, 0.0225).round(3).tolist()
        [0.06, 0.4]
    """
    return np.array(huang.to_axes(positive(h_st, "h_st"), number(tau, "tau", 0)))


@hinted
def bw_gdt2hwb(h_s: float, h_t: float) -> Floats:
    """Convert the bandwidths of two fixed Gaussian kernels to Huang's parameters. It undoes `bw_hwb2gdt`.

    Args:
        h_s: The bandwidth in space.
        h_t: The bandwidth in time.

    Returns:
        `h_st`, then `tau`.

    Examples:
        >>> from mgwrsar_py import bw_gdt2hwb
        >>> bw_gdt2hwb(0.06, 0.4).round(4).tolist()
        [0.0849, 0.0225]
    """
    return np.array(huang.from_axes(positive(h_s, "h_s"), positive(h_t, "h_t")))


@fitting_function
def gtwr_HWB2010(
    formula: str,
    data: TableLike,
    coords: Coordinates | None,
    time: Column,
    h_st: float,
    tau: float,
    fixed_vars: Names | None = None,
    control: Options | None = None,
) -> Result:
    """Fit the GTWR whose weights are exp(−(d² + τ·g²)/h_st²), for a distance d and a gap in time g.

    To choose the two, search fixed Gaussian kernels with `search_bandwidths`, and call `as_gtwr`.

    This form of the model is that of Huang, Wu and Barry (2010).

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table. Incomplete rows are dropped, with a warning.
        coords: The names of two columns, or an n × 2 array or frame. A GeoDataFrame needs none.
        time: A column name or values.
        h_st: The space-time bandwidth.
        tau: What a squared gap counts for. 0 is space alone; at infinity, `h_st` is in time alone.
        fixed_vars: Terms to hold constant.
        control: As in `MGWRSAR`, and: `causal`, to weigh only the past; `t.units`, in which dates count
            (`secs`, `mins`, `hours`, `days` by default, or `weeks`); and `tail_tol` (0.01), the weight
            from which a kernel that `NN` cuts short warns.

    Returns:
        The fitted model, which also has `h_st`, `tau`, `causal` and `w_tail`.

    Examples:
        >>> from mgwrsar_py import datasets, gtwr_HWB2010
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas'")
        >>> round(gtwr_HWB2010("HR ~ RD", texas, ["x", "y"], "year", 3e5, 1e8).Ht, 1)
        21.2
    """
    started = clock.perf_counter()
    given = read_control(control, _OWN_KEYS)
    if fixed := [key for key in _SET_HERE if (control or {}).get(key) is not None]:
        raise MgwrsarError(f"gtwr_HWB2010 sets control[{fixed[0]!r}] itself. For other kernels, use MGWRSAR.")
    kernels = ["gauss", "gauss_past" if flag(given.pop("causal", False), "control['causal']") else "gauss"]
    days = _DAYS[choice(given.pop("t.units", "days"), "t.units", _DAYS)]
    tolerance = number(given.pop("tail_tol", 0.01), "tail_tol", 0)
    del given[UNTYPED]
    model = "MGWR" if fixed_vars is not None and as_list(fixed_vars) else "GWR"
    arguments = (formula, data, coords, kernels, bw_hwb2gdt(h_st, tau), given | {"Type": "GDT", "Z": time})
    problem, context, bandwidth = read_call(*arguments, fixed_vars, model)
    assert context.placing.clock is not None
    unit = 1.0 if context.placing.clock.kind == "numbers" else days
    plan = Plan((replace(bandwidth, time=bandwidth.time * unit),))
    if plan.bandwidth.is_open:
        plan = Plan((search(problem, plan.bandwidth, {}).bandwidth,))
    result = finish(problem, replace(context, time_unit=unit), plan, fitting.fit(problem, plan), started)
    if result.w_tail > tolerance:
        warn(
            f"NN cuts the kernel short where it still weighs {result.w_tail:.3g}. Raise NN, or leave it out."
        )
    return result


@hinted
def as_gtwr(model: Result) -> Result:
    """Describe a GTWR by the parameters of Huang, Wu and Barry (2010), as `gtwr_HWB2010` does.

    Args:
        model: A fit with fixed Gaussian kernels in space and time, such as a search's `best_model`.

    Returns:
        The same fit, with `h_st`, `tau`, `causal` and `w_tail`.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, as_gtwr, datasets
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas'")
        >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=[2e5, 20], control={"Type": "GDT", "Z": "year"})
        >>> round(as_gtwr(model).h_st)
        282843
    """
    record = record_of(model, "model")
    kernel = record.problem.kernel
    needs = {
        "Type 'GDT'": kernel.space and kernel.timed,
        "one bandwidth, and varying terms": not record.is_multiscale and len(record.problem.varying),
        "Gaussian kernels": all(axis.profile == "gauss" for axis in kernel.axes.values()),
        "bandwidths that are not adaptive": not any(model.adaptive),
        "no cycle": kernel.cycle == math.inf,
        "an alpha of 1": record.plan.bandwidth.alpha == 1,
    }
    if lacking := [need for need, met in needs.items() if not met]:
        raise MgwrsarError(f"Huang's form needs {lacking[0]}, which this model does not have.")
    return Result(replace(record, context=replace(record.context, time_unit=record.context.time_unit or 1.0)))
