"""The verdict on one call of an R script."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from r_compat.differences import DIFFERENCES, Difference
from r_compat.porting.running import RCall
from r_compat.porting.translating import Step

PROVED = "proved"
UNDER_COMPAT = "proved with compat"
NOT_MIRRORED = "not mirrored"
TOLERANCE = 1e-8


@dataclass(frozen=True)
class Outcome:
    """The verdict on one call of R's.

    Attributes:
        step: Our form of the call, if it has one.
        cases: The known differences that showed in it.
        gap: The largest relative gap in its coefficients, fitted values or predictions.
        numbers: R's numbers that the step gives, to `tolerance`.
        corrected: The names of those that it gives only with R's faults copied.
        worst_objective: The highest criterion at which our own search may end.
        earlier: Where R's one call takes several of ours, the outcomes of those before `step`.
    """

    call: RCall
    verdict: str
    note: str = ""
    step: Step | None = None
    cases: list[Difference] = field(default_factory=list)
    gap: float = math.nan
    numbers: dict[str, Any] = field(default_factory=dict)
    corrected: list[str] = field(default_factory=list)
    tolerance: float = TOLERANCE
    worst_objective: float | None = None
    warnings: list[str] = field(default_factory=list)
    earlier: list["Outcome"] = field(default_factory=list)

    @property
    def is_proved(self) -> bool:
        """Whether R's numbers were reproduced."""
        return self.verdict in (PROVED, UNDER_COMPAT)

    def noting(self, sentence: str, *cases: str) -> "Outcome":
        """Return the same outcome, with another sentence in its note and those known differences."""
        named = [*self.cases, *(DIFFERENCES[name] for name in cases)]
        return replace(self, note=f"{self.note} {sentence}".strip(), cases=named)
