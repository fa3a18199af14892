"""Cross-validation: each row's prediction by a fit that did not see it, and the summary of those errors."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.folds import Split, area_splits, period_splits, row_splits, site_splits, time_splits
from mgwrsar_py.errors import MgwrsarError, held_warnings, warn
from mgwrsar_py.formula.design import knows_levels, new_design
from mgwrsar_py.inference.groups import row_labels
from mgwrsar_py.inputs.scalars import count
from mgwrsar_py.inputs.subsets import Subset
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.held_out import Fold, over_folds
from mgwrsar_py.predict.conformal import Conformal
from mgwrsar_py.record import Record

KINDS = ("site", "time", "period", "row", "block")
_USUAL_FOLDS = 5
LEFT_OUT = "at the settings chosen on all rows"
LEAVES_OUT = (
    "Each fold keeps the bandwidths, layers and coding that were chosen with its own rows, which flatters "
    "the model. cross_validate(refit=True) makes the whole call again in each fold."
)


@dataclass(frozen=True)
class Folds:
    """Each fold's name, and its rows."""

    names: list[Any]
    splits: list[Split]


def read_folds(record: Record, by: Any, folds: Any, seed: Any) -> Folds:
    """Return the folds of one of the `KINDS`, or a fold for each of the user's labels."""
    problem = record.problem
    placing = record.context.placing
    if not (isinstance(by, str) and by in KINDS):
        codes, names = pd.factorize(row_labels(record, by, KINDS), sort=True)
        if len(names) < 2:
            raise MgwrsarError(f"by must hold at least two different labels; it holds {len(names)}.")
        return Folds(list(names), [(codes != k, codes == k) for k in range(len(names))])
    folds = count(folds, "folds", 1 if by == "time" else 2)
    seed = count(seed, "seed", 0)
    if by in ("time", "period") and (placing.clock is None or record.plan.stages is not None):
        raise MgwrsarError(
            f"by={by!r} needs control['Z'], and a model other than STWR, which fits one stage."
        )
    if not placing.located and (by == "block" or (by == "site" and problem.sites is None)):
        raise MgwrsarError(f"by={by!r} needs a model that was given coords.")
    dealers = {"site": site_splits, "period": period_splits, "row": row_splits, "block": area_splits}
    splits = time_splits(problem, folds) if by == "time" else dealers[by](problem, folds, seed)  # type: ignore[operator]
    return Folds(list(range(1, len(splits) + 1)), splits)


def usual_kind(record: Record) -> str:
    """Return the kind of fold to use when the user names none: later times for a forecast, or else sites, or
    else rows.
    """
    if record.plan.validation is not None and record.plan.validation.purpose == "forecast":
        return "time"
    return "site" if record.problem.site_numbers().max() >= _USUAL_FOLDS - 1 else "row"


def usual_folds(record: Record, by: Any, folds: int | None = None, seed: int = 0) -> Folds:
    """Return the folds. Unless their number is given, there are five, or as many as the times allow."""
    if folds is None and isinstance(by, str) and by in ("time", "period"):
        folds = min(_USUAL_FOLDS, len(np.unique(record.problem.places[:, 2])) - (by == "time"))
    return read_folds(record, by, _USUAL_FOLDS if folds is None else folds, seed)


def _called_again(record: Record, train: Flags, test: Flags) -> tuple[Fold, Flags, tuple[Floats, Floats]]:
    """Make the user's whole call again, on the training rows.

    Return that fit, the test rows that it can predict, and their design and offset in its coding.
    """
    context = record.context
    assert context.call is not None
    found = context.call.again(Subset(record.problem, context, train))
    refit: Record = getattr(found, "best_model", found)._record
    fold = Fold(record.problem, train, refit.problem, refit.plan, refit.estimate)
    test = fold.can_predict(test & knows_levels(refit.context.coding, context.variables, context.index))
    rows = np.flatnonzero(test)
    columns = {name: column[rows] for name, column in context.variables.items()}
    return fold, test, new_design(refit.context.coding, columns, context.index[rows])


