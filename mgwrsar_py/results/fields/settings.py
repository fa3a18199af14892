"""The settings that were given or chosen, under R's slot names."""

import math
from typing import Any

import pandas as pd

from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.core.problem import Stages
from mgwrsar_py.formula.design import INTERCEPT
from mgwrsar_py.results.fields import huang
from mgwrsar_py.results.fields.view import View
from mgwrsar_py.results.record import Record
from mgwrsar_py.weights.kernel import SHRINKAGES


class Settings(View):
    """Bandwidths, shrinkage, and what only one kind of model has."""

    __slots__ = ()

    def _setting(self, field: str, name: str) -> Any:
        record = self._record
        values = [getattr(bandwidth, name) for bandwidth in record.plan.finest]
        return pd.Series(values, record.names(), name=field) if record.is_multiscale else values[0]

    def _stages(self, field: str) -> Stages:
        self._require(self._record.plan.stages, field, "it belongs to STWR")
        assert self._record.plan.stages is not None
        return self._record.plan.stages

    def _huang(self, field: str) -> Record:
        self._require(self._record.context.time_unit, field, "it belongs to gtwr_HWB2010; see as_gtwr")
        return self._record

    @property
    def H(self) -> Any:
        """The spatial bandwidth, or the only one. A Series if multiscale, infinite for a global term."""
        self._require(len(self._record.local_columns), "H", "it has no kernel")
        return self._setting("H", "space" if self._record.problem.kernel.space else "time")

    @property
    def Ht(self) -> Any:
        """The temporal bandwidth, in days if the time is dates. A Series if multiscale."""
        self._require(self._record.problem.kernel.time, "Ht", "it has no kernel in time alone")
        return self._setting("Ht", "time")

    @property
    def alpha(self) -> Any:
        """The share of the product in the space-time mix; in STWR, the share of the temporal weight."""
        return self._setting("alpha", "alpha")

    @property
    def tau(self) -> Any:
        """The τ of the distance √(d² + τ·g²). A Series if multiscale."""
        if self._record.context.time_unit:
            return huang.parameters(self._record)[1]
        self._require(self._record.problem.kernel.joint, "tau", "control['tau'] was not set")
        return self._setting("tau", "tau")

    @property
    def shrink(self) -> Any:
        """The rows of prior data for the intercept and for the slopes. A Series by term if multiscale."""
        self._require(
            "shrink" in self._record.spec.takes or self._record.spec.regularised,
            "shrink",
            "it takes no control['shrink']",
        )
        intercept, slopes = (self._setting("shrink", name) for name in SHRINKAGES)
        if not self._record.is_multiscale:
            return intercept, slopes
        constant = [size.is_global for size in self._record.plan.finest]
        return slopes.mask(slopes.index == INTERCEPT, intercept).mask(constant, math.inf)

    @property
    def history(self) -> pd.DataFrame:
        """One row an iteration of a multiscale fit: SSR, the stopping rule's value, the bandwidths."""
        record = self._record
        kernel = self._record.problem.kernel
        self._require(record.spec.scales == "terms", "history", "only multiscale_gwr and TDS_MGWR keep one")
        sweeps = record.estimate.history
        columns = {"SSR": [sweep.ssr for sweep in sweeps], "change": [sweep.change for sweep in sweeps]}
        for label, name, used in (
            ("H", "space", kernel.space),
            ("Ht", "time", kernel.time),
            ("tau", "tau", kernel.joint),
        ):
            for k, term in enumerate(record.context.names if used else ()):
                columns[f"{label}[{term}]"] = [getattr(sweep.bandwidths[k], name) for sweep in sweeps]
        table = pd.DataFrame(columns, pd.RangeIndex(1, len(sweeps) + 1, name="iteration"))
        return table.set_axis(record.labels(columns), axis=1)

    @property
    def theta(self) -> float:
        """The θ of `negbin`'s variance μ + μ²/θ; or STWR's angle, in radians, into the past."""
        if FAMILIES[self._record.problem.options.family].fits_theta:
            return self._record.estimate.theta
        return self._stages("theta").theta

    @property
    def stages(self) -> int:
        """The number of stages that STWR used."""
        return self._stages("stages").count

    @property
    def h_st(self) -> float:
        """Huang's space-time bandwidth."""
        return huang.parameters(self._huang("h_st"))[0]

    @property
    def causal(self) -> bool:
        """Whether Huang's kernel looks only at the past."""
        return self._huang("causal").problem.kernel.past

    @property
    def w_tail(self) -> float:
        """The largest weight of any target's last neighbour under `NN`; 0 if all rows count."""
        return huang.tail_weight(self._huang("w_tail"))
