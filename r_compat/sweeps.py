"""Repeat the steps of one of R's multiscale fits, with our own local regressions.

R's top-down fits order their terms by the clock, and stop before the backfitting equations hold. So no fit at
given bandwidths can equal them. But each of their steps is a regression of a partial residual on one column.
If the same steps, taken here from the same response, end at R's coefficients, then those are proved.

A step is a dict, so that a JSON file can hold it. Its `kind` is one of:

- `fit`: regress the partial residual on the `columns`, in a `window` of `space`, `time` and `neighbours`.
- `descend`: fit one column globally, and then add a local fit of the residual in each of the `windows`.
- `restore`: go back to the coefficients after step number `to`. R keeps the later residuals here.
- `refresh`: work the residuals out anew.
"""

import functools
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.extension import nearness
from mgwrsar_py.models.local.averaging import dense_weights
from mgwrsar_py.models.multiscale.terms import Step, Terms

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Steps = list[dict[str, Any]]
Window = tuple[float | None, float | None, int | None]  # None where an axis is global, or NN is not set

_GLOBAL: Window = (None, None, None)
_LEAST_WEIGHT = 1e-12  # of a window's total: R's fit of one column drops the neighbours that weigh less
_TARGETS_AT_ONCE = 256


def _window_of(fit: dict[str, Any]) -> Window:
    """Return the bandwidths and the limit on neighbours of one regression in the recorder's log."""
    space, time, neighbours = (next(iter(fit[key]), None) for key in ("space", "gap", "neighbours"))
    return space, time, None if neighbours is None else int(neighbours)


def _descent(fits: list[dict[str, Any]], position: int) -> list[Window]:
    """Return the windows of the descent at that position, down to the level that R kept."""
    first = position
    while first and fits[first - 1]["inner"] == "MGWRSAR" and fits[first - 1]["is_level"]:
        first -= 1
    windows = [_window_of(fit) for fit in fits[first:position]]
    sizes = [window[0] for window in windows]
    kept = fits[position]["space"][0]
    return windows[: sizes.index(kept) + 1] if kept in sizes else windows


