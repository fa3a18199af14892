"""What a map shows: the values and their colour scale."""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inference.coefficients import Mask, t_statistics
from mgwrsar_py.inference.diagnostics import local_diagnostics
from mgwrsar_py.inference.standard_errors import standard_errors
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.plots.canvas import Style
from mgwrsar_py.record import Record

_FENCE = 1.5  # times the spread of the middle 80%, beyond it: five deviations of a normal law


def without_outliers(values: Floats) -> Floats:
    """The finite values, less the few that would flatten a scale."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return finite
    low = np.quantile(finite, 0.1, method="higher")
    high = np.quantile(finite, 0.9, method="lower")
    reach = _FENCE * (high - low)
    return finite[(finite >= low - reach) & (finite <= high + reach)] if reach > 0 else finite


@dataclass(frozen=True)
class Quantity:
    """One value a fitted row. `muted` rows are not significant. Only if `signed` is 0 special."""

    label: str
    values: Floats
    muted: Flags
    signed: bool = True

    @property
    def _bulk(self) -> tuple[float, float]:
        """The range of the values, without outliers, and on large data without the outer percent."""
        finite = without_outliers(self.values)
        low, high = (
            np.percentile(finite, (1, 99) if len(finite) > 500 else (0, 100)) if len(finite) else (0, 1)
        )
        return float(low), float(high)

    @property
    def diverges(self) -> bool:
        """Whether the signs differ."""
        low, high = self._bulk
        return self.signed and low < 0 < high

    @property
    def palette(self) -> str:
        """The default colours, by a name that matplotlib and plotly both know."""
        return "RdYlBu_r" if self.diverges else "viridis"

    def limits(self, style: Style) -> tuple[float, float]:
        """The ends of the colour scale: the user's, or else its own."""
        low, high = self._own_limits()
        low, high = (
            own if given is None else given for own, given in ((low, style.vmin), (high, style.vmax))
        )
        if not low < high:
            raise MgwrsarError(f"vmin must be under vmax, but the scale would run from {low:g} to {high:g}.")
        return low, high

    def _own_limits(self) -> tuple[float, float]:
        low, high = self._bulk
        if self.diverges:
            return -max(-low, high), max(-low, high)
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
            f"var {var!r} has several coefficients. Name one of {list(record.names(np.array(found)))}."
        )
    return found[0]


def muted_label(mask: Mask | None) -> str:
    """What grey means."""
    mask = mask or Mask()
    return f"not significant ({100 * mask.level:g}%, {mask.method or 'corrected'})"


def why_all_grey(mask: Mask | None) -> str:
    """For a map without colour."""
    level = 100 * (mask or Mask()).level
    return f"All grey: not significant\nanywhere at the {level:g}% level.\nmask=False shows the values."


def coefficient_maps(record: Record, columns: list[int], style: Style, as_t: bool = False) -> list[Quantity]:
    """Those coefficients, or their t values."""
    values = t_statistics(record) if as_t else record.estimate.coefficients
    muted = np.zeros(values.shape, bool) if style.mask is None else ~style.mask.cells(record)
    prefix = "t value of" if as_t else "Coefficient of"
    return [Quantity(f"{prefix} {record.context.names[k]}", values[:, k], muted[:, k]) for k in columns]


def diagnostic_names(record: Record) -> dict[str, str]:
    """The columns of `local_diagnostics`, with their labels."""
    slopes = record.context.names[record.context.coding.intercept : record.problem.design.shape[1]]
    explained = "Local deviance explained"
    return {
        "local_R2": explained if record.flatters_r2 else "Local R²",
        "std_residual": "Standardised residual",
        "cooks_distance": "Cook's distance",
        "condition_number": "Local condition number",
        **({"local_deviance_explained": explained} if record.problem.options.family != "gaussian" else {}),
        **{f"VIF_{name}": f"Local VIF of {name}" for name in slopes},
    }


def quantity_of(record: Record, kind: str, var: str | None, style: Style) -> Quantity:
    """The values behind a plot type."""
    unmuted = np.zeros(len(record.estimate.rows), bool)
    diagnostics = diagnostic_names(record)
    if kind in ("residuals", "fitted"):
        values = record.residuals if kind == "residuals" else record.estimate.fitted
        return Quantity("Residual" if kind == "residuals" else "Fitted value", values, unmuted)
    if kind in diagnostics:
        with serial_blas():
            values = local_diagnostics(record)[kind].to_numpy()
        return Quantity(diagnostics[kind], values, unmuted, signed=kind == "std_residual")
    column = column_of(record, var)
    if kind == "se":
        return Quantity(
            f"Standard error of {record.context.names[column]}", standard_errors(record)[:, column], unmuted
        )
    return coefficient_maps(record, [column], style, kind == "t_coef")[0]
