"""What all matplotlib pictures share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgwrsar_py.extras import optional

INK, ACCENT, MUTED = "#1f4e79", "#c0392b", "#c4c4c4"


@dataclass(frozen=True)
class Style:
    """R's plotting arguments. `size` is a marker's diameter in points."""

    title: str | None = None
    size: float | None = None
    opacity: float = 0.9
    mypalette: str | None = None
    show_legend: bool = True
    n_time_steps: int = 4
    nsample: int = 2000

    def diameter(self, count: int) -> float:
        """The marker size, which by default shrinks as points crowd."""
        return self.size or float(np.clip(150 / np.sqrt(max(count, 1)), 1.6, 7))


def literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def new_axes(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.8, 4.4), **options: Any) -> Any:
    """A flat array of axes on a new figure."""
    pyplot = optional("matplotlib.pyplot", "plot")
    return pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)[
        1
    ].ravel()


def one_axes(given: Any) -> Any:
    """The caller's axes, or new ones."""
    return new_axes()[0] if given is None else np.ravel(given)[0]