def held_out_frame(record: Record, folds: Folds, refit: bool, level: float | None) -> pd.DataFrame:
    """Return `observed`, `fit` and `fold` for each fitted row, and with a `level` also `lwr` and `upr`."""
    problem = record.problem
    if refit and record.context.call is None:
        raise MgwrsarError(
            "This model does not hold its call: it came from R, or from an earlier release. Fit it again, or "
            "use refit=False."
        )
    wanted = np.isin(np.arange(problem.size), record.estimate.rows)
    values = np.full((problem.size, 3), math.nan)

    def predict(train: Flags, test: Flags) -> None:
        test = test & wanted
        if not test.any():
            return
        if refit:
            fold, test, coded = _called_again(record, train, test)
        else:
            fold = Fold.at_plan(problem, record.plan, train)
            test = fold.can_predict(test)
            coded = (problem.design[test], problem.offset[test])
        if not test.any():
            return
        rows = fold.predict(test, coded=coded)
        values[test, 0] = rows.values
        if level is not None:
            if record.context.placing.clock is None:
                rows = replace(rows, places=rows.places * [1, 1, math.nan])
            conformal = Conformal(fold.problem, fold.plan, fold.estimate, Method(), True)
            values[test, 1:] = np.column_stack(conformal.bounds(rows, level))

    with held_warnings():  # the fit of all rows gave its own
        found = over_folds(folds.splits, predict)
    number = np.select([test for _, test in folds.splits], range(len(folds.splits)), -1)
    if lacking := int((np.isnan(values[:, 0]) & wanted & (number >= 0)).sum()):
        failures = [str(each) for each in found if isinstance(each, MgwrsarError)]
        if failures or not problem.kernel.past:
            reason = failures[0] if failures else "The other rows lack their level of a factor."
            warn(f"{lacking} held-out rows cannot be predicted, and are NaN. {reason}")
    frame = pd.DataFrame(values[record.estimate.rows], record.index, ["fit", "lwr", "upr"])
    frame.insert(0, "observed", record.response)
    frame["fold"] = pd.Series(folds.names).convert_dtypes().reindex(number[record.estimate.rows]).array
    frame.attrs = {} if refit else {"leaves_out": LEAVES_OUT}
    return frame if level is not None else frame.drop(columns=["lwr", "upr"])


def _summary(observed: Floats, fit: Floats, weights: Floats) -> tuple[int, float, float, float]:
    """Return the number of rows, and the weighted RMSE, mean absolute error and R² of their predictions."""
    if not weights.any():
        return 0, math.nan, math.nan, math.nan
    square = np.average((observed - fit) ** 2, weights=weights)
    spread = np.average((observed - np.average(observed, weights=weights)) ** 2, weights=weights)
    absolute = np.average(np.abs(observed - fit), weights=weights)
    return len(fit), math.sqrt(square), absolute, 1 - square / spread if spread else math.nan


def validation_table(record: Record, folds: Folds, refit: bool) -> pd.DataFrame:
    """Return the held-out error of each fold, and of all the folds together."""
    frame = held_out_frame(record, folds, refit, None)
    columns = np.array([frame["observed"], frame["fit"], record.weights])
    predicted = ~np.isnan(columns[1])
    parts = [predicted & test[record.estimate.rows] for _, test in folds.splits]
    table = pd.DataFrame(
        [_summary(*columns[:, rows]) for rows in (*parts, predicted)],
        pd.Index([*folds.names, "all"], name="fold", tupleize_cols=False),
        pd.Index(["n", "RMSE", "MAE", "R2"], name=None if refit else LEFT_OUT),
    )
    table.attrs = frame.attrs
    return table


def _positions_in(record: Record, lead: Record) -> Ints | None:
    """Return the position of each of the record's rows among the lead's, or None unless both have the same
    rows and response.
    """
    own, known = record.context.index, lead.context.index
    if own.equals(known):
        positions = np.arange(len(own))
    elif len(own) == len(known) and known.is_unique and own.is_unique:
        positions = known.get_indexer(own)
    else:
        return None
    is_same = (positions >= 0).all() and np.allclose(
        record.problem.response, lead.problem.response[positions]
    )
    return positions if is_same else None


def side_by_side(
    records: list[Record], lead: Record, folds: Folds, refit: bool
) -> tuple[pd.DataFrame, list[pd.DataFrame | None]]:
    """Return each model's held-out error on the folds of the `lead`, and its held-out predictions.

    The errors are over the rows that all the models predict. A model of other rows, or one that can predict
    none, has neither.
    """
    frames: list[pd.DataFrame | None] = []
    fits = np.full((len(records), lead.problem.size), math.nan)
    for record, fit in zip(records, fits, strict=True):
        if (positions := _positions_in(record, lead)) is None:
            frames.append(None)
            continue
        own = Folds(folds.names, [(train[positions], test[positions]) for train, test in folds.splits])
        with held_warnings():  # the table's n shows the rows that are lost
            frame = held_out_frame(record, own, refit, None)
        fit[positions[record.estimate.rows]] = frame["fit"]
        frames.append(frame if frame["fit"].notna().any() else None)
    shared = ~np.isnan(fits[[frame is not None for frame in frames]]).any(axis=0)
    observed, weights = lead.problem.response[shared], lead.problem.row_weights[shared]
    rows = [
        _summary(observed, fit[shared], weights * (frame is not None))
        for fit, frame in zip(fits, frames, strict=True)
    ]
    return pd.DataFrame(rows, columns=["n", "RMSE", "MAE", "R2"]), frames
