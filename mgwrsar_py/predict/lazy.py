"""A model in memory, applied lazily to each partition of a Dask DataFrame.

The model is one key of the graph, so each worker gets it once, and keeps the calibration of its intervals.
"""

import contextlib
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, MgwrsarWarning, held_warnings, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.places import names_given
from mgwrsar_py.inputs.table import claimed
from mgwrsar_py.record import Record

Work = Callable[..., pd.DataFrame]


def _forward(message: str) -> None:
    """Give a warning on a worker process in such a way that it reaches the client."""
    with contextlib.suppress(ImportError, ValueError):
        import distributed

        distributed.get_worker()
        distributed.warn(message, MgwrsarWarning)
        return
    warn(message)


@contextlib.contextmanager
def forwarding_warnings(where: str) -> Iterator[None]:
    """Pass on the warnings of one task, which count only its own rows."""
    with held_warnings() as messages:
        yield
    for message in messages:
        _forward(f"{where}: {message}")


def sent_once(record: Record) -> Any:
    """Return the model as one key of a Dask graph.

    It runs on one thread, since Dask's own tasks share out the cores.
    """
    problem = replace(record.problem, workers=replace(record.problem.workers, threads=1))
    sent = replace(record, problem=problem, context=replace(record.context, identifiers={}))
    return optional("dask", "dask").delayed(sent, name=f"model-{uuid.uuid4().hex}", traverse=False)


def _on_partition(
    rows: pd.DataFrame,
    record: Record,
    *,
    work: Work,
    order: list[Any],
    blank: pd.DataFrame,
    settings: dict[str, Any],
) -> pd.DataFrame:
    if not len(rows):
        return blank
    with forwarding_warnings("In one partition"):
        return work(record, rows[order] if rows.columns.is_unique else rows, **settings)


def check_named(value: Any, name: str) -> None:
    """Refuse values that come beside a partitioned table, since they could not be matched to its rows."""
    if not (value is None or names_given(value)):
        raise MgwrsarError(
            f"With a Dask DataFrame, {name} must name its columns. Put the values in the table."
        )


def lazily(record: Record, table: Any, work: Work, columns: dict[str, Any], **settings: Any) -> Any:
    """Return a Dask DataFrame of `work(record, partition, **settings)` for each partition.

    `columns` gives the names and the types of its columns.
    """
    blank = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in columns.items()}, table._meta.index)
    return claimed(table).map_partitions(
        _on_partition,
        sent_once(record),
        work=work,
        order=list(table.columns),
        blank=blank,
        settings=settings,
        meta=blank,
    )
