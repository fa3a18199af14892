"""The quantities that a map can show, such as a slope or the residuals, with the ends of their
colour scale.
"""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.fields.directions import Directions, directions_of
from mgwrsar_py.inference.coefficients import Mask, t_statistics
from mgwrsar_py.inference.diagnostics import local_diagnostics
from mgwrsar_py.inference.slopes import curved_columns, errors_of_curved, shown_values
from mgwrsar_py.inference.standard_errors import standard_errors
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.plots.canvas import Style
from mgwrsar_py.record import Record

_FENCE = 1.5  # times the spread of the middle 80%, beyond it: five deviations of a normal law


def without_outliers(values: Floats) -> Floats:
    """Return the finite values, less the few extreme ones that would flatten a colour scale."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return finite
    low = np.quantile(finite, 0.1, method="higher")
    high = np.quantile(finite, 0.9, method="lower")
    reach = _FENCE * (high - low)
    return finite[(finite >= low - reach) & (finite <= high + reach)] if reach > 0 else finite


@dataclass(frozen=True)
class Quantity:
    """One value for each fitted row.

    Attributes:
        muted: The rows where it is not significant.
        signed: Whether 0 is a natural middle of its scale.
        column: The coefficient whose slope it is, if it is one.
        directions: The axes along which it changes, if that is known.
        categories: If the values are numbers that stand for names, those names.
    """

    label: str
    values: Floats
    muted: Flags
    signed: bool = True
    column: int | None = None
    directions: Directions | None = None
    categories: tuple[str, ...] = ()

    @property
    def is_only_in_time(self) -> bool:
        """Whether a line would show it better than maps."""
        return self.column is not None and self.directions == Directions(space=False, time=True)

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
        """Whether the values have both signs, and so need a palette with a neutral middle."""
        low, high = self._bulk
        return self.signed and low < 0 < high

    @property
    def palette(self) -> str:
        """The default colours, by a name that matplotlib and plotly both know."""
        return "RdYlBu_r" if self.diverges else "viridis"

    def limits(self, style: Style) -> tuple[float, float]:
        """Return the ends of the colour scale: the user's, or else those that suit the values."""
        low, high = self._own_limits()
        low, high = (
            own if given is None else given for own, given in ((low, style.vmin), (high, style.vmax))
        )
        if not low < high:
            raise MgwrsarError(f"vmin must be under vmax, but the scale would run from {low:g} to {high:g}.")
        return low, high

    def _own_limits(self) -> tuple[float, float]:
        """Return the range of most of the values, which is made symmetric about 0 if they have both signs."""
        low, high = self._bulk
        if self.diverges:
            return -max(-low, high), max(-low, high)
        margin = (abs(high) or 1) * 0.01 if np.isclose(low, high, 1e-9, 0) else 0
        return float(low - margin), float(high + margin)


def column_of(record: Record, var: str | None) -> int:
    """Return the position of the coefficient that `var` names, and by default of the first
    slope that varies.
    """
    if var is None:
        moving = [int(k) for k in (*record.moving_columns, *curved_columns(record))] or [0]
        return next((k for k in moving if record.context.names[k] != "Intercept"), moving[0])
    found = columns_named(var, record.context, "var")
    if len(found) > 1:
        raise MgwrsarError(
            f"var {var!r} has several coefficients. Name one of {list(record.names(np.array(found)))}."
        )
    return found[0]


def muted_label(mask: Mask | None, is_everywhere: bool = False) -> str:
    """Return the legend's words for what is hatched or faded."""
    mask = mask or Mask()
    return (
        f"not significant{' anywhere' * is_everywhere} ({100 * mask.level:g}%, {mask.method or 'corrected'})"
    )


def slope_label(record: Record, column: int) -> str:
    """Return the name of what is shown of a column: its coefficient, or if it curves its whole slope."""
    name = record.context.names[column]
    if name == "Intercept":
        return name
    return (
        f"Slope of {name}, with its curve" if column in curved_columns(record) else f"Coefficient of {name}"
    )


def coefficient_maps(record: Record, columns: list[int], style: Style) -> list[Quantity]:
    """Return the slope of each of the design's `columns`, as a quantity to map."""
    values = shown_values(record)
    muted = np.zeros(values.shape, bool) if style.mask is None else ~style.mask.shown_cells(record)
    return [
        Quantity(
            slope_label(record, k), values[:, k], muted[:, k], column=k, directions=directions_of(record, k)
        )
        for k in columns
    ]


def _slope_errors(record: Record, column: int) -> Floats:
    """Return the standard errors of a column's slope, with its curve if it has one."""
    is_curved = column in curved_columns(record)
    return errors_of_curved(record)[column] if is_curved else standard_errors(record)[:, column]


def dominant_terms(record: Record) -> Quantity:
    """Return, at each row, the term whose local slopes move the response most.

    A term's weight at a place is the standard deviation that its part of the mean would have if the slopes
    β of that place held for all the data: √(βᵀΣβ), with Σ the covariance of its columns. For a single
    column that is the standardised coefficient |β|·sd(x), which does not depend on the units of x.
    """
    design = record.within.design
    terms = np.array(record.context.terms[: design.shape[1]])
    names = tuple(dict.fromkeys(terms[record.context.coding.intercept :].tolist()))
    if not names:
        raise MgwrsarError("The formula has no predictor, so none can matter most.")
    slopes = shown_values(record)[:, : design.shape[1]]
    variances = []
    for name in names:
        own = slopes[:, terms == name]
        covariance = np.atleast_2d(np.cov(design[:, terms == name], rowvar=False))
        variances.append((own @ covariance * own).sum(axis=1))
    each = [directions_of(record, k) for k in range(record.context.coding.intercept, design.shape[1])]
    directions = Directions(True, any(one.time for one in each))
    largest = np.argmax(variances, axis=0).astype(float)
    unmuted = np.zeros(len(largest), bool)
    return Quantity("Predictor that matters most", largest, unmuted, directions=directions, categories=names)


def diagnostic_names(record: Record) -> dict[str, str]:
    """Return the label of each column of `local_diagnostics`, by its name."""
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
    """Return the quantity that a plot of that `kind` shows."""
    unmuted = np.zeros(len(record.estimate.rows), bool)
    diagnostics = diagnostic_names(record)
    if kind in ("residuals", "fitted"):
        values = record.residuals if kind == "residuals" else record.estimate.fitted
        return Quantity("Residual" if kind == "residuals" else "Fitted value", values, unmuted)
    if kind in diagnostics:
        with serial_blas():
            values = local_diagnostics(record)[kind].to_numpy()
        return Quantity(diagnostics[kind], values, unmuted, signed=kind == "std_residual")
    if kind == "dominant":
        return dominant_terms(record)
    column = column_of(record, var)
    name = record.context.names[column]
    slope = coefficient_maps(record, [column], style)[0]
    if kind == "se":
        return Quantity(f"Standard error of {name}", _slope_errors(record, column), unmuted)
    if kind == "t_coef":
        is_curved = column in curved_columns(record)
        values = (
            slope.values / _slope_errors(record, column) if is_curved else t_statistics(record)[:, column]
        )
        return Quantity(f"t value of {name}", values, slope.muted)
    return slope
