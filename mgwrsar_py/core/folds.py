"""Which rows are held out together: sites, areas, periods, later times or single rows.

A split is a pair of masks over the rows: those to fit, and those to predict. The kind of split should match
the use of the model, since a row is much easier to predict when its own site has been seen.
"""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.estimate import rows_before
from mgwrsar_py.core.probes import canonical_order
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.weights.kernel import Axis, Holdout, Kernel
from mgwrsar_py.engine.weights.points import TIME, embed
from mgwrsar_py.errors import MgwrsarError

_LEAST_HISTORY = 0.25  # of the rows: forecasts from less say little of those from all
_HORIZONS_IN_SPAN = 6  # by default; three forecasts then leave half of the time to fit
_TIE_DIGITS = 6
Split = tuple[Flags, Flags]


def _groups(values: Floats | Ints, least: int, what: str) -> tuple[Ints, int]:
    """Return the number of each row's distinct value, and how many there are, which must be
    `least` or more.
    """
    distinct, which = np.unique(values, axis=0, return_inverse=True)
    if len(distinct) < least:
        raise MgwrsarError(
            f"The data has {len(distinct)} distinct {what}, and this needs {least}. Use fewer folds."
        )
    return which.ravel(), len(distinct)


def site_splits(problem: Problem, folds: int, seed: int) -> list[Split]:
    """Return splits in which each site, with all its rows, falls in one random fold."""
    return _dealt(_groups(problem.site_numbers(), folds, "sites")[0], folds, seed)


def time_splits(problem: Problem, folds: int) -> list[Split]:
    """Cut the distinct times into folds + 1 runs, and return splits that forecast each run from all earlier
    ones.
    """
    moment, count = _groups(problem.places[:, 2], folds + 1, "times")
    run = moment * (folds + 1) // count
    return [(run < k, run == k) for k in range(1, folds + 1)]


def forecast_cutoffs(problem: Problem) -> Floats:
    """Return the latest time that the forecast of each row may use: `horizon` before it, or
    just before it.
    """
    times = problem.places[:, 2]
    horizon = problem.options.horizon
    # Rounding must not decide whether a row at exactly the horizon counts.
    slack = 1e-9 * float(np.ptp(times)) + 4 * float(np.spacing(np.abs(times).max()))
    return times - slack if horizon is None else times - max(horizon - slack, slack)


def holdout_of(problem: Problem) -> Holdout | None:
    """Return what the problem's criterion hides from each row besides the row itself, or None."""
    if problem.options.criterion == "CV_forecast":
        return Holdout(cutoffs=forecast_cutoffs(problem))
    if problem.options.criterion != "CV_site":
        return None
    sites = problem.site_numbers()
    if not sites.any():
        raise MgwrsarError("criterion 'CV_site' needs at least two sites. Give coords, or control['site'].")
    return Holdout(sites=sites)


def scored_rows(problem: Problem) -> Ints | None:
    """Return the rows that have enough history to be forecast, or None if the criterion scores all rows."""
    if problem.holdout is None or problem.holdout.cutoffs is None:
        return None
    history = rows_before(problem, problem.holdout.cutoffs)
    enough = history >= max(_LEAST_HISTORY * history.max(), 2 * len(problem.varying) + 1)
    rows = np.flatnonzero(enough)
    if problem.target_rows is not None:
        rows = np.intersect1d(rows, problem.target_rows)
    if not len(rows):
        raise MgwrsarError(
            "criterion 'CV_forecast' has no row with enough earlier ones to forecast it from. It needs "
            "control['Z'] with several times, and a control['horizon'] shorter than their span."
        )
    return rows


def forecast_splits(problem: Problem, folds: int) -> list[Split]:
    """Return up to `folds` splits into earlier and later rows.

    They go backwards from the latest origin, for as long as a third of the rows are left to fit.

    Each covers the `horizon` after its origin: by default a sixth of the time, and at least one period.
    """
    times = problem.places[:, 2]
    splits = list[Split]()
    end = times.max()
    horizon = problem.options.horizon or np.ptp(times) / _HORIZONS_IN_SPAN
    while len(splits) < folds:
        train = times <= end - horizon + 1e-9 * min(np.ptp(times), horizon)
        fewest = problem.size / 3 if splits else problem.design.shape[1] + 2
        if train.sum() < fewest or train.all():
            break
        splits.append((train, ~train & (times <= end)))
        end = times[train].max()
    return splits


def validation_splits(problem: Problem, forecasts: bool, folds: int) -> list[Split]:
    """Return up to `folds` splits by time or by site, or raise an error if there can be none."""
    if not forecasts and not problem.site_numbers().any():
        raise MgwrsarError("All rows are at one place, so no site can be held out. Check coords.")
    if not forecasts:
        return site_splits(problem, int(np.clip(problem.site_numbers().max() + 1, 2, folds)), seed=0)
    if splits := forecast_splits(problem, folds):
        return splits
    raise MgwrsarError(
        "A forecast cannot be validated: too few rows precede the last ones by the horizon. It needs "
        "a time with several values, and a control['horizon'] shorter than their span."
    )


def compact_groups(points: Floats, rows: Ints, count: int) -> list[Ints]:
    """Divide the `rows` into that many compact groups of about equal size.

    The rows are cut in two along the axis on which their `points` spread most, and each part is divided in
    the same way.
    """
    if count <= 1:
        return [rows]
    axis = int(points[rows].std(axis=0).round(_TIE_DIGITS).argmax())
    ordered = rows[np.argsort(points[rows, axis], kind="stable")]
    first = count // 2
    cut = len(rows) * first // count
    return compact_groups(points, ordered[:cut], first) + compact_groups(points, ordered[cut:], count - first)


def _dealt(groups: Ints, folds: int, seed: int) -> list[Split]:
    """Return splits in which each group, with all its rows, falls in one random fold."""
    fold = np.random.default_rng(seed).permutation(groups.max() + 1)[groups] % folds
    return [(fold != k, fold == k) for k in range(min(folds, groups.max() + 1))]


def row_splits(problem: Problem, folds: int, seed: int = 0) -> list[Split]:
    """Return splits in which each row falls in one random fold, whatever the order of the rows."""
    return _dealt(np.argsort(canonical_order(problem)), folds, seed)


def period_splits(problem: Problem, folds: int, seed: int) -> list[Split]:
    """Return splits in which each distinct time falls in one random fold."""
    return _dealt(_groups(problem.places[:, 2], folds, "times")[0], folds, seed)


def areas(problem: Problem, count: int) -> Ints:
    """Divide the map into that many compact areas with about equally many places, and return
    each row's area.
    """
    place, places = _groups(problem.places[:, :2], count, "places")
    points = np.empty((places, TIME))
    in_space = Kernel(Axis("gauss"), greatcircle=problem.kernel.greatcircle)
    points[place] = embed(problem.places, in_space)[:TIME].T
    points -= points.min(axis=0)
    area = np.empty(places, np.int64)
    for number, group in enumerate(compact_groups(points / (points.max() or 1), np.arange(places), count)):
        area[group] = number
    return area[place]


def area_splits(problem: Problem, folds: int, seed: int, count: int | None = None) -> list[Split]:
    """Return splits in which each of `count` areas falls in one random fold.

    By default, each fold is one area.
    """
    return _dealt(areas(problem, count or folds), folds, seed)
