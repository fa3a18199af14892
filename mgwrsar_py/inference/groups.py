"""Groups of the fitted rows, and each coefficient's mean over them with its standard error.

Neighbouring coefficients err together, so the error comes from their joint posterior. A model other than the
pilot itself also errs by its distance from the pilot, which is the bias of its smoothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.errors import MgwrsarError, did_you_mean, listing
from mgwrsar_py.formula.labels import Labels
from mgwrsar_py.inference.correction import Correction
from mgwrsar_py.inference.joint import MOST_SOLVES
from mgwrsar_py.inference.noise import Uncertainty
from mgwrsar_py.inference.significance import critical_value, p_values
from mgwrsar_py.inference.slopes import curved_columns, shown_values, slope_errors, with_note_on_curves
from mgwrsar_py.inference.standard_errors import can_be_corrected, correction_of, uncertainty_of
from mgwrsar_py.inputs.scalars import as_list
from mgwrsar_py.inputs.times import as_dates
from mgwrsar_py.record import Record


@dataclass(frozen=True)
class GroupMeans:
    """The means and their errors as groups × coefficients, each coefficient's degrees of freedom, and how the
    errors were found.
    """

    means: Floats
    errors: Floats
    freedom: Floats
    method: str


def group_means(
    coefficients: Floats, plain: Uncertainty, correction: Correction | None, groups: Ints
) -> GroupMeans:
    """Return each coefficient's mean in each group, with its standard error.

    `groups` numbers the rows' groups, with −1 for none.
    """
    from scipy.sparse import csr_array

    rows = np.flatnonzero(groups >= 0)
    counts = np.bincount(groups[rows])
    averaging = csr_array((1 / counts[groups[rows]], (groups[rows], rows)), (len(counts), len(groups)))
    means = averaging @ coefficients
    if correction is None:
        method = "the mean of the rows' errors: an upper bound on the noise, without the bias of smoothing"
        return GroupMeans(means, averaging @ plain.errors, plain.freedom, method)
    errors = averaging @ correction.pilot_errors
    method = "the joint posterior, with the bias of smoothing"
    if correction.solves_directly or means.size <= MOST_SOLVES:
        errors *= correction.pooling(averaging)
    else:
        method = (
            "the mean of the rows' errors, with the bias of smoothing: an upper bound, for so many groups"
        )
    errors = np.hypot(errors, means - averaging @ correction.pilot_values)
    errors[np.isnan(averaging @ plain.errors)] = np.nan
    return GroupMeans(means, errors, correction.freedom, method)


def times_of(record: Record) -> "pd.Index[Any]":
    """Return each row's time, as dates or as numbers. Whole numbers, such as years, stay whole."""
    clock = record.context.placing.clock
    if clock is None:
        raise MgwrsarError("by='time' needs a model that was given the time.")
    times = record.problem.places[:, 2]
    if clock.kind == "dates":
        return as_dates(times, clock)
    return pd.Index(times if (times % 1).any() or np.abs(times).max() > 2**53 else times.astype(np.int64))


def _sites(record: Record) -> "pd.Index[Any]":
    """Return each row's site: its name, or else its pair of coordinates."""
    problem = record.problem
    if record.context.sites is not None:
        return pd.Index(np.array(record.context.sites.labels.levels, object)[problem.sites])
    if not record.context.placing.located:
        raise MgwrsarError("by='site' needs a model that was given coords, or control['site'].")
    return pd.MultiIndex.from_arrays(problem.places[:, :2].T).to_flat_index()


def held_column(record: Record, name: str) -> "pd.Index[Any] | None":
    """Return the data's column of that name, or None if the model does not hold it."""
    context = record.context
    if name in context.others:
        return context.others[name].as_index()
    if name == context.placing.time_name:
        return times_of(record)
    if name in context.identifiers:
        return context.identifiers[name]
    if context.sites is not None and name in context.sites.names:
        return _sites(record)
    if name in context.variables:
        column = context.variables[name]
        return pd.Index(column.text if isinstance(column, Labels) else column)
    return None


def _column(record: Record, name: str, kinds: Sequence[str]) -> "pd.Index[Any]":
    """Return the data's column of that name, or raise an error that lists the `kinds` of group."""
    context = record.context
    if (found := held_column(record, name)) is not None:
        return found
    known = [*kinds, *context.others, *context.identifiers, *context.variables]
    raise MgwrsarError(
        f"by must be one of {listing(kinds)}, a column that the model holds, or one label for each row; "
        f"received {name!r}.{did_you_mean(name, known)} For another column, pass its values."
    )


