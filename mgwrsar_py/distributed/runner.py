"""Run tasks on Dask: on the user's client, or else on whatever scheduler is the default."""

import functools
import uuid
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.engine.tiles.workers import release, require_release
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional

Lazy = Any  # a dask.delayed value
_BRANCHES = 10  # of a shuffle's stage: a thousand cells take three stages, and 30 tasks each


def _run(wanted: str, function: Callable[..., Any], fixed: dict[str, Any], *values: Any) -> Any:
    """Make a call on a worker, which must have the release of this package that is `wanted`."""
    require_release(wanted, release())
    with serial_blas():
        return function(*values, **fixed)


def task(function: Callable[..., Any], *values: Any, **fixed: Any) -> Lazy:
    """Return a lazy call of the function on lazy `values`, or lists of them.

    Dask does not look into `fixed`.
    """
    work = optional("dask", "dask").delayed(functools.partial(_run, release(), function, fixed), pure=False)
    return work(*values, dask_key_name=f"{function.__name__.strip('_')}-{uuid.uuid4().hex}")


def regrouped(frames: list[Lazy], width: int, count: int) -> list[Lazy]:
    """Shuffle the rows of the frames into `count` new ones, by the number in their column `group`."""
    meta = pd.DataFrame(columns=list(map(str, range(width))), dtype=float).assign(group=0)
    rows = optional("dask.dataframe", "dask").from_delayed(frames, meta=meta, verify_meta=False)
    # Unlike the default shuffle, plain tasks can be redone one by one when a worker is lost.
    grouped = rows.set_index(
        "group", divisions=list(range(count + 1)), shuffle_method="tasks", max_branch=_BRANCHES
    )
    return list(grouped.to_delayed())


def bundles(count: int, most: int) -> list[range]:
    """Split the numbers under `count` into at most `most` runs, each for one task."""
    step = -(-count // most)
    return [range(start, min(start + step, count)) for start in range(0, count, step)]


def to_group(table: Any, groups: Any) -> pd.DataFrame:
    """Return an array, with the group of each row, as a frame that `regrouped` takes."""
    return pd.DataFrame(table, columns=list(map(str, range(table.shape[1])))).assign(group=groups)


class Runner:
    """Runs tasks on the user's client.

    No data are ever sent from the caller, so the scheduler can rebuild whatever a worker loses.
    """

    def __init__(self, executor: Any) -> None:
        if executor is not None and not hasattr(executor, "scatter"):
            raise MgwrsarError(
                "With a Dask DataFrame, control['executor'] must be a dask.distributed.Client; "
                f"received {type(executor).__name__}."
            )
        self._dask = optional("dask", "dask")
        self._options = {} if executor is None else {"scheduler": executor}

    def keep(self, tasks: Iterable[Lazy]) -> list[Lazy]:
        """Run the tasks, and leave their results on the workers."""
        return list(self._dask.persist(*tasks, **self._options))

    def fetch(self, tasks: Iterable[Lazy]) -> list[Any]:
        """Run the tasks, and bring their results to the caller."""
        return list(self._dask.compute(*tasks, **self._options))
