"""The window φ and the taps c of the fast Gauss transform. On each axis, over the nodes m and n of a grid:

    exp(−(x − y)²/2) ≈ Σₘ Σₙ φ(x − m)·c(m − n)·φ(y − n)

φ starts as Kaiser and Bessel's window. Gauss-Newton steps fit it and the taps to the Gaussian, which saves
two nodes of its width.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.lanes import padded
from mgwrsar_py.errors import MgwrsarError

SPACING = 0.36  # between nodes, in bandwidths
WINDOW = 10  # nodes
REACH = 16  # taps on each side
DEGREE = 11  # of the window, between two nodes
STEP = 8  # nodes that are blurred together
AXIS_ERROR = 1e-11  # at most, with those settings
_TAPER = 2.4 * WINDOW
_NEWTON_STEPS = 2
_NULL = 1e-11  # a scale can move between the window and the taps, so the steps have directions to ignore

_CELLS = np.arange(REACH + WINDOW)[:, None, None]  # from one point's to the other's
_GAPS = np.abs(_CELLS + np.subtract.outer(np.arange(WINDOW), np.arange(WINDOW)))  # between their nodes


class Design(NamedTuple):
    """`series` is powers × nodes, padded: the window as polynomials in a place from -1 to 1 across a cell.

    `taps` are those of `STEP` nodes, on all nodes within `REACH`.
    """

    series: Floats
    taps: Floats


def _gaussian(places: Floats) -> Floats:
    """Return the exact weights between the places in one cell and those in each further cell, as cells ×
    places × places.
    """
    return np.asarray(np.exp(-0.5 * (SPACING * (_CELLS + np.subtract.outer(places, places) / 2)) ** 2))


def _at(taps: Floats, gaps: Ints) -> Floats:
    """Return the taps at those gaps between nodes. They are 0 beyond their reach."""
    return np.append(taps, np.zeros(2 * WINDOW))[gaps]


def _by_tap(window: Floats) -> Floats:
    """Return what each tap adds to each weight, under that window."""
    return np.column_stack([(window @ (gap == _GAPS) @ window.T).ravel() for gap in range(REACH + 1)])


def _fitted_taps(window: Floats, wanted: Floats) -> Floats:
    """Return the taps that reproduce the `wanted` weights best, by least squares."""
    return np.asarray(np.linalg.lstsq(_by_tap(window), wanted.ravel(), rcond=None)[0], float)


def _improved(window: Floats, wanted: Floats) -> Floats:
    """Return the window after one Gauss–Newton step on it and the taps together."""
    between = _at(_fitted_taps(window, wanted), _GAPS)
    same = np.eye(len(window))
    by_window = np.einsum("sk,lat->lstka", same, between @ window.T)
    by_window += np.einsum("tk,lsa->lstka", same, window @ between)
    jacobian = np.hstack([by_window.reshape(wanted.size, -1), _by_tap(window)])
    step = np.linalg.lstsq(jacobian, (wanted - window @ between @ window.T).ravel(), rcond=_NULL)[0]
    return np.asarray(window + step[: window.size].reshape(window.shape))


@functools.cache
def design() -> Design:
    """Return the window's design, which is worked out at its first use and then checked.

    The check is made between the places that it was fitted at.
    """
    places = chebyshev.chebpts1(DEGREE + 1)
    across = (places[:, None] + WINDOW - 1 - 2 * np.arange(WINDOW)) / WINDOW
    window = np.i0(_TAPER * np.sqrt(1 - across**2)) / np.i0(_TAPER)
    for _ in range(_NEWTON_STEPS):
        window = _improved(window, _gaussian(places))
    taps = _fitted_taps(window, _gaussian(places))
    series = np.linalg.solve(polynomial.polyvander(places, DEGREE), window).astype(float)
    checked = np.linspace(-1, 1, 41)
    window = polynomial.polyvander(checked, DEGREE) @ series
    if not np.abs(window @ _at(taps, _GAPS) @ window.T - _gaussian(checked)).max() < AXIS_ERROR:
        raise MgwrsarError("This LAPACK is too inexact for the fast Gauss transform. Set control['exact'].")
    gaps = np.abs(np.subtract.outer(np.arange(STEP) + REACH, np.arange(STEP + 2 * REACH)))
    return Design(padded(series), _at(taps, gaps))
