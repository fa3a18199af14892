"""The result of a fit on a Dask DataFrame."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.errors import MgwrsarError, MissingFieldError, warn
from mgwrsar_py.inputs.kernels import warn_if_distance
from mgwrsar_py.inputs.scalars import flag
from mgwrsar_py.inputs.table import Table, is_partitioned
from mgwrsar_py.partitions import outputs
from mgwrsar_py.partitions.estimation import PartitionedFit
from mgwrsar_py.partitions.passes import LocalPass
from mgwrsar_py.partitions.reading import Partitioned, Source, column_names, in_cells
from mgwrsar_py.partitions.runner import Lazy, task
from mgwrsar_py.results.fields.prediction import Prediction
from mgwrsar_py.weights.kernel import Bandwidth


class PartitionedResult:
    """A GWR, mixed or shrunk fit whose rows stay on the workers.

    Fields with one value a row are Dask collections, labelled and partitioned as the data. The others
    are numbers. All mean what they do in `Result`.
    """

    def __init__(self, data: Partitioned, bandwidth: Bandwidth) -> None:
        self._data = data
        self._bandwidth = bandwidth
        self._fit = PartitionedFit(data, bandwidth, data.sample.options.errors)
        # Below its first row, the factor holds the columns less their means.
        centred = data.root[1:]
        self._names = data.context.names
        spread = centred[:, 1:-2] / (np.linalg.norm(centred[:, -2]) or math.inf)
        self._finish = outputs.Finish(data.job, self._fit.shared, self._fit.noise, data.ols, spread)
        self._warn_of(self._fit.local.fits, "targets")
        for name, axis in data.job.kernel.axes.items():
            if axis.adaptive:
                warn_if_distance(getattr(bandwidth, name), data.job.size)
        if self.tS > data.job.size / 2:
            warn(f"tS is about {self.tS:.1f}, over half of the rows: the fit nearly interpolates. Widen H.")

    def _warn_of(self, fits: list[Lazy], rows: str) -> None:
        counts = self._fit.local.total(
            [task(outputs.caution_counts, fit, finish=self._finish) for fit in fits]
        )
        messages = (
            "{} are isolated: they have too few observations in reach, and take the unweighted fit. Widen H.",
            "Columns are aliased at {}, being constant or collinear nearby. Their coefficient is 0 there.",
            "The coefficients are wild at {}, and predictions there can be far off. Set control['shrink'].",
        )
        for count, message in zip(counts, messages, strict=True):
            if count:
                warn(message.format(f"{count} {rows}"))

    def __getattr__(self, name: str) -> Any:
        if isinstance(getattr(type(self), name, None), property):
            return object.__getattribute__(self, name)  # raises the field's own error
        raise MissingFieldError(
            f"{name} is not available for a fit on a Dask DataFrame. Use to_frame(), or fit data.compute()."
        )

    def _require(self, present: object, field: str, why: str) -> None:
        if not present:
            raise MissingFieldError(f"This model has no {field}: {why}.")

    @cached_property
    def _with_errors(self) -> PartitionedFit:
        return self._fit if self._fit.has_errors else PartitionedFit(self._data, self._bandwidth, True)

    def _rows(self, errors: bool) -> Any:
        """The columns are numbered, since a term may be called `fit`."""
        data = self._data
        fit = self._with_errors if errors else self._fit
        pairs = zip(data.cells, fit.fits if errors else fit.local.fits, strict=True)
        frames = [task(outputs.fitted_rows, *pair, finish=self._finish, errors=errors) for pair in pairs]
        names = list(map(str, range(len(data.job.varying) * (1 + errors) + 2)))
        return outputs.collected(frames, data.source, names, whole=False)

    def _columns(self, errors: bool, start: int, names: list[str]) -> Any:
        labels = {str(start + k): name for k, name in enumerate(names)}
        return self._rows(errors)[list(labels)].rename(columns=labels)

    @property
    def _varying(self) -> list[str]:
        return [self._names[k] for k in self._data.job.varying]

    def _constant(self, field: str, values: Any) -> "pd.Series[float]":
        columns = self._data.sample.constant
        self._require(len(columns), field, "no coefficient is held constant; see Betav and fixed_vars")
        own = values[columns] if self._bandwidth.is_shrunk else values
        return pd.Series(own, [self._names[k] for k in columns], name=field)

    @property
    def Betav(self) -> Any:
        """The varying coefficients."""
        return self._columns(False, 0, self._varying)

    @property
    def sev(self) -> Any:
        """Their standard errors. Unless `control["SE"]` asked for them, the fit is run again."""
        return self._columns(True, len(self._varying), self._varying)

    @property
    def Betac(self) -> "pd.Series[float]":
        """The constant coefficients."""
        return self._constant("Betac", self._fit.shared)

    @property
    def se(self) -> "pd.Series[float]":
        """Their standard errors."""
        return self._constant("se", np.sqrt(self._fit.shared_variances))

    @property
    def fit(self) -> Any:
        """The fitted values."""
        return self._columns(False, len(self._varying), ["fit"])["fit"]

    @property
    def residuals(self) -> Any:
        """The response less `fit`."""
        return self._columns(False, len(self._varying) + 1, ["residuals"])["residuals"]

    def to_frame(self) -> Any:
        """`Betav`, its `se_` columns if `control["SE"]` asked for them, `fit` and `residuals`."""
        errors = self._fit.has_errors
        names = [*self._varying, *(f"se_{name}" for name in self._varying if errors), "fit", "residuals"]
        return self._columns(errors, 0, names)

    @property
    def H(self) -> float:
        """The spatial bandwidth, or the only one."""
        return self._bandwidth.space if self._data.job.kernel.space else self._bandwidth.time

    @property
    def Ht(self) -> float:
        """The temporal bandwidth."""
        self._require(self._data.job.kernel.time, "Ht", "it has no kernel in time alone")
        return self._bandwidth.time

    @property
    def alpha(self) -> float:
        """The share of the product in the space-time mix."""
        return self._bandwidth.alpha

    @property
    def tau(self) -> float:
        """The τ of the distance √(d² + τ·g²)."""
        self._require(self._data.job.kernel.joint, "tau", "control['tau'] was not set")
        return self._bandwidth.tau

    @property
    def shrink(self) -> tuple[float, float]:
        """The rows of prior data for the intercept and for the slopes."""
        return self._bandwidth.shrink_intercept, self._bandwidth.shrink_slopes

    @property
    def tS(self) -> float:
        """The effective number of parameters."""
        return self._fit.trace

    @property
    def edf(self) -> float:
        """n − tS."""
        return self._data.job.size - self.tS

    @property
    def SSR(self) -> float:
        """The sum of squared residuals."""
        return self._fit.ssr

    @property
    def RMSE(self) -> float:
        """Their root mean square."""
        return math.sqrt(self.SSR / self._data.job.size)

    @property
    def R2(self) -> float:
        """1 − SSR over the response's sum of squares about its mean."""
        return 1 - self.SSR / (float((self._data.root[1:, -1] ** 2).sum()) or math.nan)

    @property
    def AIC(self) -> float:
        """By mgwrsar's convention."""
        return self._fit.criteria.value("AIC")

    @property
    def AICc(self) -> float:
        """By mgwrsar's convention."""
        return self._fit.criteria.value("AICc")

    @property
    def BIC(self) -> float:
        """By mgwrsar's convention."""
        return self._fit.criteria.value("BIC")

    def summary(self) -> str:
        """The call, the bandwidths, the constant coefficients and the diagnostics."""
        data = self._data
        fields = ("H", "Ht", "tau", "tS", "SSR", "RMSE", "R2", "AICc")
        lines = [
            f"{data.sample.options.model} of Type {data.context.kind}: {data.context.coding.source}",
            f"{data.job.size:,} rows in {len(data.cells)} partitions",
            f"Kernels: {', '.join(data.context.kernels)}",
            *(f"{name}: {getattr(self, name):.6g}" for name in fields if hasattr(self, name)),
        ]
        if len(data.sample.constant):
            lines.append(pd.concat([self.Betac, self.se], axis=1).to_string())
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()

    def predict(self, newdata: Any, *, beta_proj: bool = False, **others: Any) -> Any:
        """The local fits at new rows, which have the fit's columns of place and time.

        A Dask DataFrame gives Dask collections, and any other table gives pandas ones. Incomplete rows, and
        under `_past` those before all the data, are NaN. `beta_proj` adds the coefficients.
        """
        if others:
            raise MgwrsarError(
                f"predict({next(iter(others))}=) is not available for a fit on a Dask DataFrame."
            )
        data = self._data
        lazy = is_partitioned(newdata)
        placing = self._data.context.placing
        table = Table(newdata._meta if lazy else newdata, "newdata")
        names = column_names(data.context.coding, False) | set(placing.names if data.job.kernel.space else ())
        names |= {str(placing.time_name)} if data.job.kernel.timed else set()
        columns = pd.DataFrame({name: table.column(name).reset_index(drop=True) for name in sorted(names)})
        source = (
            Source.of(newdata, names)
            if lazy
            else Source([task(pd.DataFrame, data=columns)], columns.index[:0], (None,))
        )
        frames = in_cells(source, data.context, data.job.kernel, data.cuts, fitting=False)
        new = data.runner.keep(task(outputs.as_table, frame) for frame in frames)
        fits = LocalPass(data, self._bandwidth, new=new).fits
        self._warn_of(fits, "new rows")
        rows = [
            task(outputs.predicted_rows, *pair, finish=self._finish) for pair in zip(new, fits, strict=True)
        ]
        labels = {str(k): name for k, name in enumerate(self._names)}
        out = outputs.collected(rows, source, ["fit", *labels], whole=True)
        if not lazy:
            out = data.runner.fetch([out])[0].set_axis(table.index)
        return (
            Prediction(out["fit"], out[list(labels)].rename(columns=labels))
            if flag(beta_proj, "beta_proj")
            else out["fit"]
        )
