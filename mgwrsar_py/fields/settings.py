"""The settings that were given or chosen, such as bandwidths. A multiscale model has a Series of each."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.core.problem import Stages
from mgwrsar_py.engine.weights.kernel import SHRINKAGES
from mgwrsar_py.fields import huang
from mgwrsar_py.formula.design import INTERCEPT
from mgwrsar_py.record import Record

_LEAST_VISITS = 1.5  # of a site, on average, for the data to count as a panel


def _setting(record: Record, field: str, name: str) -> Any:
    """Return one field of the bandwidth, or for a multiscale model a Series of it by coefficient."""
    values = [getattr(bandwidth, name) for bandwidth in record.plan.finest]
    return pd.Series(values, record.names(), name=field) if record.is_multiscale else values[0]


def stages_of(record: Record, field: str) -> Stages:
    """Return the stages of an STWR, or refuse the `field` for any other model."""
    record.require(record.plan.stages, field, "it belongs to STWR")
    assert record.plan.stages is not None
    return record.plan.stages


def spatial_bandwidth(record: Record) -> Any:
    """Return the bandwidth in space, or the only bandwidth."""
    record.require(len(record.local_columns), "H", "it has no kernel")
    return _setting(record, "H", "space" if record.problem.kernel.space else "time")


def temporal_bandwidth(record: Record) -> Any:
    """Return the bandwidth in time."""
    record.require(record.problem.kernel.time, "Ht", "it has no kernel in time alone")
    return _setting(record, "Ht", "time")


def mix(record: Record) -> Any:
    """Return α, the share of the product kernel in the space-time mix."""
    return _setting(record, "alpha", "alpha")


def time_ratio(record: Record) -> Any:
    """Return the τ of the space-time distance √(d² + τ·g²)."""
    if record.context.time_unit:
        return huang.parameters(record)[1]
    kernel = record.problem.kernel
    record.require(kernel.joint and kernel.ksi is None, "tau", "control['tau'] was not set")
    return _setting(record, "tau", "tau")


def share_of_space(record: Record) -> Any:
    """Return the λ of GWmodel's space-time distance."""
    record.require(record.problem.kernel.ksi is not None, "lamda", "control['lamda'] was not set")
    return _setting(record, "lamda", "lamda")


def shrinkage(record: Record) -> Any:
    """Return the rows of prior data that pull the local coefficients to their centre."""
    record.require(
        "shrink" in record.spec.takes or record.spec.regularised,
        "shrink",
        "it takes no control['shrink']",
    )
    intercept, slopes = (_setting(record, "shrink", name) for name in SHRINKAGES)
    if not record.is_multiscale:
        return intercept, slopes
    constant = [size.is_global for size in record.plan.finest]
    return slopes.mask(slopes.index == INTERCEPT, intercept).mask(constant, math.inf)


def history(record: Record) -> pd.DataFrame:
    """Return one row for each iteration of a multiscale fit."""
    kernel = record.problem.kernel
    record.require(record.spec.scales == "terms", "history", "only multiscale_gwr and TDS_MGWR keep one")
    sweeps = record.estimate.history
    columns = {"SSR": [sweep.ssr for sweep in sweeps], "change": [sweep.change for sweep in sweeps]}
    for label, name, used in (
        ("H", "space", kernel.space),
        ("Ht", "time", kernel.time),
        ("tau", "tau", kernel.joint and kernel.ksi is None),
        ("lamda", "lamda", kernel.ksi is not None),
    ):
        for k, term in enumerate(record.context.names if used else ()):
            columns[f"{label}[{term}]"] = [getattr(sweep.bandwidths[k], name) for sweep in sweeps]
    table = pd.DataFrame(columns, pd.RangeIndex(1, len(sweeps) + 1, name="iteration"))
    return table.set_axis(record.labels(columns), axis=1)


def theta(record: Record) -> float:
    """Return the θ of a negative binomial variance, or else the angle of an STWR."""
    if FAMILIES[record.problem.options.family].fits_theta:
        return record.estimate.theta
    return stages_of(record, "theta").theta


def sites_in_reach(record: Record) -> Floats | None:
    """Return about how many sites each adaptive bandwidth in space spans, or None unless on a panel.

    Such a bandwidth counts rows, and a site has one for each of its visits.
    """
    problem = record.problem
    kernel = problem.kernel
    if kernel.space is None or not kernel.space.adaptive or kernel.joint or kernel.past:
        return None
    rows_a_site = problem.size / len(np.unique(problem.places[:, :2], axis=0))
    if rows_a_site < _LEAST_VISITS:
        return None
    return np.maximum(np.array([size.space for size in record.plan.finest]) / rows_a_site, 1)
