"""Repeat each call of a script here, and set it beside what R returned.

A call is first made with R's choices, such as the bandwidths where its search ended. Fields that then differ
are tried again with R's faults copied. Whatever still differs must be explained by a known difference that
can cause a gap of that size and kind, or the call has failed.
"""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

import mgwrsar_py
from mgwrsar_py import Result, SearchResult
from mgwrsar_py.errors import MgwrsarError, held_warnings
from mgwrsar_py.inputs.control import read_method_name
from mgwrsar_py.record import Record
from r_compat import multiscale
from r_compat.comparison import GLM_TOLERANCE
from r_compat.differences import DIFFERENCES, Difference, fit_differences
from r_compat.excuses import can_explain, is_within_rounding
from r_compat.fields import NewData, gaps
from r_compat.porting.evaluating import Evaluator
from r_compat.porting.outcome import NOT_MIRRORED, PROVED, TOLERANCE, UNDER_COMPAT, Outcome
from r_compat.porting.packages.proving import prove_package_call
from r_compat.porting.returned import jittered_places, our_numbers, r_numbers
from r_compat.porting.running import Figure, RCall, Run
from r_compat.porting.showing import SHOWING_CALLS, Shown, shown_by_call, shown_by_figure
from r_compat.porting.translating import SEARCHES, Step, Translator
from r_compat.report import DIFFERS, ESSENTIAL, FAILED
from r_compat.searches import NO_WORSE, SAME_END

_DECISIVE = (*ESSENTIAL, "T")
_OF_THE_MODEL = ("formula", "data", "coords", "kernels", "control", "fixed_vars", "Model")
# R's `predict-control` names no field, since `compare` can avoid it. A script cannot.
_FORGOTTEN_CONTROL = replace(DIFFERENCES["predict-control"], fields=("predicted",))


def _model_in(value: Any) -> Any:
    """Return the best model of a search, and any other value as it is."""
    return value.best_model if isinstance(value, SearchResult) else value


