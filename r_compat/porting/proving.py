"""Each call, repeated here and set beside what R returned."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

import mgwrsar_py
from mgwrsar_py import Result
from mgwrsar_py.errors import MgwrsarError, held_warnings
from mgwrsar_py.record import Record
from r_compat.comparison import GLM_TOLERANCE
from r_compat.differences import DIFFERENCES, Difference, fit_differences
from r_compat.fields import NewData, gaps
from r_compat.porting.running import RCall, Run
from r_compat.porting.translating import SEARCHES, Data, Step, Translator, at_bandwidth, takes_control
from r_compat.report import DIFFERS, ESSENTIAL, FAILED
from r_compat.searches import NO_WORSE, SAME_END

PROVED = "proved"
UNDER_COMPAT = "proved with compat"
NOT_MIRRORED = "not mirrored"
TOLERANCE = 1e-8
_SCALARS = ("tS", "edf", "SSR", "RMSE", "CV", "AIC", "AICc", "BIC", "R2")
_OWN_SWEEPS = "Its sweeps end at bandwidths of their own, and stop before they converge."


@dataclass(frozen=True)
class Outcome:
    """A call's verdict, and the `steps` that repeat it.

    `numbers` are those of R's that the last step gives, to `tolerance`; `corrected` are the names of those
    that it gives only under `compat`.
    """

    call: RCall
    verdict: str
    note: str = ""
    steps: list[Step] = field(default_factory=list)
    cases: list[Difference] = field(default_factory=list)
    gap: float = math.nan
    numbers: dict[str, Any] = field(default_factory=dict)
    corrected: list[str] = field(default_factory=list)
    tolerance: float = TOLERANCE
    warnings: list[str] = field(default_factory=list)

    @property
    def is_proved(self) -> bool:
        """Whether R's numbers were reproduced."""
        return self.verdict in (PROVED, UNDER_COMPAT)


def _our_fields(value: Any, wanted: dict[str, Any]) -> dict[str, Any]:
    if isinstance(value, Result):
        return {name: getattr(value, name) for name in wanted if hasattr(value, name)}
    if hasattr(value, "Y_predicted") or isinstance(value, pd.Series):
        return {"predicted": getattr(value, "Y_predicted", value)}
    return {"T": value["T"]}


def _r_fields(call: RCall, ours: Any) -> dict[str, Any]:
    """R's numbers in our order. What R left undefined, or gave for terms that do not vary, is left out."""
    if not isinstance(ours, Result):
        return {"T" if "bootstrap" in call.function else "predicted": np.asarray(call.fields["value"])}
    found = {
        name: call.fields[name]
        for name in ("fit", *_SCALARS)
        if np.isfinite(call.fields.get(name, np.nan)).any(axis=None)
    }
    found = {name: np.ravel(value) for name, value in found.items()}
    for estimates, errors in (("Betav", "sev"), ("Betac", "se")):
        if estimates not in call.fields:
            continue
        theirs = call.fields[estimates]
        own = getattr(ours, estimates, pd.Series())
        labels = [
            str(label).replace("(Intercept)", "Intercept").replace("`", "")
            for label in getattr(theirs, "keys", list)()
        ]
        order = [labels.index(name) for name in own.keys()] if set(labels) == set(own.keys()) else slice(None)  # noqa: SIM118
        for name in (estimates, errors) if ours._record.has_errors else (estimates,):
            if np.shape(call.fields.get(name, ())) == np.shape(theirs):
                found[name] = np.asarray(call.fields[name], float)[..., order]
    return found


