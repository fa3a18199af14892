"""A model in memory, applied lazily to each partition of a Dask DataFrame.

The model is one key of the graph, so each worker gets it once, and keeps the calibration of its intervals.
"""

import contextlib
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, MgwrsarWarning, held_warnings, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.places import names_given
from mgwrsar_py.inputs.table import claimed
from mgwrsar_py.results.fields.view import View

Work = Callable[..., pd.DataFrame]


def _forward(message: str) -> None:
    """From a worker process, a warning reaches the client."""
    with contextlib.suppress(ImportError, ValueError):
        import distributed

        distributed.get_worker()
        distributed.warn(message, MgwrsarWarning)
        return
    warn(message)


def _on_partition(
    rows: pd.DataFrame,
    model: View,
    *,
    work: Work,
    order: list[Any],
    blank: pd.DataFrame,
    settings: dict[str, Any],
) -> pd.DataFrame:
    if not len(rows):
        return blank
    with held_warnings() as messages:
        found = work(model, rows[order] if rows.columns.is_unique else rows, **settings)
    for message in messages:
        _forward(f"In one partition: {message}")
    return found


def check_named(value: Any, name: str) -> None:
    """Values beside a partitioned table could not be matched to its rows."""
    if not (value is None or names_given(value)):
        raise MgwrsarError(
            f"With a Dask DataFrame, {name} must name its columns. Put the values in the table."
        )


def lazily(model: View, table: Any, work: Work, columns: dict[str, Any], **settings: Any) -> Any:
    """`work(model, partition, **settings)` for each partition.

    It gives `columns`, which are names and types.
    """
    record = model._record
    # Dask's own tasks share out the cores.
    problem = replace(record.problem, workers=replace(record.problem.workers, threads=1))
    sent = type(model)(replace(record, problem=problem))
    shared = optional("dask", "dask").delayed(sent, name=f"model-{uuid.uuid4().hex}", traverse=False)
    blank = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in columns.items()}, table._meta.index)
    return claimed(table).map_partitions(
        _on_partition,
        shared,
        work=work,
        order=list(table.columns),
        blank=blank,
        settings=settings,
        meta=blank,
    )