class Prover:
    """Proves the calls of one script in order, since later calls take the results of earlier ones."""

    def __init__(self, version: str) -> None:
        self.compat = "mgwrsar-1.4" if tuple(map(int, version.split(".")[:2])) >= (1, 4) else "mgwrsar-1.3"
        self.translator = Translator()
        self._outcomes: dict[Step, Outcome] = {}
        self.evaluator = Evaluator(self.compat)
        self._value = self.evaluator.value
        self._resolved = self.evaluator.resolved

    def _fits_behind(self, step: Step) -> list[Record]:
        """Return the step's own fit, or else those of the models that it takes."""
        own = _model_in(self._value(step, False))
        if isinstance(own, Result):
            return [own._record]
        return [self._resolved(model, False)._record for model in step.models]

    def _cases_met(self, step: Step) -> list[Difference]:
        """Return the known differences that the step's fit or prediction can meet."""
        fits = self._fits_behind(step)
        cases = [case for fit in fits for case in fit_differences(fit)]
        if "multiscale" in step.settings:
            cases.append(DIFFERENCES["one-column-weights"])
        if step.function != "predict":
            return list(dict.fromkeys(cases))
        arguments = self._resolved(step.arguments, False)
        method = read_method_name(arguments.get("method_pred", "TP"))
        new = NewData(fits[0], arguments["newdata"], arguments.get("newdata_coords"), method)
        if method != "TP":  # an average of the model's coefficients differs only if those do
            cases = self._outcomes[step.models[0].step].cases
            cases = [case for case in cases if case.compat or case.id == "one-column-weights"]
        met = [
            _FORGOTTEN_CONTROL if case.id == "predict-control" else case for case in new.differences(fits[0])
        ]
        return list(dict.fromkeys(cases + met))

    def _compared(self, call: RCall, step: Step, tolerance: float = TOLERANCE) -> Outcome:
        """Return the verdict on the step, made under the settings that it now has."""
        own = _model_in(self._value(step, False))
        if any(fit.problem.options.family != "gaussian" for fit in self._fits_behind(step)):
            tolerance = max(tolerance, GLM_TOLERANCE)
        theirs = r_numbers(call, own)

        def measured(with_faults: bool) -> tuple[dict[str, Any], dict[str, float]]:
            with held_warnings():
                ours = our_numbers(_model_in(self._value(step, with_faults)), theirs)
            return ours, {name: gaps(name, ours[name], theirs[name])[1] for name in theirs}

        plain_gaps = measured(False)[1]
        apart = [name for name in theirs if not plain_gaps[name] <= tolerance]
        record = own._record if isinstance(own, Result) else None
        if record and "Betav" in apart and is_within_rounding(record, own.Betav, theirs["Betav"], tolerance):
            outcome = self._compared(call, step, 2 * plain_gaps["Betav"])
            return outcome.noting(
                "In nearly singular windows, Betav agrees to R's own precision.", "rounding"
            )
        copied, copied_gaps = measured(bool(apart))
        corrected = [name for name in apart if copied_gaps[name] <= tolerance]
        lasting = [name for name in apart if name not in corrected]
        with held_warnings():
            cases = self._cases_met(step) if apart else []
        uncopied = [case for case in cases if not _is_copied(case, step)]
        model_differs = not all(self._outcomes[model.step].is_proved for model in step.models)
        unexplained = [
            name
            for name in lasting
            if not model_differs
            and not can_explain(uncopied, record, _as_field(name), copied[name], theirs[name], tolerance)
        ]

        verdict = UNDER_COMPAT if corrected else PROVED
        note = f"Not equal to R's: {', '.join(lasting)}." if lasting else ""
        if set(lasting) & set(_DECISIVE):
            verdict = DIFFERS
            note = "Its model differs from R's." if model_differs else note
        if unexplained:
            verdict = FAILED
            note = f"No known difference explains {', '.join(unexplained)}."
        named = [case for case in cases if _touches(case, corrected if _is_copied(case, step) else lasting)]
        gap = max(
            (min(plain_gaps[name], copied_gaps[name]) for name in theirs if name in _DECISIVE),
            default=math.nan,
        )
        numbers = {name: value for name, value in theirs.items() if name not in lasting or verdict == FAILED}
        return Outcome(call, verdict, note, step, named, gap, numbers, corrected, tolerance)

    def _under_settings(
        self, call: RCall, step: Step, settings: dict[str, Any], tolerance: float = TOLERANCE
    ) -> Outcome:
        """Return the verdict under those settings, and under R's jitter too if that is needed."""
        outcome = self._compared(call, replace(step, settings=settings), tolerance)
        jitter = jittered_places(call)
        if not jitter or (outcome.is_proved and step.function == "predict"):
            return outcome
        # A model keeps R's places even where its own numbers hold without them, since predictions may not.
        moved = self._compared(call, replace(step, settings=settings | jitter), tolerance)
        if outcome.is_proved:
            return moved.noting("", "jitter") if moved.is_proved else outcome
        if not moved.is_proved:
            return moved if outcome.verdict == FAILED else outcome
        return moved.noting(f"Without R's jitter of repeated places, the gap is {outcome.gap:.1e}.", "jitter")

    def _searched(self, call: RCall, search: Step) -> Outcome:
        """Return the verdict on a search.

        R's model must be ours at R's bandwidth, and ours must end no worse.
        """
        found = self._value(search, False)
        record = found.best_model._record
        ours = [getattr(record.plan.bandwidth, name) for name in record.problem.kernel.axes]
        theirs = [float(size) for slot in ("H", "Ht") for size in np.ravel(call.fields.get(slot, ()))][
            : len(ours)
        ]
        with held_warnings():
            outcome = self._under_settings(call, search, {"H": theirs})
            there = self._objective_at(search, theirs)
        worst = there + NO_WORSE * max(abs(there), 1)
        if np.allclose(ours, theirs, SAME_END, 0):
            return replace(outcome, worst_objective=max(worst, found.objective))
        verdict = DIFFERS if found.objective > worst and outcome.is_proved else outcome.verdict
        ends = [", ".join(f"{size:.6g}" for size in end) for end in (theirs, ours)]
        return replace(outcome, verdict=verdict, worst_objective=worst).noting(
            f"R's search ends at {ends[0]}, where {found.criterion} is {there:.8g}; "
            f"ours at {ends[1]}, with {found.objective:.8g}.",
            "search-result",
        )

    def _objective_at(self, search: Step, sizes: list[float]) -> float:
        """Return the criterion that the search would have at those bandwidths."""
        arguments = self._resolved(search.arguments, False)
        model: dict[str, Any] = {key: arguments[key] for key in _OF_THE_MODEL if key in arguments}
        ranges: dict[str, Any] = {
            name: (size, size) for name, size in zip(("hs_range", "ht_range"), sizes, strict=False)
        }
        return float(mgwrsar_py.search_bandwidths(**model | ranges).objective)

    def _multiscale(self, call: RCall, step: Step) -> Outcome:
        """Return the verdict on a multiscale fit, from R's steps, and for `multiscale_gwr` its bandwidths
        too.
        """
        ours = self._value(step, False)._record
        theirs = multiscale.read_fit(call)
        is_backfit = call.function == "multiscale_gwr"
        if theirs.steps is None and not is_backfit:
            return Outcome(call, NOT_MIRRORED, "The steps of this version of mgwrsar could not be followed.")
        allowed = multiscale.refit_tolerance(theirs, call.fields["Betav"], TOLERANCE)
        with held_warnings():
            settings = {"multiscale": asdict(theirs)}
            outcome = self._under_settings(call, step, settings, TOLERANCE if theirs.steps else allowed)
            refit = multiscale.at_bandwidths_of_r(ours, theirs)
            ends = multiscale.where_the_searches_end(
                ours, refit, float(np.ravel(call.fields.get("AICc", math.nan))[0])
            )
        if theirs.steps:
            outcome = outcome.noting(f"R's {len(theirs.steps)} steps were repeated.")
        if is_backfit:
            gap = gaps("Betav", refit.estimate.coefficients, np.asarray(call.fields["Betav"]))[1]
            outcome = outcome.noting(
                f"The exact fit at R's bandwidths is {gap:.1e} away, where R's last sweeps allow "
                f"{allowed:.1e}."
            )
            if outcome.verdict == PROVED and gap > allowed:
                outcome = replace(outcome, verdict=FAILED)
        return outcome.noting(ends, "search-result") if ours.plan.searched else outcome

    def _proved(self, call: RCall) -> Outcome:
        """Translate the call, and return the verdict that the proof for its kind gives."""
        if call.package != "mgwrsar":
            return prove_package_call(call, self.translator, self.evaluator)
        step = self.translator.step(call)
        if call.function in SEARCHES:
            return self._searched(call, step)
        if call.function in multiscale.FUNCTIONS:
            return self._multiscale(call, step)
        outcome = self._under_settings(call, step, {})
        if _FORGOTTEN_CONTROL not in outcome.cases:
            return outcome
        neighbours = int(self._outcomes[step.models[0].step].call.fields["NN"][0])
        with held_warnings():
            forgetful = self._under_settings(call, step, {"fixed_kernel": neighbours})
        return forgetful if forgetful.is_proved else outcome

    def _try_on_our_searches(self, step: Step) -> None:
        """Mark a test whose two models, at the bandwidths of our own searches, are no longer nested."""
        if "bootstrap" not in step.function or not any(model.step.settings for model in step.models):
            return
        try:
            with held_warnings():
                self._value(step, None)
        except MgwrsarError as error:
            step.remarks.append(f"At the bandwidths that this script finds, the call stops: {error}")
            step.may_stop = True

    def outcome(self, call: RCall) -> Outcome:
        """Return the verdict on the script's next call."""
        if call.failure:
            return Outcome(call, NOT_MIRRORED, call.failure)
        try:
            with held_warnings() as warnings:
                outcome = self._proved(call)
        except MgwrsarError as error:
            return Outcome(call, NOT_MIRRORED, str(error))
        except (TypeError, ValueError, KeyError) as error:  # R takes values that nothing here expects
            return Outcome(call, NOT_MIRRORED, repr(error))
        outcome = replace(outcome, warnings=list(dict.fromkeys(warnings)))
        if outcome.step is not None and call.package == "mgwrsar":
            self._outcomes[outcome.step] = outcome
            self.translator.remember(call, outcome.step)
            self._try_on_our_searches(outcome.step)
        return outcome


