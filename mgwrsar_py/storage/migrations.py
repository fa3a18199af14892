"""Bring the record in a file of an earlier format up to the present one."""

from dataclasses import replace
from typing import Any

from mgwrsar_py.arrays import Array
from mgwrsar_py.formula.column_type import ColumnType
from mgwrsar_py.formula.labels import Column, Labels
from mgwrsar_py.formula.names import plain_names
from mgwrsar_py.record import Record
from mgwrsar_py.storage.codec import decode


def _type_of(column: Column, reading: str) -> ColumnType:
    """Return as much of a column's type as an older file still shows, in its values and its reading."""
    if isinstance(column, Labels):
        return ColumnType("labels", levels=column.levels)
    if reading:
        return ColumnType("dates" if reading.startswith("dates") else "numbers", reading=reading)
    return ColumnType("quantities")


def from_format_2(content: Any, arrays: list[Array]) -> Record:
    """Return the record of a file in format 1 or 2.

    Those formats have no types of columns, and name coefficients with R's backticks.
    """
    stored_coding = content["record"]["context"]["context"]["coding"]["coding"]
    readings = decode(stored_coding.pop("readings", {"dict": []}), arrays)
    record: Record = decode(content, arrays)
    context = record.context
    types = {name: _type_of(column, readings.get(name, "")) for name, column in context.variables.items()}
    context = replace(
        context,
        coding=replace(context.coding, types=types),
        names=plain_names(context.names, context.coding),
        terms=plain_names(context.terms, context.coding),
    )
    return replace(record, context=context)
