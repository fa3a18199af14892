"""What a map shows: the values, their colour scale, and the periods."""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.inputs.times import as_dates
from mgwrsar_py.results import findings
from mgwrsar_py.results.record import Record

MUTED_LABEL = "not significant (5%, corrected)"


@dataclass(frozen=True)
class Quantity:
    """One value a fitted row. `muted` rows are not significant."""

    label: str
    values: Floats
    muted: Flags

    @property
    def diverges(self) -> bool:
        """Whether the signs differ."""
        finite = self.values[np.isfinite(self.values)]
        return bool(finite.min(initial=0) < 0 < finite.max(initial=0))

    @property
    def palette(self) -> str:
        """The default colours, by a name that matplotlib and plotly both know."""
        return "RdYlBu_r" if self.diverges else "viridis"

    @property
    def limits(self) -> tuple[float, float]:
        """The colour scale's ends. On large data the outer percent saturates, so outliers do not set it."""
        finite = self.values[np.isfinite(self.values)]
        low, high = (
            np.percentile(finite, (1, 99) if len(finite) > 500 else (0, 100)) if len(finite) else (0, 1)
        )
        if self.diverges:
            high = max(-low, high) or np.abs(finite).max()
            return -float(high), float(high)
        margin = (abs(high) or 1) * 0.01 if np.isclose(low, high, 1e-9, 0) else 0
        return float(low - margin), float(high + margin)


def column_of(record: Record, var: str | None) -> int:
    """The coefficient that `var` names; by default the first slope that varies."""
    if var is None:
        moving = [int(k) for k in record.moving_columns] or [0]
        return next((k for k in moving if record.context.names[k] != "Intercept"), moving[0])
    found = columns_named(var, record.context, "var")
    if len(found) > 1:
        raise MgwrsarError(
            f"var {var!r} has several coefficients. Name one of {record.names(np.array(found))}."
        )
    return found[0]


def significant_cells(record: Record) -> Flags | None:
    """Rows × coefficients, at the level of `MUTED_LABEL`; None if the model has no test."""
    if record.has_errors and record.freedom > 0:
        return findings.significance(record, 0.05)
    return None


def quantity_of(record: Record, kind: str, var: str | None) -> Quantity:
    """The values behind R's plot types."""
    muted = np.zeros(len(record.estimate.rows), bool)
    if kind in ("residuals", "fitted"):
        values = record.residuals if kind == "residuals" else record.estimate.fitted
        return Quantity("Residual" if kind == "residuals" else "Fitted value", values, muted)
    column = column_of(record, var)
    name = record.context.names[column]
    if (significant := significant_cells(record)) is not None:
        muted = ~significant[:, column]
    if kind == "t_coef":
        return Quantity(f"t value of {name}", findings.t_statistics(record)[:, column], muted)
    return Quantity(f"Coefficient of {name}", record.estimate.coefficients[:, column], muted)


def is_dated(record: Record) -> bool:
    """Whether the time is dates."""
    return record.context.placing.clock is not None and record.context.placing.clock.kind == "dates"


def time_label(record: Record) -> str:
    """The time's name."""
    return record.context.placing.time_name or "time"


def axis_labels(record: Record) -> tuple[str, ...]:
    """The coordinates' names, or an error if there are none to map."""
    if not record.context.placing.located:
        raise MgwrsarError("A map needs coords, and this model has none. Try type='time' or 'effect'.")
    return record.context.placing.names or (
        ("longitude", "latitude") if record.problem.kernel.greatcircle else ("x", "y")
    )


def map_places(record: Record) -> tuple[Floats, Floats, float]:
    """x, y and the aspect that makes distances equal. Longitudes do not break at 180°."""
    x, y = record.places[:, :2].T
    if not record.problem.kernel.greatcircle:
        return x, y, 1.0
    return x % 360 if np.ptp(x % 360) < np.ptp(x) else x, y, 1 / max(np.cos(np.radians(y.mean())), 0.1)


def periods(record: Record, count: int) -> list[tuple[str, Flags]]:
    """Up to `count` runs of time with about as many rows each; one, if the kernel ignores time."""
    times = record.places[:, 2]
    if count == 1 or not record.problem.kernel.timed or not len(record.local_columns):
        return [("", np.ones(len(times), bool))]
    distinct = np.unique(times)
    ends = (
        distinct
        if len(distinct) <= count
        else np.quantile(times, np.arange(1, count + 1) / count, method="lower")
    )
    run, found = np.searchsorted(np.unique(ends), times), []
    for number in np.unique(run):
        span = times[run == number]
        limits = np.array([span.min(), span.max()])
        if is_dated(record):
            labels = list(as_dates(limits).strftime("%Y-%m-%d" if np.ptp(times) > 3 else "%Y-%m-%d %H:%M"))
        else:
            digits = 3 + int(max(np.log10(np.abs(times).max() / (np.ptp(times) or 1) + 1e-300), 0))
            labels = [
                np.format_float_positional(limit, digits, fractional=False, trim="-") for limit in limits
            ]
        text = " to ".join(dict.fromkeys(labels))
        found.append((text if is_dated(record) else f"{time_label(record)} {text}", run == number))
    return found