def _as_field(name: str) -> str:
    """Return the field whose differences touch `name`. The bootstrap's T is a ratio of sums of squares."""
    return "SSR" if name == "T" else name


def _touches(case: Difference, names: list[str]) -> bool:
    """Say whether a known difference can change any of those fields."""
    return any(_as_field(name) in case.fields for name in names)


def _is_copied(case: Difference, step: Step) -> bool:
    """Say whether the run with R's faults copies this case, through `compat` or through the
    step's settings.
    """
    if case.id == "one-column-weights":
        return any("multiscale" in one.settings for one in (step, *(model.step for model in step.models)))
    return case.compat or (case.id == "predict-control" and "fixed_kernel" in step.settings)


def prove(run: Run) -> tuple[list[Outcome | Shown], str]:
    """Return the outcomes and what the script shows, in order; and the `compat` of this mgwrsar."""
    prover = Prover(run.versions.get("mgwrsar", "1.3"))
    ported: list[Outcome | Shown | None] = []
    for event in run.events:
        if isinstance(event, Figure):
            ported.append(shown_by_figure(event, prover.translator))
        elif event.function in SHOWING_CALLS:
            ported.append(shown_by_call(event, prover.translator))
        else:
            ported.append(prover.outcome(event))
    return [item for item in ported if item is not None], prover.compat
