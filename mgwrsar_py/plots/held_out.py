"""Observed values against their held-out predictions."""

from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.plots.canvas import ACCENT, INK, Style, literal, one_axes
from mgwrsar_py.predict.folds import held_out_frame, usual_folds, usual_kind
from mgwrsar_py.record import Record


def plot_held_out(record: Record, by: Any, given: Any, style: Style) -> Any:
    """Draw each value against its prediction in five folds, each of which repeats the whole call."""
    by = usual_kind(record) if by is None else by
    refit = record.context.call is not None
    frame = held_out_frame(record, usual_folds(record, by), refit, None)
    name = by if isinstance(by, str) else getattr(by, "name", None) or "group"
    return draw_held_out(
        record, frame, f"Held out by {name}{'' if refit else ', at fixed settings'}", given, style
    )


def draw_held_out(record: Record, frame: pd.DataFrame, how: str, given: Any, style: Style) -> Any:
    """Draw the observed values against their predictions, under a title that says `how` they were made."""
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
