"""Observed values against their held-out predictions."""

from typing import Any

import numpy as np

from mgwrsar_py.results.fields.validating import held_out_frame, read_folds
from mgwrsar_py.results.plots.canvas import ACCENT, INK, Style, literal, one_axes
from mgwrsar_py.results.record import Record


def _usual_folds(record: Record) -> str:
    if record.plan.validation is not None and record.plan.validation.purpose == "forecast":
        return "time"
    return "site" if record.problem.site_numbers().max() >= 4 else "row"


def plot_held_out(record: Record, by: str | None, given: Any, style: Style) -> Any:
    """In five folds, each with the whole call made again, if the model holds it."""
    by = by or _usual_folds(record)
    refit = record.context.call is not None
    folds = (
        min(5, len(np.unique(record.problem.places[:, 2])) - (by == "time"))
        if by in ("time", "period")
        else 5
    )
    frame = held_out_frame(record, read_folds(record, by, folds, 0), refit, None)
    shown = frame["fit"].notna().to_numpy() & (record.weights > 0)
    observed, fit = frame.loc[shown, ["observed", "fit"]].to_numpy().T
    square = np.average((observed - fit) ** 2, weights=record.weights[shown])
    spread = float(np.cov(observed, aweights=record.weights[shown], ddof=0))
    ax = one_axes(given, style)
    ax.scatter(
        fit,
        observed,
        s=style.diameter(4 * len(fit)) ** 2,
        color=INK,
        alpha=0.5 if len(fit) < 3000 else 0.2,
        linewidths=0,
        rasterized=len(fit) > 5000,
    )
    ax.axline((fit.mean(), fit.mean()), slope=1, color=ACCENT, linewidth=1.2, label="a perfect prediction")
    how = f"Held out by {by}{'' if refit else ', at fixed settings'}"
    ax.set(
        xlabel=literal(f"Predicted {record.response_name}"),
        ylabel=literal(f"Observed {record.response_name}"),
        title=literal(
            style.title or f"{how}: RMSE {square**0.5:.3g}, R² {1 - square / (spread or np.nan):.2f}"
        ),
    )
    if style.show_legend:
        ax.legend(loc="upper left")
    return ax