def row_labels(record: Record, by: Any, kinds: Sequence[str], argument: str = "by") -> "pd.Index[Any]":
    """Return a label for each row of the problem, from the name of a column, a Series on the data's index, or
    a sequence.
    """
    context = record.context
    if isinstance(by, str):
        return _column(record, by, kinds)
    if isinstance(by, pd.Series) and not by.index.equals(context.index):
        if by.index.is_unique and context.index.isin(by.index).all():
            return pd.Index(by.reindex(context.index), tupleize_cols=False)
        if len(by) <= context.positions[-1] or not by.index[context.positions].equals(context.index):
            raise MgwrsarError(
                f"{argument} is a Series whose index lacks some of the fitted rows. Give it the data's index."
            )
    if np.ndim(by) != 1:
        raise MgwrsarError(
            f"by must be one of {listing(kinds)}, a column, or one label for each row; received {by!r:.60}."
        )
    if hasattr(by, "to_numpy") and not isinstance(by, pd.Series):
        by = by.to_numpy()
    labels = pd.Index(by, tupleize_cols=False)
    if len(labels) == len(context.index):
        return labels
    # The labels may be of the whole table, with the incomplete rows that the fit left out.
    could_be_whole = context.table_rows is None and len(labels) > context.positions[-1]
    if len(labels) == context.table_rows or could_be_whole:
        return labels[context.positions]
    raise MgwrsarError(
        f"{argument} has {len(labels):,} labels, but the model has {len(context.index):,} rows."
    )


def groups_of(record: Record, by: Any) -> tuple[Ints, "pd.Index[Any]"]:
    """Return the number of each fitted row's group, or −1 for none, and the groups' labels in order."""
    builders = {"site": _sites, "time": times_of}
    is_kind = isinstance(by, str) and by in builders
    labels = builders[by](record) if is_kind else row_labels(record, by, tuple(builders))
    codes, groups = pd.factorize(labels[record.estimate.rows], sort=True)
    if not len(groups):
        raise MgwrsarError("by has no label at any fitted row.")
    return codes, groups


def id_columns(record: Record, ids: Any) -> list[tuple[str, Any]]:
    """Return the name and the fitted rows' values of each column that `ids` names, or that it holds as a
    Series or DataFrame.
    """
    context = record.context
    if isinstance(ids, pd.Series | pd.DataFrame):
        given = pd.DataFrame(ids).items()
        found = [(str(name), row_labels(record, column, (), "ids")) for name, column in given]
        return [(name, values[record.estimate.rows].array) for name, values in found]
    columns = []
    for name in as_list(ids):
        if not isinstance(name, str):
            raise MgwrsarError(f"ids must be column names, a Series or a DataFrame; received {name!r:.40}.")
        if (values := context.identifiers.get(name, held_column(record, name))) is None:
            raise MgwrsarError(
                f"The model does not hold a column {name!r}.{did_you_mean(name, context.identifiers)} "
                "It holds text and whole numbers, and once saved only groups. "
                f"Pass the values: ids=data[[{name!r}]]."
            )
        columns.append((name, values[record.estimate.rows].array))
    return columns


def group_table(record: Record, by: Any, level: float) -> pd.DataFrame:
    """Return the mean of each coefficient in each group, with its error, its interval and its test."""
    codes, groups = groups_of(record, by)
    correction = correction_of(record) if can_be_corrected(record) else None
    found = group_means(record.estimate.coefficients, uncertainty_of(record), correction, codes)
    for column in curved_columns(record):
        members = codes >= 0
        totals = np.bincount(codes[members], shown_values(record)[members, column])
        found.means[:, column] = totals / np.bincount(codes[members])
        found.errors[:, column] = slope_errors(record, column, codes)
    half = found.errors * critical_value(1 - level, found.freedom)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = found.means / found.errors
    columns = {
        "mean": found.means,
        "se": found.errors,
        "lwr": found.means - half,
        "upr": found.means + half,
        "p_value": p_values(statistics, found.freedom),
        "n": np.broadcast_to(np.bincount(codes[codes >= 0])[:, None], half.shape),
    }
    names = record.names()
    index = pd.MultiIndex(
        [pd.Index(groups, tupleize_cols=False), list(names)],
        np.indices(half.shape).reshape(2, -1),
        names=["group", "term"],
    )
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    table.attrs = {"errors": found.method}
    return with_note_on_curves(record, table)
