"""The result of a fit on a Dask DataFrame."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.criteria import SumsOfSquares
from mgwrsar_py.core.plausibility import REMOTE
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.distributed import outputs
from mgwrsar_py.distributed.estimation import PartitionedFit
from mgwrsar_py.distributed.outputs import on_source_rows
from mgwrsar_py.distributed.passes import LocalPass
from mgwrsar_py.distributed.reading import Partitioned, in_cells
from mgwrsar_py.distributed.reporting import partitioned_report
from mgwrsar_py.distributed.runner import Lazy, task
from mgwrsar_py.distributed.sampled import OTHER_ROWS, SampledRecord, sampled_record
from mgwrsar_py.distributed.saving import read_folder, write_folder
from mgwrsar_py.distributed.source import Reader, Source
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import MgwrsarError, MissingFieldError, held_warnings, noted_warnings, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.formula.names import distinct_names, name_index
from mgwrsar_py.inputs.kernels import warn_if_distance
from mgwrsar_py.inputs.scalars import choice, count, flag, probability
from mgwrsar_py.inputs.table import Table, is_partitioned
from mgwrsar_py.inputs.variables import column_names
from mgwrsar_py.predict.rows import Prediction
from mgwrsar_py.report import cautions
from mgwrsar_py.report.report import ModelReport

_SAME_FIT = 1e-5  # of a coefficient's size: other cells change only the rounding
_PLOTS = ("coef", "t_coef", "se", "residuals", "fitted", "all", "time", "cycle", "effect")


class PartitionedResult:
    """A GWR, mixed or shrunk fit whose rows stay on the workers.

    Fields with one value a row are Dask collections, labelled and partitioned as the data. The others
    are numbers. All mean what they do in `Result`.
    """

    def __init__(self, data: Partitioned, bandwidth: Bandwidth, searched: bool = False) -> None:
        self._data = data
        self._bandwidth = bandwidth
        self._plan = Plan((bandwidth,), searched=searched)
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
            warn(f"{cautions.INTERPOLATES.format(trace=self.tS, size=data.job.size)} Widen H.")
        self._warnings = noted_warnings()

    @classmethod
    def _from_folder(cls, path: str | os.PathLike[str]) -> "PartitionedResult":
        """Fit a saved model again at its bandwidth, and check it against the saved coefficients of its
        sample.
        """
        data, saved = read_folder(path)
        with held_warnings():
            model = cls(data, saved.plan.bandwidth, saved.plan.searched)
        model._warnings = saved.warnings
        found = model._sample(errors=False).estimate.coefficients
        expected = saved.estimate.coefficients
        if not (np.abs(found - expected) <= _SAME_FIT * np.abs(expected).max(axis=0)).all():
            raise MgwrsarError(OTHER_ROWS)
        return model

    def _sample(self, errors: bool) -> SampledRecord:
        """Return the record of a sample of the rows, with standard `errors` if they are wanted."""
        fit = self._with_errors if errors else self._fit
        return sampled_record(fit, self._finish, self._plan, self._warnings)

    def _warn_of(self, fits: list[Lazy], rows: str) -> None:
        """Warn of targets that are isolated, aliased or wild. `rows` is what the message calls them."""
        counts = self._fit.local.total(
            [task(outputs.caution_counts, fit, finish=self._finish) for fit in fits]
        )
        isolated, aliased, wild = counts
        if isolated:
            warn(f"{cautions.ISOLATED.format(rows=f'{isolated} {rows}')}. Widen H.")
        if aliased:
            warn(f"{cautions.ALIASED.format(columns='Columns', rows=f'{aliased} {rows}')} Widen H.")
        if wild:
            warn(f"{cautions.WILD.format(rows=f'{wild} {rows}')} Set control['shrink'].")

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
        """The fit with its standard errors, which is made again if it was made without them."""
        return self._fit if self._fit.has_errors else PartitionedFit(self._data, self._bandwidth, True)

    def _columns(self, errors: bool, start: int, names: list[str]) -> Any:
        """Return the columns of `outputs.fitted_rows` from `start` on, as a Dask DataFrame with
        those names.
        """
        data = self._data
        fit = self._with_errors if errors else self._fit
        pairs = zip(data.cells, fit.fits if errors else fit.local.fits, strict=True)
        frames = [task(outputs.fitted_rows, *pair, finish=self._finish, errors=errors) for pair in pairs]
        columns = list(range(start, start + len(names)))
        labels = name_index(names, data.context.coding)
        return on_source_rows(frames, columns, labels, data.source, data.reader, data.job.size, self)

    def _new_source(self, newdata: Any, reader: Reader) -> Source:
        """Return the partitions of new data. A table in memory becomes one partition."""
        names = {*column_names(reader.coding, False), *(reader.placing.names if reader.space else ())}
        names |= {str(reader.placing.time_name)} if reader.time else set()
        if is_partitioned(newdata):
            return Source.of(newdata, names)
        table = Table(newdata, "newdata")
        columns = pd.DataFrame({name: table.column(name).reset_index(drop=True) for name in sorted(names)})
        dask = optional("dask", "dask")
        with dask.config.set({"dataframe.convert-string": False}):  # which would make text of any object
            return Source.of(optional("dask.dataframe", "dask").from_pandas(columns, 1), names)

    def _warn_of_remote_rows(self, new: list[Lazy]) -> None:
        data = self._data
        if data.job.kernel.space is not None:
            fixed = {"places": data.sample.places, "kernel": data.job.kernel}
            if remote := sum(data.runner.fetch(task(outputs.remote_count, rows, **fixed) for rows in new)):
                warn(REMOTE.format(f"{remote} new rows"))

    @property
    def _varying(self) -> list[str]:
        return [self._names[k] for k in self._data.job.varying]

    @property
    def _squares(self) -> SumsOfSquares:
        size = self._data.job.size
        return SumsOfSquares(self._fit.ssr, self._data.total_squares, size, size)

    def _constant(self, field: str, values: Any) -> "pd.Series[float]":
        """Return the values that belong to the constant coefficients, labelled."""
        columns = self._data.sample.constant
        self._require(len(columns), field, "no coefficient is held constant; see Betav and fixed_vars")
        own = values[columns] if self._bandwidth.is_shrunk else values
        return pd.Series(
            own, name_index((self._names[k] for k in columns), self._data.context.coding), name=field
        )

    @property
    def Betav(self) -> Any:
        """The varying coefficients."""
        return self._columns(False, 0, self._varying)

    @property
    def sev(self) -> Any:
        """The standard errors of `Betav`. Without `control["SE"]`, the fit is run again for them."""
        return self._columns(True, len(self._varying), self._varying)

    @property
    def Betac(self) -> "pd.Series[float]":
        """The constant coefficients."""
        return self._constant("Betac", self._fit.shared)

    @property
    def se(self) -> "pd.Series[float]":
        """The standard errors of `Betac`."""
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
        """Return `Betav`, its `se_` columns if `control["SE"]` asked for them, `fit` and `residuals`."""
        errors = self._fit.has_errors
        names = [*self._varying, *(f"se_{name}" for name in self._varying if errors), "fit", "residuals"]
        return self._columns(errors, 0, distinct_names(names, ignoring_case=False))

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
    def lamda(self) -> float:
        """The share λ of space in GWmodel's space-time distance."""
        self._require(self._data.job.kernel.ksi is not None, "lamda", "control['lamda'] was not set")
        return self._bandwidth.lamda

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
        """The residual degrees of freedom, n − tS."""
        return self._data.job.size - self.tS

    @property
    def SSR(self) -> float:
        """The sum of squared residuals."""
        return self._fit.ssr

    @property
    def RMSE(self) -> float:
        """The root mean square of the residuals."""
        return self._squares.rmse

    @property
    def R2(self) -> float:
        """1 − SSR over the response's sum of squares about its mean."""
        return self._squares.r2

    @property
    def AIC(self) -> float:
        """Akaike's information criterion, by mgwrsar's convention."""
        return self._fit.criteria.value("AIC")

    @property
    def AICc(self) -> float:
        """Akaike's criterion with its correction for small samples, by mgwrsar's convention."""
        return self._fit.criteria.value("AICc")

    @property
    def BIC(self) -> float:
        """The Bayesian information criterion, by mgwrsar's convention."""
        return self._fit.criteria.value("BIC")

    def summary(self) -> str:
        """Return the call, the bandwidths, the constant coefficients and the diagnostics, as text."""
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

    def report(self, alpha: float = 0.05, *, digits: int = 3) -> ModelReport:
        """Return the report of all the rows, without the tests that need them in one place."""
        level = probability(alpha, "alpha")
        places = count(digits, "digits", 1, 15)
        return partitioned_report(self._with_errors, self._finish, self._sample(errors=True), level, places)

    def plot(
        self,
        type: str = "coef",
        var: str | None = None,
        *,
        ax: Any = None,
        interactive: bool = False,
        **style: Any,
    ) -> Any:
        """Draw a sample of the rows, with the arguments of `Result.plot`.

        The values are those of the whole fit.
        """
        from mgwrsar_py.plots import plot

        kind = choice(type, "plot type of a fit on a Dask DataFrame", _PLOTS)
        sample = self._sample(
            errors=kind in ("t_coef", "se") or bool(style.get("mask") or style.get("mask_alpha"))
        )
        drawn = plot(sample, kind, var, ax, flag(interactive, "interactive"), style)
        if sample.problem.size < sample.counted:
            note = f"a sample of {sample.problem.size:,} of the {sample.counted:,} rows"
            if interactive:
                drawn.add_annotation(text=note, x=1, y=0, xref="paper", yref="paper", showarrow=False)
            else:
                np.ravel(drawn)[0].figure.text(0.995, 0.005, note, ha="right", va="bottom", size=8)
        return drawn

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its rows to a folder that `load` opens. The workers must see the same path."""
        write_folder(self._data, self._sample(errors=False).plain(), path)

    def predict(self, newdata: Any, *, beta_proj: bool = False, **others: Any) -> Any:
        """Predict new rows, which must have the fit's columns of place and time.

        A Dask DataFrame gives Dask collections, and any other table gives pandas ones. Incomplete rows, and
        under `_past` those before all the data, are NaN, with a warning. `beta_proj` adds the coefficients.
        """
        if others:
            raise MgwrsarError(
                f"predict({next(iter(others))}=) is not available for a fit on a Dask DataFrame."
            )
        data = self._data
        kernel = data.job.kernel
        reader = replace(data.reader, space=kernel.space is not None, time=kernel.timed, fitting=False)
        source = self._new_source(newdata, reader)
        reader = reader.knowing(source.deciding_rows(data.runner, "newdata"))
        total = sum(data.runner.fetch(task(len, part) for part in source.parts))
        new = data.runner.keep(
            task(outputs.as_table, rows) for rows in in_cells(source, reader, kernel, data.cuts, total)
        )
        fits = LocalPass(data, self._bandwidth, new=new).fits
        self._warn_of(fits, "new rows")
        self._warn_of_remote_rows(new)
        size = sum(data.runner.fetch(task(len, rows) for rows in new))
        if size < total:
            warn(f"{total - size} of {total} new rows have missing values, and are predicted as NaN.")
        if kernel.past and (
            early := sum(data.runner.fetch(task(outputs.unfitted_count, fit) for fit in fits))
        ):
            warn(f"{early} new rows precede all the data, so a '_past' kernel predicts them as NaN.")
        frames = [
            task(outputs.predicted_rows, *pair, finish=self._finish) for pair in zip(new, fits, strict=True)
        ]

        def labelled(start: int, names: Iterable[str]) -> Any:
            labels = name_index(names, reader.coding)
            out = on_source_rows(
                frames,
                list(range(start, start + len(labels))),
                labels,
                source,
                reader,
                size,
                (self, new, fits),
            )
            if is_partitioned(newdata):
                return out
            return data.runner.fetch([out])[0].set_axis(Table(newdata, "newdata").index)

        predicted = labelled(0, ["fit"])["fit"]
        return Prediction(predicted, labelled(1, self._names)) if flag(beta_proj, "beta_proj") else predicted
