"""What all matplotlib pictures share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgwrsar_py.extras import optional
from mgwrsar_py.results.fields.findings import Mask

INK = "#1f4e79"
ACCENT = "#c0392b"
MUTED = "#c4c4c4"


@dataclass(frozen=True)
class Style:
    """R's plotting arguments, and ours. `size` is a marker's diameter in points."""

    title: str | None = None
    size: float | None = None
    opacity: float = 0.9
    cmap: Any = None
    show_legend: bool = True
    n_time_steps: int = 4
    nsample: int = 2000
    figsize: tuple[float, float] | None = None
    vmin: float | None = None
    vmax: float | None = None
    mask: Mask | None = None
    periods: tuple[float, ...] = ()
    boundary: Any = None
    basemap: Any = None
    resolution: int = 150

    def diameter(self, count: int) -> float:
        """The marker size, which by default shrinks as points crowd."""
        return self.size or float(np.clip(150 / np.sqrt(max(count, 1)), 1.6, 7))


def literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def new_axes(
    style: Style, rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.8, 4.4), **options: Any
) -> Any:
    """A flat array of axes on a new figure, of that size unless the user gave one."""
    size = style.figsize or size
    pyplot = optional("matplotlib.pyplot", "plot")
    _, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)
    return axes.ravel()


def one_axes(given: Any, style: Style) -> Any:
    """The caller's axes, or new ones."""
    return new_axes(style)[0] if given is None else np.ravel(given)[0]
