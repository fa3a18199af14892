"""Fit some layers by their likelihood, and drop those that fade away.

A layer that the data do not need loses its variance by itself. Dropping it then changes no prediction, and
makes every later step cheaper.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Flags
from mgwrsar_py.gp.model.likelihood import PARAMETERS, Evaluation, Likelihood
from mgwrsar_py.gp.selection.optimiser import Candidate, maximise

# Evidence is minus the logarithm of a p value. A gain in log likelihood counts as it stands, as if twice the
# gain were χ² with two degrees of freedom.
ENOUGH_EVIDENCE = -math.log(0.05)

# The optimiser stops once a step promises less log likelihood than these. The first serves the warm-up.
# The second serves the final fit, and counts for each row.
_ROUGHLY = 0.5
_TOLERANCE_A_ROW = 2e-4
_WARM_UP_STEPS = 5
_MOST_STEPS = 25
_LEAST_GAIN = 0.25  # in log likelihood, under which a layer has faded
_LEAST_INFORMATION = 0.02  # the same for a layer whose prior holds it above 0
_LEAST_OVERLAP = 0.03  # of a row with all others, under which a layer is noise


def without(candidates: Sequence[Candidate], numbers: Collection[int]) -> list[Candidate]:
    """Return the candidates but for those with the given numbers."""
    return [one for number, one in enumerate(candidates) if number not in numbers]


def _is_idle(candidates: list[Candidate], found: Evaluation, tested: Collection[tuple[int, ...]]) -> Flags:
    """Say of each layer whether the likelihood would hardly fall without it.

    With the gradient g and the information I of its log variance, that fall is about g + I/2. Layers that
    can stand in for each other are each idle, but not all at once. So they go in turn, and a layer's fall
    grows by the information that it shares with those that have gone. A term that has passed a test keeps
    its best layer.
    """
    shared = found.slope.information[:: len(PARAMETERS), :: len(PARAMETERS)]
    information = shared.diagonal()
    gradient = found.slope.gradient[:: len(PARAMETERS)]
    # The approximation fails far below 0, where the variance is too large rather than needless.
    gains = information / 2 + np.maximum(gradient, -information / 3)
    is_idle = np.zeros(len(candidates), bool)
    for number in np.argsort(gains).tolist():
        if candidates[number].avoids_zero:
            is_idle[number] = information[number] < _LEAST_INFORMATION
        else:
            is_idle[number] = gains[number] + max(shared[number, is_idle].sum(), 0) < _LEAST_GAIN
    for term in tested:
        own = [
            k for k, layer in enumerate(found.layers) if layer.columns == term and layer.period == math.inf
        ]
        is_idle[sorted(own, key=lambda k: gains[k])[-1:]] = False
    return is_idle


def _fails_against_noise(found: Evaluation) -> Flags:
    """Say of each layer whether it is like noise, and fits no better than more noise would.

    If a layer ties each row to less than one other, the likelihood is nearly flat between it and the noise.
    So it does not fade, and can end with a large share of the noise. It has to pass a test instead, with
    Bonferroni's allowance for the other layers of its term, any of which might have ended so. The effects of
    sites are exempt, since they keep the odd level of one site out of the map.
    """
    fails = np.zeros(len(found.layers), bool)
    for number in np.flatnonzero(found.overlaps() < 1).tolist():
        layer = found.layers[number]
        if not layer.is_site_effect:
            chances = sum(other.columns == layer.columns for other in found.layers)
            fails[number] = found.gain_over_noise(number) < ENOUGH_EVIDENCE + math.log(chances)
    return fails


def _without_noise(
    candidates: list[Candidate], found: Evaluation, is_idle: Flags | bool, is_noise: Flags | bool
) -> list[Candidate]:
    """Drop the layers that are idle or are noise. The variance of the latter joins that of the noise.

    A layer that ties no row to another is always noise.
    """
    joins_noise = is_noise | (found.overlaps() < _LEAST_OVERLAP)
    faded = [
        number for number in np.flatnonzero(joins_noise | is_idle).tolist() if not candidates[number].wanted
    ]
    noise = 1 + sum(found.layers[number].variance for number in faded if joins_noise[number])
    return [
        replace(one, layer=replace(one.layer, variance=one.layer.variance / noise))
        for one in without(candidates, faded)
    ]


def warmed_up(likelihood: Likelihood, candidates: list[Candidate]) -> list[Candidate]:
    """Take a few steps, on a sample of the rows. So far from the optimum, no layer counts as idle."""
    candidates, found = maximise(likelihood.on_a_sample(), candidates, _ROUGHLY, _WARM_UP_STEPS)
    return _without_noise(candidates, found, is_idle=False, is_noise=False)


def fitted(
    likelihood: Likelihood, candidates: list[Candidate], tested: Collection[tuple[int, ...]] = ()
) -> list[Candidate]:
    """Return the layers that do not fade, at their most likely ranges and variances.

    `tested` are the columns of the terms that a test has shown to vary.
    """
    if not candidates:
        return []
    tolerance = _TOLERANCE_A_ROW * likelihood.freedom
    candidates, found = maximise(likelihood, candidates, tolerance, _MOST_STEPS)
    is_idle = _is_idle(candidates, found, tested)
    return _without_noise(candidates, found, is_idle, _fails_against_noise(found))
