"""The user's Dask DataFrame, and how each of its partitions is read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Array, Flags, Floats
from mgwrsar_py.distributed.runner import Lazy, Runner, task
from mgwrsar_py.errors import held_warnings
from mgwrsar_py.formula.design import Coding
from mgwrsar_py.formula.labels import Column, Labels, is_missing
from mgwrsar_py.inputs.places import Placing, read_new_places, read_places
from mgwrsar_py.inputs.readings import deciding_texts
from mgwrsar_py.inputs.table import Table, claimed
from mgwrsar_py.inputs.variables import read_variables

_SAMPLE = 2**14  # rows that the caller sees in all: enough to cut cells of even size
_LEAST_SAMPLE = 64  # from a partition


def _deciding_rows(frame: pd.DataFrame, *, count: int) -> pd.DataFrame:
    """Return a few rows of a partition, from which each column gets the type that all rows would give it."""
    chosen = [np.empty(0, np.int64)]
    for _, labelled in frame.items():
        column = labelled.reset_index(drop=True).dropna()
        chosen.append(column.index[:: 1 + len(column) // count])
        if not len(column):
            continue
        if column.dtype.kind in "iu":
            chosen.append(np.array([column.idxmin(), column.idxmax()]))
        elif getattr(column.dtype, "tz", None) is not None or "tz=" in str(column.dtype):
            chosen.append(column.index[column != column.dt.normalize()][:1])
        elif column.dtype.kind in "OU":
            values = column.astype(object)
            chosen.append(values.map(type).drop_duplicates().index)
            chosen.append(values[values.isin(deciding_texts(values))].drop_duplicates().index)
    return frame.iloc[np.unique(np.concatenate(chosen))]


@dataclass(frozen=True)
class Source:
    """The columns of a Dask `frame` that a model reads, and their partitions."""

    frame: Any
    parts: list[Lazy]
    divisions: tuple[Any, ...]

    @classmethod
    def of(cls, frame: Any, names: set[str]) -> "Source":
        """Return the partitions of a Dask DataFrame, of which only the columns `names` will be read."""
        blank = Table(frame._meta)
        for name in sorted(names):
            blank.column(name)  # which refuses one that is not there
        frame = frame[
            [label for label, name in zip(frame.columns, blank.names, strict=True) if name in names]
        ]
        frame = claimed(frame)
        optimised = frame.optimize()
        return cls(frame, list(optimised.to_delayed(optimize_graph=False)), tuple(optimised.divisions))

    @property
    def sample_size(self) -> int:
        """How many rows to take from each partition."""
        return max(_SAMPLE // len(self.parts), _LEAST_SAMPLE)

    def deciding_rows(self, runner: Runner, role: str) -> Table:
        """Return rows from every partition, which stand for all when the types of the columns are decided."""
        frames = runner.fetch(task(_deciding_rows, part, count=self.sample_size) for part in self.parts)
        return Table(pd.concat([frame for frame in frames if len(frame)] or frames[:1]), role)


@dataclass(frozen=True)
class Reader:
    """Reads every partition in the same way.

    It reads the coordinates if `space`, the times if `time`, and the response if `fitting`.
    """

    coding: Coding
    placing: Placing
    space: bool
    time: bool
    fitting: bool

    def knowing(self, table: Table) -> "Reader":
        """Return a reader that has decided, from this table, how to read text in numeric columns."""
        placing = self.placing
        coords = list(placing.names) if self.space else None
        found = read_places(table, coords, placing.time_name if self.time else None, False, placing)[1]
        placing = replace(placing, readings=found.readings, clock=found.clock or placing.clock)
        return replace(self, coding=read_variables(self.coding, table, self.fitting)[1], placing=placing)

    def complete_rows(self, frame: pd.DataFrame) -> tuple[Flags, dict[str, Column], Floats]:
        """Mark the rows that lack no value, and return their columns and their places too."""
        table = Table(frame, "data" if self.fitting else "newdata")
        with held_warnings():  # the caller gave them, once for all partitions
            places = read_new_places(table, None, self.placing, self.space, self.time)
            columns = read_variables(self.coding, table, self.fitting)[0]
        keep = ~np.any([np.isnan(places).any(axis=1), *map(is_missing, columns.values())], axis=0)
        return keep, {name: column[keep] for name, column in columns.items()}, places[keep]


def row_keys(columns: dict[str, Column], places: Floats) -> Array:
    """Return a 64-bit hash of each row's values. Rows with equal values have equal results."""
    values = [column.text if isinstance(column, Labels) else column for column in columns.values()]
    table = pd.DataFrame(dict(enumerate([*places.T, *values])))
    return np.asarray(pd.util.hash_pandas_object(table, index=False), np.uint64)


def as_halves(keys: Array) -> Floats:
    """Return each key as two numbers of 32 bits, which doubles hold exactly."""
    return np.column_stack(np.divmod(keys, np.uint64(2**32))).astype(float)


def from_halves(halves: Floats) -> Array:
    """Return the keys that `as_halves` split."""
    high, low = halves.astype(np.uint64).T
    return np.asarray(high * np.uint64(2**32) + low)
