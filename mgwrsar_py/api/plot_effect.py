"""`plot_effect`, under R's name."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import count, flag
from mgwrsar_py.result import Result, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@hinted
def plot_effect(
    model: Result,
    title: str | None = None,
    *,
    ax: Axes | None = None,
    sampling: bool = True,
    nsample: int = 2000,
    nsample_max: int = 5000,
) -> Axes:
    """Draw each term's contribution (x − mean x)·β over the rows, as `model.plot("effect")` does.

    Args:
        model: A fitted model.
        title: The picture's title.
        ax: The matplotlib axes to draw on; by default new ones.
        sampling: Whether a model with many rows shows only a sample of them.
        nsample: The size of that sample.
        nsample_max: The number of rows above which it is drawn.

    Returns:
        The matplotlib axes.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, datasets, plot_effect
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> plot_effect(MGWRSAR("HR ~ RD + PS", texas, ["x", "y"], H=2e5)).figure.savefig("effects.png")
    """
    size = len(record_of(model, "model").estimate.rows)
    sampled = flag(sampling, "sampling") and size > count(nsample_max, "nsample_max")
    return model.plot("effect", ax=ax, title=title, nsample=count(nsample, "nsample") if sampled else size)
