"""Which rows each map of a series shows, so that a site has one value in it."""

from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.inputs.times import as_dates
from mgwrsar_py.plots.quantities import Quantity
from mgwrsar_py.record import Record


@dataclass(frozen=True)
class Period:
    """The rows of one map."""

    label: str
    rows: Flags


@dataclass(frozen=True)
class Marks:
    """What one map shows, with an entry for each place.

    Attributes:
        rows: The first row at each place.
        values: The mean of the values of its rows.
        muted: Whether any of its rows is not significant.
        averaged: Whether any place has rows whose values differ.
    """

    rows: Ints
    values: Floats
    muted: Flags
    averaged: bool


def is_dated(record: Record) -> bool:
    """Say whether the fit's times are dates."""
    return record.context.placing.clock is not None and record.context.placing.clock.kind == "dates"


def time_label(record: Record) -> str:
    """Return the name of the time, for an axis or a title."""
    return record.context.placing.time_name or "time"


def _spots(record: Record) -> Ints:
    """Return a number for each row, which is the same for rows that would be drawn over each other."""
    return np.unique(record.places[:, 0] + 1j * record.places[:, 1], return_inverse=True)[1]


def is_panel(record: Record) -> bool:
    """Say whether the data are a panel: places recur, and the average period holds a quarter of
    them or more.
    """
    rows = len(record.places)
    spots = _spots(record).max() + 1
    times = len(np.unique(record.places[:, 2]))
    return bool(times > 1 and 1.5 * spots <= rows and 4 * rows >= spots * times)


def marks_of(record: Record, quantity: Quantity, period: Period) -> Marks:
    """Return the value that a quantity has at each place in that period."""
    rows = np.flatnonzero(period.rows)
    _, first, spot = np.unique(_spots(record)[rows], return_index=True, return_inverse=True)
    values = quantity.values[rows]
    order = np.argsort(first)
    known = ~np.isnan(values)
    own = values[first]
    differs = np.bincount(spot, ~np.isclose(values, own[spot], 1e-6, 0, equal_nan=True)) > 0
    with np.errstate(invalid="ignore"):
        means = np.bincount(spot, np.where(known, values, 0)) / np.bincount(spot, known)
    if quantity.categories:  # the commonest stands for the place
        means = np.argmax(
            [np.bincount(spot, values == code) for code in range(len(quantity.categories))], axis=0
        )
    muted = np.bincount(spot, quantity.muted[rows]) > 0
    return Marks(rows[first][order], np.where(differs, means, own)[order], muted[order], bool(differs.any()))


def span_label(record: Record, span: Floats) -> str:
    """Return the label of one time, or of the first and the last of several."""
    times = record.places[:, 2]
    limits = np.array([span.min(), span.max()])
    if is_dated(record):
        form = "%Y-%m-%d" if np.ptp(times) > 3 else "%Y-%m-%d %H:%M"
        dates = as_dates(limits, record.context.placing.clock).strftime(form)
        return " to ".join(dict.fromkeys(dates))

    # Times that lie far from zero need more digits to tell them apart.
    digits = 3 + int(max(np.log10(np.abs(times).max() / (np.ptp(times) or 1) + 1e-300), 0))

    def spelt(time: float) -> str:
        if time.is_integer():
            return f"{time:.0f}"
        return np.format_float_positional(time, digits, fractional=False, trim="-")

    text = " to ".join(dict.fromkeys(map(spelt, limits)))
    return text if time_label(record).lower() == "year" else f"{time_label(record)} {text}"


def _moments(record: Record, chosen: Floats) -> list[Period]:
    """Return a period for each of the chosen times, all of which must occur in the data."""
    times = record.places[:, 2]
    if len(absent := np.setdiff1d(chosen, times)):
        known = listing((span_label(record, time[None]) for time in np.unique(times)), 12)
        raise MgwrsarError(f"No row has the period {span_label(record, absent[:1])}. Choose from: {known}.")
    return [Period(span_label(record, time[None]), times == time) for time in chosen]


def periods_of(
    record: Record, quantities: list[Quantity], count: int, chosen: tuple[float, ...]
) -> list[Period]:
    """Return the periods that get a map each.

    They are the `chosen` times, if there are any. Otherwise they are up to `count` times of a panel, or runs
    of time with about as many rows in each. If nothing changes in time, one period holds all the rows.
    """
    times = record.places[:, 2]
    distinct = np.unique(times)
    everything = Period("", np.ones(len(times), bool))
    if chosen:
        return _moments(record, np.array(chosen))
    if all(quantity.directions is not None and not quantity.directions.time for quantity in quantities):
        return [everything]
    timed = record.problem.kernel.timed and len(record.local_columns) > 0
    if is_panel(record) and (timed or any(marks_of(record, q, everything).averaged for q in quantities)):
        picks = np.linspace(len(distinct) - 1, 0, min(count, len(distinct))).round().astype(int)[::-1]
        return _moments(record, distinct[picks])
    if count == 1 or not timed:
        return [replace(everything, label=span_label(record, times) if timed else "")]
    return runs_of_time(record, count)


def runs_of_time(record: Record, count: int) -> list[Period]:
    """Cut the time into up to `count` runs, with about as many rows in each."""
    times = record.places[:, 2]
    distinct = np.unique(times)
    shares = np.arange(1, count + 1) / count
    ends = distinct if len(distinct) <= count else np.quantile(times, shares, method="lower")
    run = np.searchsorted(np.unique(ends), times)
    return [Period(span_label(record, times[run == number]), run == number) for number in np.unique(run)]
