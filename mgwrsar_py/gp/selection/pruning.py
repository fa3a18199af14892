"""Which layers stay. A term's variation, a curve, a season and a single layer must each earn their place."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.gp.model.likelihood import PARAMETERS, Evaluation, Likelihood
from mgwrsar_py.gp.selection.candidates import free_terms
from mgwrsar_py.gp.selection.optimiser import Candidate, maximise

MOST_LAYERS = 5  # of one term
MOST_STEPS = 40  # of the optimiser
_FIRST_STEPS = 3  # after which the idle layers go, and later steps are cheaper
# Gains in log likelihood.
EVIDENCE = 3.0  # that a term varies, or curves: the 5% point of half a χ²₂
# Where the noise is estimated too, a term's gain is nearer to half a χ²₃, whose 5% point is this much higher.
_ESTIMATED_NOISE = 1.3
_SEASON_EVIDENCE = 4.0  # more, since its period was searched for
_LAYER_EVIDENCE = 0.7  # for one more layer of a term that varies anyway
_DOUBTFUL = 5.0  # over the bar, up to which the other layers get the chance to make up for a group
ROUGHLY = 0.5  # what the optimiser may leave, on the way
_SETTLED = 0.02  # and at the end
_SETTLED_A_ROW = 1e-5  # or this much a row, since more rows pin more parameters
# The information on a layer's log variance, which is about half of its degrees of freedom.
_IDLE = 0.02
_BEYOND_DOUBT = 3.0  # times a bar: the gain is at least half of the information
_LEAST_OVERLAP = 0.03  # of a row with all others, under which a layer is noise


@dataclass(frozen=True)
class Chosen:
    """The candidates that stay, the likelihood there, and each term's gain, by its first column."""

    candidates: list[Candidate]
    found: Evaluation
    evidence: dict[int, float]


@dataclass(frozen=True)
class _Group:
    """Some candidates of one column, by number, and the gain that they must bring together."""

    members: frozenset[int]
    column: int
    bar: float
    is_term: bool = False

    def evidence(self, gain: float) -> float:
        """The gain, on the scale at which the bar is `EVIDENCE`."""
        return gain * EVIDENCE / self.bar


def _groups(found: Evaluation) -> Iterator[_Group]:
    data = found.likelihood.data
    layers = found.layers
    curved = {
        layer.columns: curve.column for layer, curve in zip(data.curve_layers, data.curves, strict=True)
    }
    for columns in dict.fromkeys(layer.columns for layer in layers):
        own = frozenset(k for k, layer in enumerate(layers) if layer.columns == columns)
        if columns in curved:
            yield _Group(own, curved[columns], EVIDENCE)
            continue
        yield _Group(
            own, columns[0], EVIDENCE * (1 if data.problem.least_noise else _ESTIMATED_NOISE), is_term=True
        )
        for period in sorted({layers[k].period for k in own} - {math.inf}):
            yield _Group(
                frozenset(k for k in own if layers[k].period == period), columns[0], _SEASON_EVIDENCE
            )
        if len(own) > 1:
            yield from (_Group(frozenset([k]), columns[0], _LAYER_EVIDENCE) for k in sorted(own))


def _without(candidates: Sequence[Candidate], members: frozenset[int]) -> list[Candidate]:
    return [one for k, one in enumerate(candidates) if k not in members]


def _information(found: Evaluation) -> list[float]:
    return list(found.slope.information.diagonal()[:: len(PARAMETERS)]) if found.layers else []