class Prover:
    """Runs the steps as they stand, and under `compat` where that is needed."""

    def __init__(self, version: str) -> None:
        self.compat = "mgwrsar-1.4" if tuple(map(int, version.split(".")[:2])) >= (1, 4) else "mgwrsar-1.3"
        self.translator = Translator()
        self._outcomes: dict[Step, Outcome] = {}
        self._result = functools.cache(self._run)

    def _resolved(self, value: Any, compat: bool) -> Any:
        if isinstance(value, dict):
            return {key: self._resolved(item, compat) for key, item in value.items()}
        if isinstance(value, Step):
            return self._result(value, compat)
        return value.needed if isinstance(value, Data) else value

    def _run(self, step: Step, compat: bool) -> Any:
        arguments = self._resolved(step.arguments, compat)
        if compat and takes_control(step):
            arguments["control"] = arguments.get("control", {}) | {"compat": self.compat}
        if step.function == "predict":
            return arguments.pop("model").predict(**arguments)
        return getattr(mgwrsar_py, step.function)(**arguments)

    def _cases(self, step: Step, record: Record | None) -> list[Difference]:
        if record is not None:
            own_search = [DIFFERENCES["search-result"]] * record.is_multiscale
            return list(dict.fromkeys(fit_differences(record) + own_search))
        cases = [case for model in step.models for case in self._outcomes[model].cases]
        if step.function == "predict":
            arguments = self._resolved(step.arguments, False)
            fit = arguments["model"]._record
            new = NewData(
                fit, arguments["newdata"], arguments.get("newdata_coords"), arguments.get("method_pred", "TP")
            )
            cases += new.differences(fit)
        return list(dict.fromkeys(cases))

    def _compared(self, call: RCall, step: Step) -> Outcome:
        ours = self._result(step, False)
        record = ours._record if isinstance(ours, Result) else None
        fits = [record] if record else [self._result(model, False)._record for model in step.models]
        tolerance = (
            GLM_TOLERANCE if any(fit.problem.options.family != "gaussian" for fit in fits) else TOLERANCE
        )
        theirs = _r_fields(call, ours)

        def distances(compat: bool) -> dict[str, float]:
            with held_warnings():
                own = _our_fields(self._result(step, compat), theirs)
            return {
                name: gaps(name, own[name], value)[1] if name in own else math.inf
                for name, value in theirs.items()
            }

        found = distances(False)
        apart = [name for name, gap in found.items() if not gap <= tolerance]
        with held_warnings():
            cases = self._cases(step, record) if apart else []
        again = distances(True) if any(case.compat for case in cases) else found
        corrected = [name for name in apart if again[name] <= tolerance]
        lasting = [name for name in apart if name not in corrected]
        everywhere = any(fit.is_multiscale for fit in fits) or any(
            not self._outcomes[model].is_proved for model in step.models
        )

        def touches(case: Difference, names: list[str]) -> bool:
            fields = {"SSR" if name == "T" else name for name in names}
            # R's `predict-control` names no field, since a comparison can avoid it. A script does not.
            spoils = (case.id == "predict-control" and "predicted" in names) or (
                everywhere and case.id == "search-result"
            )
            return bool(names) and (spoils or bool(fields & set(case.fields)))

        named = [case for case in cases if touches(case, corrected if case.compat else lasting)]
        unexplained = [
            name for name in lasting if not any(touches(case, [name]) for case in cases if not case.compat)
        ]
        verdict = UNDER_COMPAT if corrected else PROVED
        note = f"Not equal to R's: {', '.join(lasting)}." if lasting else ""
        if set(lasting) & {*ESSENTIAL, "T"}:
            verdict = DIFFERS
            note = (
                _OWN_SWEEPS
                if record and record.is_multiscale
                else "Its model differs from R's."
                if everywhere
                else note
            )
        if unexplained:
            verdict = FAILED
            note = f"No known difference explains {', '.join(unexplained)}."
        best = {name: min(found[name], again[name]) for name in theirs}
        gap = max((best[name] for name in theirs if name in (*ESSENTIAL, "T")), default=math.nan)
        numbers = {name: value for name, value in theirs.items() if name not in lasting or verdict == FAILED}
        return Outcome(call, verdict, note, [step], named, gap, numbers, corrected, tolerance)

    def _searched(self, call: RCall, search: Step) -> Outcome:
        """R's model must be ours at R's bandwidth, and our search must end no worse."""
        found = self._result(search, False)
        axes = found.best_model._record.problem.kernel.axes
        sizes = [float(size) for name in ("H", "Ht") for size in np.ravel(call.fields.get(name, ()))][
            : len(axes)
        ]
        step = at_bandwidth(search, f"{search.name or 'search'}_model", sizes)
        outcome = replace(self._compared(call, step), steps=[search, step])
        ours = [getattr(found.best_model._record.plan.bandwidth, name) for name in axes]
        if np.allclose(ours, sizes, SAME_END, 0):
            return outcome
        pinned: dict[str, Any] = {"hs_range": sizes[:1] * 2} | (
            {"ht_range": sizes[1:] * 2} if sizes[1:] else {}
        )
        arguments = {key: value for key, value in self._resolved(step.arguments, False).items() if key != "H"}
        with held_warnings():
            there = mgwrsar_py.search_bandwidths(**arguments, **pinned).objective
        ends = [", ".join(f"{size:.6g}" for size in end) for end in (sizes, ours)]
        note = (
            f"R's search ends at {ends[0]}, where {found.criterion} is {there:.8g}; "
            f"ours at {ends[1]}, with {found.objective:.8g}."
        )
        is_worse = found.objective > there + NO_WORSE * max(abs(there), 1)
        verdict = DIFFERS if is_worse and outcome.is_proved else outcome.verdict
        return replace(
            outcome,
            verdict=verdict,
            note=f"{note} {outcome.note}".strip(),
            cases=[*outcome.cases, DIFFERENCES["search-result"]],
        )

    def outcome(self, call: RCall) -> Outcome:
        """That of the next call."""
        if call.failure:
            return Outcome(call, NOT_MIRRORED, call.failure)
        try:
            with held_warnings() as warnings:
                step = self.translator.step(call)
                outcome = (self._searched if call.function in SEARCHES else self._compared)(call, step)
        except (
            MgwrsarError,
            TypeError,
            ValueError,
            KeyError,
        ) as error:  # R takes values that nothing here expects
            return Outcome(call, NOT_MIRRORED, str(error) if isinstance(error, MgwrsarError) else repr(error))
        outcome = replace(outcome, warnings=list(dict.fromkeys(warnings)))
        self._outcomes[outcome.steps[-1]] = outcome
        if call.key is not None:
            self.translator.models[call.key] = outcome.steps[-1]
        return outcome


def prove(run: Run) -> tuple[list[Outcome], str]:
    """Each call's outcome, and the `compat` that copies this mgwrsar."""
    prover = Prover(run.versions.get("mgwrsar", "1.3"))
    return [prover.outcome(call) for call in run.calls], prover.compat
