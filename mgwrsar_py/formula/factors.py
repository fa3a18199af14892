"""The functions of a formula that make factors: R's `factor`, `relevel` and `cut`."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, UnusableRowsError, listing, unknown
from mgwrsar_py.formula.labels import Labels, spell_level, to_labels
from mgwrsar_py.formula.values import State, constants, one_column, switch, whole


def as_factor(x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = None) -> Labels:
    """Return the values as a factor, as R's `factor` does.

    An ordered one stays so, unless `ordered` is false.
    """
    factor = x if isinstance(x, Labels) else to_labels(np.atleast_1d(x if np.ndim(x) < 2 else one_column(x)))
    if levels is not None:
        chosen = factor.with_levels(map(spell_level, constants(levels)))
        if (chosen.codes < 0).any():
            left_out = listing(np.unique(factor.text[chosen.codes < 0]))
            raise UnusableRowsError(f"levels leaves out {left_out}", "has another level", chosen.codes < 0)
        factor = chosen
    if labels is not None:
        names = tuple(map(spell_level, constants(labels)))
        if levels is None or len(set(names)) != len(factor.levels):
            raise MgwrsarError("labels needs levels beside it, and one distinct label for each")
        factor = replace(factor, levels=names)
    return replace(
        factor, ordered=factor.ordered if ordered is None else switch(ordered, "ordered"), misreading=""
    )


def relevel(state: State, x: Any, ref: Any) -> Labels:
    """Return the factor with `ref` as its first level. `ref` is a level, or its number counted from 1."""
    if not isinstance(x, Labels) or x.ordered:
        raise MgwrsarError("relevel() takes an unordered factor: write relevel(factor(x), ref = ...)")
    if not state:
        present = x.without_unused().levels
        state["first"] = ref if isinstance(ref, str) else present[whole(ref, "ref", 1) - 1]
        if state["first"] not in present:
            raise unknown("level", ref, present)
    return replace(x.with_levels([state["first"], *x.levels]), misreading="")


def _interval_names(edges: Floats, right: bool, closed: bool, digits: int) -> list[str]:
    """Return R's names for the intervals between the edges, such as `(0,10]`.

    The edges get more than `digits` digits if that is needed to tell them apart.
    """
    for tried in range(digits, max(digits, 12) + 1):
        spelt = [f"{edge:.{tried}g}".replace("inf", "Inf") for edge in edges]
        if len(set(spelt)) == len(edges):
            break
    if (edges[0], edges[-1]) == (-np.inf, np.inf):
        spelt[-1] = " Inf"  # R pads it to the width of -Inf
    names = [("({},{}]" if right else "[{},{})").format(a, b) for a, b in itertools.pairwise(spelt)]
    if closed:
        names[0 if right else -1] = f"[{names[0 if right else -1][1:-1]}]"
    return names


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> Labels | Floats:
    """Return the interval in which each value lies, as R's `cut` does: as a factor, or its number if `labels`
    is false.
    """
    values = one_column(x)
    edges = np.sort(np.array(constants(breaks), float))
    right = switch(right, "right")
    closed = switch(include_lowest, "include.lowest")
    if len(edges) < 2 or not np.diff(edges).all():
        raise MgwrsarError("breaks must list distinct edges, as in c(0, 10, Inf)")
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if closed:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if (outside := (codes < 0) | (codes >= len(edges) - 1)).any():
        message = f"the values {listing(values[outside], 3)} lie outside the breaks"
        raise UnusableRowsError(message, "lies outside its breaks", outside)
    if labels is False:
        return (codes + 1).astype(float)
    names = _interval_names(edges, right, closed, whole(dig_lab, "dig.lab", 1))
    if labels is not None:
        names = [spell_level(item) for item in constants(labels)]
    if not len(names) == len(set(names)) == len(edges) - 1:
        raise MgwrsarError("labels must have one distinct label for each interval")
    return Labels(codes.astype(np.int64), tuple(names), switch(ordered_result, "ordered_result"))
