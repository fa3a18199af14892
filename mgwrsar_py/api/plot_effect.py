"""`plot_effect`, under R's name."""

from typing import Any

from mgwrsar_py.inputs.scalars import count, flag
from mgwrsar_py.results.result import Result, record_of


def plot_effect(
    model: Result,
    title: str | None = None,
    *,
    ax: Any = None,
    sampling: bool = True,
    nsample: int = 2000,
    nsample_max: int = 5000,
) -> Any:
    """Draw each term's contribution x·β over the rows, as `model.plot("effect")` does.

    With `sampling`, a model of more than `nsample_max` rows shows `nsample` of them.
    """
    size = len(record_of(model, "model").estimate.rows)
    sampled = flag(sampling, "sampling") and size > count(nsample_max, "nsample_max")
    return model.plot("effect", ax=ax, title=title, nsample=count(nsample, "nsample") if sampled else size)
