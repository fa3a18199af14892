"""Repeat a call to GWmodel or spgwr here, and set it beside what R returned.

A search is proved by its criterion at R's bandwidth, and our own search must end no worse. A fit that R
finds by iteration is proved against the solution that R reaches when the recorder lets it run on.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import mgwrsar_py
from mgwrsar_py import Result
from mgwrsar_py.errors import held_warnings
from r_compat.differences import Difference
from r_compat.fields import gaps
from r_compat.porting.evaluating import Evaluator
from r_compat.porting.outcome import PROVED, TOLERANCE, UNDER_COMPAT, Outcome
from r_compat.porting.packages.arguments import Arguments
from r_compat.porting.packages.returned import Numbers, r_numbers
from r_compat.porting.packages.time_faults import faults_met
from r_compat.porting.packages.translating import Translation
from r_compat.porting.returned import number_named
from r_compat.porting.running import RCall
from r_compat.porting.translating import Step, Translator
from r_compat.report import DIFFERS, FAILED
from r_compat.searches import NO_WORSE, SAME_END

_KNOWN = (
    Difference(
        "time-as-text",
        "GWmodel compares times as text, so that period 10 comes before period 2. Ours does not.",
    ),
    Difference(
        "unit-by-pair",
        "GWmodel measures each gap between date-times in a unit of its own. Ours are all in days.",
    ),
    Difference(
        "future-weight",
        "GWmodel puts later rows very far away, so they get weight if the bandwidth reaches as far. Ours "
        "never do.",
    ),
    Difference(
        "edge-ties",
        "Where several rows lie on a boxcar's edge, R's rounding decides which count. Here all do.",
    ),
    Difference("early-stop", "R's iteration stops before its solution. Ours runs on to it.", largest=0.1),
    Difference(
        "one-predictor", "GWmodel does not centre a single predictor, yet shifts the intercept as if it had."
    ),
)
PACKAGE_DIFFERENCES = {difference.id: difference for difference in _KNOWN}
_ITERATED_TOLERANCE = 1e-5  # R's stopping rules see a change in the fit only through its square
_GLM_SCORE_TOLERANCE = math.sqrt(1e-5)  # GWmodel's search stops each fit when its likelihood changes by 1e-5
_OF_THE_FIT = ("coefficients", "fit", "predicted")
_WORST_FIRST = (FAILED, DIFFERS, UNDER_COMPAT, PROVED)


def _gaps(value: Any, theirs: Numbers) -> dict[str, float]:
    """Return the relative gap between each of R's numbers and the same number in our value."""
    with held_warnings():
        return {name: gaps(name, number_named(value, name), numbers)[1] for name, numbers in theirs.items()}


def _compared(call: RCall, step: Step, theirs: Numbers, tolerance: float, evaluator: Evaluator) -> Outcome:
    """Return the verdict on one step. What differs is tried again with GWmodel's reading of the times."""
    found = _gaps(evaluator.value(step, False), theirs)
    apart = [name for name in theirs if not found[name] <= tolerance]
    facts = (step.models[0].step if step.is_method else step).settings.get("gwmodel_times")
    corrected = []
    if apart and facts:
        with held_warnings():
            copied = _gaps(evaluator.value(step, True), theirs)
        corrected = [name for name in apart if copied[name] <= tolerance]
    lasting = [name for name in apart if name not in corrected]
    note = ""
    if lasting:
        note = f"No known difference explains {', '.join(f'{name} ({found[name]:.1e})' for name in lasting)}."
    elif corrected:
        note = f"Without R's faults copied, the gap is {max(found.values()):.1e}."
    found |= {name: copied[name] for name in corrected}
    verdict = FAILED if lasting else UNDER_COMPAT if corrected else PROVED
    cases = [PACKAGE_DIFFERENCES[name] for name in faults_met(facts)] if facts and corrected else []
    gap = max([found[name] for name in found if name in _OF_THE_FIT] or found.values(), default=math.nan)
    return Outcome(call, verdict, note, step, cases, gap, theirs, corrected, tolerance)


def _meeting(outcome: Outcome, case: str, sentence: str, is_proved: bool) -> Outcome:
    """Return the outcome with a known difference, which may leave it unproved."""
    verdict = DIFFERS if outcome.is_proved and not is_proved else outcome.verdict
    return replace(outcome, verdict=verdict, cases=[*outcome.cases, PACKAGE_DIFFERENCES[case]]).noting(
        sentence
    )