def _step_to(state: list[str], earlier: list[list[str]], fits: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Return the step that explains a new state of the coefficients, given the fits since the last one."""
    if not earlier:
        joint = next((_window_of(fit) for fit in reversed(fits) if fit["columns"] == state), _GLOBAL)
        return {"kind": "fit", "columns": list(range(len(state))), "window": joint}
    changed = [k for k, (old, new) in enumerate(zip(earlier[-1], state, strict=True)) if old != new]
    for position, fit in reversed(list(enumerate(fits))):
        if fit["columns"] != [state[k] for k in changed]:
            continue
        if fit["inner"] == "atds_gwr":
            return {"kind": "descend", "columns": changed, "windows": _descent(fits, position)}
        return {"kind": "fit", "columns": changed, "window": _window_of(fit)}
    return {"kind": "restore", "to": earlier.index(state)} if state in earlier else None


def read_steps(entries: list[dict[str, Any]]) -> Steps | None:
    """Return the steps in the recorder's log of one fit, or None if some change is not explained by it.

    R may store the matrix once more before it changes a column. Any other storing of an unchanged matrix
    comes with new residuals, which matters only after a `restore`.
    """
    steps: Steps = []
    states: list[list[str]] = []
    fits: list[dict[str, Any]] = []
    was_stored_unchanged = False
    for entry in entries:
        if "inner" in entry:
            if was_stored_unchanged and steps[-1]["kind"] == "restore":
                steps.append({"kind": "refresh"})
                states.append(states[-1])
            fits.append(entry)
            was_stored_unchanged = False
        elif states and entry["state"] == states[-1]:
            was_stored_unchanged = True
        elif step := _step_to(entry["state"], states, fits):
            steps.append(step)
            states.append(entry["state"])
            fits = []
            was_stored_unchanged = False
        else:
            return None
    return steps or None


class _Regressions:
    """The local regressions of one problem. With `copies_faults`, one column is fitted as R fits it."""

    def __init__(self, problem: Problem, alpha: float, copies_faults: bool) -> None:
        self._alpha = alpha
        self._problem = problem
        self._copies_faults = copies_faults
        self._weights_of_r = functools.lru_cache(16)(self._paired_as_in_r)
        self._terms = functools.cache(lambda kernel: Terms(replace(problem, kernel=kernel)))

    def _posed(self, window: Window) -> tuple[Terms, Bandwidth]:
        """Return the terms and the bandwidth that stand for one of R's windows.

        R leaves a global axis out of the kernel, which matters to the choice of the NN nearest rows.
        """
        space, time, neighbours = window
        kernel = replace(self._problem.kernel, neighbours=neighbours)
        if space is None and time is None:
            return self._terms(kernel), Bandwidth()
        if time is None:
            kernel = replace(kernel, time=None, past=False, cycle=math.inf)
        if space is None:
            kernel = replace(kernel, space=None)
        return self._terms(kernel), Bandwidth(space or math.inf, time or math.inf, self._alpha)

    def _paired_as_in_r(self, window: Window) -> "csr_array":
        """Return the weights of a window with R's fault `one-column-weights` copied.

        R lists a target's neighbours from the nearest on, and drops those of tiny weight. But it gives the
        k that remain the first k weights of the whole list.
        """
        from scipy.sparse import csr_array, vstack

        terms, bandwidth = self._posed(window)
        problem = terms.problem
        blocks = []
        for part in slices(problem.size, _TARGETS_AT_ONCE):
            rows = np.arange(problem.size)[part]
            order = nearness(problem, problem.places[part]).argsort(axis=1, kind="stable")
            weights = dense_weights(problem.neighbourhood(rows).weights(bandwidth), problem.size)
            listed = np.take_along_axis(weights / weights.sum(axis=1, keepdims=True), order, axis=1)
            is_kept = listed > _LEAST_WEIGHT
            target, position = np.nonzero(is_kept)
            rank_among_kept = is_kept.cumsum(axis=1)[target, position] - 1
            entries = (listed[target, rank_among_kept], (target, order[target, position]))
            blocks.append(csr_array(entries, weights.shape))
        return csr_array(vstack(blocks))

    def coefficients(self, response: Floats, columns: list[int], window: Window) -> Floats:
        """Return rows × columns: the local regression of `response` on those columns alone."""
        terms, bandwidth = self._posed(window)
        if bandwidth.is_global or len(columns) > 1 or not self._copies_faults:
            return Step(terms, tuple(columns), bandwidth).apply(response[:, None])[:, :, 0]
        column = terms.design[:, columns]
        weights = self._weights_of_r(tuple(window))
        squares = weights @ column**2
        return weights @ (column * response[:, None]) / np.where(squares > 0, squares, np.inf)


def repeat_steps(problem: Problem, alpha: float, steps: Steps, copies_faults: bool) -> Floats:
    """Return the coefficients, as rows × columns, at which those steps end. `alpha` mixes the kernels."""
    regressions = _Regressions(problem, alpha, copies_faults)
    design = problem.design
    response = problem.signal[:, 0]
    coefficients = np.zeros(design.shape)
    residual = response
    restored = {step["to"] for step in steps if step["kind"] == "restore"}
    states: dict[int, Floats] = {}
    for number, step in enumerate(steps):
        columns = step.get("columns", [])
        partial = residual + (design * coefficients)[:, columns].sum(axis=1)
        if step["kind"] == "fit":
            coefficients[:, columns] = regressions.coefficients(partial, columns, step["window"])
        elif step["kind"] == "descend":
            coefficients[:, columns] = regressions.coefficients(partial, columns, _GLOBAL)
            unexplained = residual  # R's first level fits the whole model's residual, and not the descent's
            for window in step["windows"]:
                coefficients[:, columns] += regressions.coefficients(unexplained, columns, window)
                unexplained = partial - (design * coefficients)[:, columns].sum(axis=1)
        if step["kind"] == "restore":
            coefficients = states[step["to"]].copy()
        else:
            residual = response - (design * coefficients).sum(axis=1)
        if number in restored:
            states[number] = coefficients.copy()
    return coefficients
