"""Which new rows lie outside what the data support, and the one warning of them."""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.core.plausibility import REMOTE, is_remote
from mgwrsar_py.errors import listing, warn
from mgwrsar_py.formula.labels import Column
from mgwrsar_py.formula.names import plain_name
from mgwrsar_py.predict.support import Support, beyond_range
from mgwrsar_py.record import Record, kept_with_record


def _beyond_predictors(record: Record, columns: dict[str, Column], design: Floats) -> dict[str, Flags]:
    """Say, for each predictor, which new rows lie far outside its fitted range.

    A row counts only if its design is outside too, since a logarithm can tame a value, and an offset has no
    slope.
    """
    counted = record.problem.row_weights > 0
    in_design = beyond_range(design, record.within.design[counted]).any(axis=1)
    formula = record.context.coding.formula
    in_terms = {node.value for term in formula.terms for variable in term for node in variable.walk()}
    found = {}
    for name, values in columns.items():
        seen = record.context.variables.get(name)
        if not (isinstance(values, np.ndarray) and isinstance(seen, np.ndarray)):
            continue
        if name in in_terms and seen.ndim == 1:
            way = f"in {plain_name(name, record.context.coding)!r}"
            found[way] = in_design & beyond_range(values, seen[counted])
    return found


@kept_with_record
def _support(record: Record) -> Support:
    return Support(record.problem)


def outside_support(
    record: Record, places: Floats, columns: dict[str, Column], design: Floats
) -> dict[str, Flags]:
    """Return the rows that lie outside the data, by the way in which they do."""
    problem = record.problem
    found = _beyond_predictors(record, columns, design)
    if len(problem.varying) and problem.kernel.space is not None:
        found["in space"] = _support(record).beyond_in_space(places)
    if len(problem.varying) and problem.kernel.timed and problem.kernel.cycle == np.inf:
        found["in time"] = _support(record).beyond_in_time(places)
    return {way: rows for way, rows in found.items() if rows.any()}


def remote_sentence(record: Record, places: Floats, what: str) -> list[str]:
    """Return a sentence on the places that are far from all the data, if there are any.

    Such places are nearly always in other units, or have their coordinates in another order.
    """
    problem = record.problem
    if not len(problem.varying) or problem.kernel.space is None:
        return []
    remote = is_remote(places, problem.places, problem.kernel)
    return [
        REMOTE.format(f"{remote.sum()} {what}, such as at ({x:g}, {y:g}),") for x, y in places[remote][:1, :2]
    ]


def warn_of_extrapolation(ways: dict[str, Flags], labels: list[object], more: list[str]) -> None:
    """Give one warning for all the rows outside the data.

    `labels` name the first of them, and `more` are further sentences.
    """
    sentences = []
    if ways:
        rows = np.any(list(ways.values()), axis=0)
        counts = ", ".join(f"{flags.sum()} {way}" for way, flags in ways.items())
        sentences.append(
            f"{rows.sum()} of {len(rows)} new rows lie outside the data's support ({counts}), first those "
            f"labelled {listing(labels)}. They are extrapolated, and their intervals may not cover; "
            "predict(extrapolated=True) marks them."
        )
    if sentences + more:
        warn(" ".join(sentences + more))
