"""Build the response, the design and the weights from the complete rows of the user's table,
and check them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.core.families import FAMILIES, Binomial, Counts
from mgwrsar_py.core.units import TermColumns
from mgwrsar_py.engine.tiles.rows import aliased_columns
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.formula.column_type import ColumnType
from mgwrsar_py.formula.design import Coding, fit_design
from mgwrsar_py.formula.labels import LOGICAL, Column, Labels, is_missing
from mgwrsar_py.inputs.columns import read_numbers
from mgwrsar_py.inputs.places import Placing, Sites, columns_given, names_given
from mgwrsar_py.inputs.readings import without_blanks
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.variables import formula_scope, read_variables, start_coding

_WIDEST_OFFSET = 40.0  # as a logarithm, it would make one exposure 2e17 times another


@dataclass(frozen=True)
class RowWeights:
    """A weight for each row of the table, NaN where it is missing, and the name of their column if they had
    one.
    """

    values: Floats
    name: str | None


def read_weights(table: Table, value: Any) -> RowWeights | None:
    """Return the weights of `control['weights']`, or None if there are none."""
    if value is None or value is False:
        return None
    columns = columns_given(table, value, "control['weights']")
    if len(columns) != 1:
        raise MgwrsarError(f"control['weights'] must be one column of numbers; received {len(columns)}.")
    name = (*names_given(value), None)[0]
    label = "control['weights']" + (f" (column {name!r})" if name else "")
    series = without_blanks(columns[0][0])
    if pd.api.types.infer_dtype(series) == "boolean":
        series = series.astype("boolean").astype("Float64")
    weights = read_numbers(series, label)
    if (weights < 0).any():
        raise MgwrsarError(
            f"{label} is negative in the rows labelled {listing(table.index[weights < 0])}. "
            "Correct or drop them."
        )
    return RowWeights(weights, name)


@dataclass(frozen=True)
class ModelFrame:
    """The formula, evaluated.

    `keep` marks the complete rows of the table, and every other field has only those.
    """

    keep: Flags
    variables: dict[str, Column]
    coding: Coding
    response: Column
    design: Floats
    offset: Floats


def complete_rows(
    table: Table, columns: dict[str, Column], places: Floats, sites: Sites | None, weights: RowWeights | None
) -> Flags:
    """Mark the rows that lack no value, and warn of the others."""
    gaps = {repr(name): is_missing(column) for name, column in columns.items()}
    gaps |= {"the coordinates": np.isnan(places[:, 0] + places[:, 1]), "the time": np.isnan(places[:, 2])}
    if sites is not None:
        gaps["the site"] = is_missing(sites.labels)
    if weights is not None:
        gaps["the weights"] = np.isnan(weights.values)
    keep: Flags = ~np.any(list(gaps.values()), axis=0)
    where = ", ".join(f"{name} ({gap.sum()})" for name, gap in gaps.items() if gap.any())
    if not keep.any():
        raise MgwrsarError(
            "data has no complete row to fit. "
            + (f"Values are missing in {where}." if where else "It is empty.")
        )
    if not keep.all():
        warn(f"Dropped {(~keep).sum()} of {len(table)} rows with missing values in {where}.")
    return keep


def read_model_frame(
    formula: Any,
    table: Table,
    places: Floats,
    placing: Placing,
    sites: Sites | None,
    weights: RowWeights | None,
    check: Callable[[Coding, int], None],
    types: dict[str, ColumnType],
) -> ModelFrame:
    """Evaluate the formula on the rows that lack no variable, place, time, site or weight.

    `check` may refuse the design before it is built. `types` are the types of any columns that are already
    known.
    """
    reserved = {*placing.names, placing.time_name or "", str(getattr(table.geometry, "name", ""))}
    reserved |= set(sites.names if sites else ()) | {(weights and weights.name) or ""}
    try:
        coding = start_coding(formula, table, reserved, formula_scope())
        columns, coding = read_variables(replace(coding, types=types), table, with_response=True)
        keep = complete_rows(table, columns, places, sites, weights)
        if not keep.all():
            columns = {name: column[keep] for name, column in columns.items()}
        return ModelFrame(keep, columns, *fit_design(coding, columns, table.index[keep], check))
    except RecursionError:
        raise MgwrsarError("formula is too long or too deeply nested. Use fewer terms.") from None


def read_response(
    value: Column, name: str, family: str, weights: Floats | None
) -> tuple[Floats, Floats | None]:
    """Return the response as numbers that suit the family, and the number of trials in each row.

    The trials are None unless the response is `cbind(successes, failures)`. It then becomes the share of
    successes.
    """
    binomial = isinstance(FAMILIES[family], Binomial)
    if isinstance(value, Labels) or value.shape[1:] != (2,) or not binomial:
        response = _one_column(value, name, family)
        trials = None
        counts = response * weights if binomial and weights is not None else response
    elif (value < 0).any():
        raise MgwrsarError(
            f"The counts in {name} cannot be negative; it holds {listing(value[value < 0], 3)}."
        )
    else:
        counts = value
        trials = value.sum(axis=1)
        response = value[:, 0] / np.where(trials > 0, trials, 1)
    if not FAMILIES[family].scaled and not np.allclose(counts, counts.round(), rtol=1e-9, atol=0):
        if trials is None and weights is not None and binomial and not (response % 1).any():
            warn(
                f"control['weights'] count as trials under family {family!r}, but hold fractions such as "
                f"{weights[weights % 1 > 0][0]:g}. For survey weights, scale them to a mean of 1, and use "
                "the family 'quasibinomial' with control['errors'] set to 'robust'."
            )
        else:
            warn(f"The response {name} is not whole numbers, so the {family} likelihood is only nominal.")
    return response, trials


def _one_column(value: Column, name: str, family: str) -> Floats:
    """Return a response of one column as numbers, and refuse values that the family cannot take."""
    if isinstance(value, Labels):
        binary = value if value.levels == LOGICAL else value.without_unused()
        if value.levels != LOGICAL and (
            value.misreading or "binomial" not in family or len(binary.levels) != 2
        ):
            found = listing(binary.levels, 3)
            raise MgwrsarError(value.misreading or f"The response {name} must be numeric; it holds {found}.")
        return binary.codes.astype(float)
    if value.size != len(value):
        raise MgwrsarError(
            f"The response {name} must be one column; it has {value.shape[1]}. "
            "Successes and failures need a binomial family."
        )
    response = np.array(value.ravel())
    lowest, highest = FAMILIES[family].limits
    if (outside := (response < lowest) | (response > highest)).any():
        raise MgwrsarError(
            f"The response {name} must lie in [0, {highest:g}] for family {family!r}; "
            f"it holds {listing(response[outside], 3)}."
        )
    if family == "gamma" and not response.all():
        raise MgwrsarError(
            f"The response {name} is 0 in {(response == 0).sum()} rows, but the family 'gamma' needs "
            "positive amounts. Use the family 'tweedie'."
        )
    if family == "tweedie" and not response.any():
        raise MgwrsarError(f"The response {name} is 0 in every row, so there is nothing to explain.")
    return response


def check_offset(frame: ModelFrame, response: Floats, family: str) -> None:
    """Refuse, or warn of, an offset of counts that looks like an exposure whose logarithm was not taken."""
    offset = frame.offset
    if not isinstance(FAMILIES[family], Counts) or offset.min() <= 0 or not np.ptp(offset):
        return
    term = frame.coding.formula.offsets[0]
    advice = f"For an exposure, write offset(log({term.children[0]}))."
    if np.ptp(offset) > _WIDEST_OFFSET:
        raise MgwrsarError(
            f"{term} runs from {offset.min():g} to {offset.max():g}, but is added to the log of the mean. "
            + advice
        )

    def deviance(exposure: Floats) -> float:
        """Return the deviance of the model in which the counts are proportional to that exposure."""
        return float(FAMILIES[family].deviance(response, exposure * response.sum() / exposure.sum()).sum())

    is_logged = any(node.kind == "call" and "log" in node.value for node in term.walk())
    if not is_logged and 2 * deviance(offset) < deviance(np.exp(offset - offset.max())):
        warn(f"The counts follow {term} itself, but it is added to the log of their mean. {advice}")


def check_design(design: Floats, names: tuple[str, ...]) -> None:
    """Refuse a design that no bandwidth could fit, naming the columns at fault."""
    size, width = design.shape
    if size <= width:
        raise MgwrsarError(
            f"data has {size} complete rows for {width} columns. It needs more rows than that."
        )
    if (aliased := aliased_columns(design)).any():
        norms = np.linalg.norm(design, axis=0)
        unit = design / np.where(norms > 0, norms, 1)
        causes = []
        for column in np.flatnonzero(aliased)[:5]:
            earlier = np.flatnonzero(~aliased[:column])
            shares = np.linalg.lstsq(unit[:, earlier], unit[:, column], rcond=None)[0]
            partners = listing(names[k] for k in earlier[np.abs(shares) > 1e-6])
            causes.append(
                f"{names[column]!r} is " + (f"collinear with {partners}" if partners else "all zero")
            )
        raise MgwrsarError(f"Collinear columns: {'; '.join(causes)}. Remove one of each from the formula.")
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise MgwrsarError(f"Two coefficients would be named {listing(repeated)}. Rename that column.")


def term_columns(coding: Coding) -> tuple[TermColumns, ...]:
    """Return, for each term, its columns of the design and those of the lower-order terms within it."""
    variables = {":".join(map(str, term)): set(map(str, term)) for term in coding.formula.terms}
    found = []
    for label in dict.fromkeys(coding.terms):
        own = variables.get(label, set())
        columns = tuple(k for k, term in enumerate(coding.terms) if term == label)
        marginal = tuple(
            k for k, term in enumerate(coding.terms[: columns[0]]) if variables.get(term, own) < own
        )
        found.append(TermColumns(columns, marginal, is_factor=bool(own & set(coding.levels))))
    return tuple(found)