def _beside_our_search(outcome: Outcome, evaluator: Evaluator) -> Outcome:
    """Say where our own search ends, and withhold the proof if R's ends better."""
    assert outcome.step is not None
    theirs = outcome.step.settings["H"][0]
    found = evaluator.value(outcome.step, None)
    with held_warnings():
        arguments = evaluator.resolved(outcome.step.arguments, None)
        there = mgwrsar_py.search_bandwidths(**arguments, hs_range=(theirs, theirs)).objective
    worst = there + NO_WORSE * max(abs(there), 1)
    if math.isclose(found.best_model.H, theirs, rel_tol=SAME_END):
        return replace(outcome, worst_objective=max(worst, found.objective))
    verdict = DIFFERS if found.objective > worst and outcome.is_proved else outcome.verdict
    return replace(outcome, verdict=verdict, worst_objective=worst).noting(
        f"R's search ends at H = {theirs:.6g}, where {found.criterion} is {there:.8g}; "
        f"ours at {found.best_model.H:.6g}, with {found.objective:.8g}.",
        "search-result",
    )


def _only_ties_differ(given: Arguments, step: Step, model: Result, theirs: Numbers) -> bool:
    """Say whether a boxcar's coefficients differ only at rows with a tie on their window's edge."""
    is_plain = given.profile.name == "rectangle" and "distance" not in step.arguments["control"]
    if not is_plain or np.shape(theirs.get("coefficients", ())) != model.params.shape:
        return False
    places = model.coords.to_numpy()
    misses = np.abs(model.params.to_numpy() - theirs["coefficients"]).max(axis=1)
    for row in np.flatnonzero(misses > TOLERANCE * np.abs(theirs["coefficients"]).max()):
        distances = np.sort(np.hypot(*(places - places[row]).T))
        edge = distances[int(model.H)] if given.is_adaptive else model.H
        if np.isclose(distances, edge, rtol=1e-6, atol=0).sum() <= given.is_adaptive:
            return False
    return True


def _tolerance(given: Arguments) -> float:
    """Return the relative gap that is allowed, which is wider where R finds its result by iteration."""
    if given.description.task == "search" and given.single("family"):
        return _GLM_SCORE_TOLERANCE
    if given.single("family") or given.description.task == "multiscale":
        return _ITERATED_TOLERANCE
    return TOLERANCE


def _excused(outcome: Outcome, given: Arguments, step: Step, model: Result, theirs: Numbers) -> Outcome:
    """Return a failed outcome as a known difference, if one can cause its gap."""
    excused = replace(outcome, verdict=DIFFERS, note="")
    if _only_ties_differ(given, step, model, theirs):
        return _meeting(excused, "edge-ties", "It is equal at the other rows.", False)
    is_glm_search = given.description.task == "search" and given.single("family")
    if is_glm_search and outcome.gap <= PACKAGE_DIFFERENCES["early-stop"].largest:
        sentence = (
            f"R scores each bandwidth by an unfinished fit, and its criterion is {outcome.gap:.1e} away."
        )
        return _meeting(excused, "early-stop", sentence, False)
    return outcome


def prove_package_call(call: RCall, translator: Translator, evaluator: Evaluator) -> Outcome:
    """Return the verdict on the call, or raise an error that says why it is not mirrored."""
    given = Arguments(call)
    steps = Translation(given, translator).steps()
    first = evaluator.value(steps[0], False)
    model = getattr(first, "best_model", first)
    returned = r_numbers(call.fields, given, steps, model)
    wanted = (
        r_numbers(call.fields["converged"], given, steps, model) if "converged" in call.fields else returned
    )
    has_wrong_intercept = given.description.task == "multiscale" and len(call.fields["bws"]) == 2
    has_wrong_intercept &= not np.array_equal(given.value("predictor.centered"), [False])
    if has_wrong_intercept:
        wanted = [{"fit": wanted[0]["fit"]}]

    *earlier, last = (
        _compared(call, *pair, _tolerance(given), evaluator) for pair in zip(steps, wanted, strict=True)
    )
    parts = [*earlier, last]
    outcome = replace(
        last,
        verdict=min((part.verdict for part in parts), key=_WORST_FIRST.index),
        note=" ".join(part.note for part in parts if part.note),
        gap=float(np.nanmax([part.gap for part in parts])),
        earlier=earlier,
    )
    if outcome.verdict == FAILED:
        outcome = _excused(outcome, given, steps[0], model, wanted[0])
    if has_wrong_intercept:
        outcome = _meeting(outcome, "one-predictor", "Only the fitted values are equal to R's.", False)
    if "converged" in call.fields:
        short = max(
            gaps(name, returned[-1][name], wanted[-1][name])[1] for name in wanted[-1] if name in _OF_THE_FIT
        )
        if short > outcome.tolerance:
            sentence = f"The proof is against R run on to convergence, which moves its result by {short:.1e}."
            outcome = _meeting(
                outcome, "early-stop", sentence, short <= PACKAGE_DIFFERENCES["early-stop"].largest
            )
    if given.description.task == "search":
        translator.remember(replace(call, function=steps[0].function, fields=steps[0].settings), steps[0])
        outcome = _beside_our_search(outcome, evaluator)
    return outcome