def _rejected(candidates: list[Candidate], found: Evaluation, evidence: dict[int, float]) -> frozenset[int]:
    """The weakest failing group of each column. Two that stand in for each other must not both go."""
    information = _information(found)
    # A season counts once, with its departures by place.
    parts = {
        (one.columns, k if one.period == math.inf else -one.period) for k, one in enumerate(found.layers)
    }
    counts = Counter(columns for columns, _ in parts)
    weakest: dict[int, tuple[float, frozenset[int]]] = {}
    doubtful = []
    for group in _groups(found):
        if any(candidates[k].wanted for k in group.members):
            continue
        first = min(group.members)
        is_part = group.bar == (
            _LAYER_EVIDENCE if found.layers[first].period == math.inf else _SEASON_EVIDENCE
        )
        crowded = (
            is_part and not candidates[first].is_trend and counts[found.layers[first].columns] > MOST_LAYERS
        )
        if not crowded and max(information[k] for k in group.members) > _BEYOND_DOUBT * group.bar:
            continue
        gain = found.gain_of(group.members)
        if group.is_term:
            evidence[group.column] = group.evidence(gain)
        if gain < group.bar or crowded:
            entry = (gain - group.bar, group.members)
            weakest[group.column] = min(entry, weakest.get(group.column, entry), key=lambda pair: pair[0])
        elif group.bar > _LAYER_EVIDENCE and gain < group.bar + _DOUBTFUL:
            doubtful.append((gain, group))
    if weakest:
        return frozenset().union(*(members for _, members in weakest.values()))
    for _, group in sorted(doubtful, key=lambda pair: pair[0]):
        refitted = maximise(found.likelihood, _without(candidates, group.members), ROUGHLY, steps=2)[1]
        if group.is_term:
            evidence[group.column] = group.evidence(found.value - refitted.value)
        if found.value - refitted.value < group.bar:
            return group.members
    return frozenset()


def without_noise(candidates: list[Candidate], found: Evaluation) -> list[Candidate]:
    """A layer that ties no row to another is noise, and joins it."""
    white = frozenset(np.flatnonzero(found.overlaps() < _LEAST_OVERLAP).tolist())
    noise = 1 + sum(found.layers[k].variance for k in white)
    kept = _without(candidates, white)
    return [replace(one, layer=replace(one.layer, variance=one.layer.variance / noise)) for one in kept]


def _final_evidence(found: Evaluation, tested: dict[int, float]) -> dict[int, float]:
    """It is over the bar for exactly the terms that vary. One that was beyond doubt is measured only now."""
    evidence = {column: max(min(gain, 0.99 * EVIDENCE), 0.0) for column, gain in tested.items()}
    for group in _groups(found):
        if group.is_term:
            known = tested[group.column]
            evidence[group.column] = (
                known if known >= EVIDENCE else max(group.evidence(found.gain_of(group.members)), EVIDENCE)
            )
    return evidence


def prune(likelihood: Likelihood, candidates: list[Candidate]) -> Chosen:
    """Backward elimination: maximise the likelihood, drop what fails, and go on until nothing does."""
    evidence = dict.fromkeys((columns[0] for columns in free_terms(likelihood.data)), 0.0)
    tolerance = max(_SETTLED, _SETTLED_A_ROW * likelihood.freedom)
    steps = _FIRST_STEPS
    while True:
        candidates, found = maximise(likelihood, candidates, tolerance, steps)
        kept = without_noise(candidates, found)
        if len(kept) == len(candidates):
            idle = (k for k, value in enumerate(_information(found)) if value < _IDLE)
            dropped = frozenset(k for k in idle if not candidates[k].wanted)
            if not dropped and steps == MOST_STEPS:
                dropped = _rejected(candidates, found, evidence)
                if not dropped:
                    break
            kept = _without(candidates, dropped)
        candidates = kept
        steps = MOST_STEPS
        del found
    return Chosen(candidates, found, _final_evidence(found, evidence))


def prune_idle(likelihood: Likelihood, candidates: list[Candidate]) -> list[Candidate]:
    """Without the layers that only their prior keeps above 0, and that would widen every interval."""
    candidates, found = maximise(likelihood, candidates, ROUGHLY, MOST_STEPS)
    information = _information(found)
    idle = (k for k, value in enumerate(information) if value < _BEYOND_DOUBT and found.gain_of([k]) <= 0)
    return maximise(likelihood, _without(candidates, frozenset(idle)), ROUGHLY, MOST_STEPS)[0]
