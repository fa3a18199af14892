"""`plot_effect`, under R's name."""

from typing import Any

from mgwrsar_py.results.result import Result, record_of


def plot_effect(model: Result, title: str | None = None, *, ax: Any = None) -> Any:
    """Draw each term's contribution x·β over the rows, as `model.plot("effect")` does."""
    return Result(record_of(model, "model")).plot("effect", ax=ax, title=title)
