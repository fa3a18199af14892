"""The outcome of a comparison with R."""

import html
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from r_compat.differences import Difference

PASSED = "passed"
FAILED = "FAILED"
DIFFERS = "known difference"
NOT_COMPARABLE = "not comparable"
ESSENTIAL = ("Betav", "Betac", "fit", "predicted", "criterion", "bandwidth")


class Row(NamedTuple):
    """One row of a report's table."""

    max_abs: float
    max_rel: float
    status: str
    cases: str
    backend: str


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """How a model compares with its refit in R. Print it, or show it in a notebook.

    Attributes:
        table: By field: `max_abs`, `max_rel` (that over R's largest value), `status`, `cases`, and
            the `backend` that the row compares with.
        cases: The known differences from mgwrsar that the call meets, each with `id` and `meaning`.
        backend: `mgwrsar` or `base`.
        versions: Of R, of mgwrsar if it is installed, and of mgwrsar_py.
        rtol: The largest `max_rel` that passes.
        design_by_r: Whether R built its own design from the formula.
        replayed: Whether R's numbers came from a record, and R was not run.
    """

    table: pd.DataFrame
    cases: tuple[Difference, ...]
    backend: str
    versions: dict[str, str]
    rtol: float
    design_by_r: bool
    replayed: bool = False

    @property
    def unproved(self) -> list[str]:
        """The fields that passed against no backend."""
        passed = self.table.index[self.table["status"] == PASSED].str.removesuffix(" (base)")
        return [name for name in self.table.index if " " not in name and name not in passed]

    @property
    def ok(self) -> bool:
        """Whether no field failed, and the coefficients, fitted values and any predictions are proved."""
        return not (self.table["status"] == FAILED).any() and not set(self.unproved) & set(ESSENTIAL)

    def assert_ok(self) -> None:
        """Raise an AssertionError that holds the report, unless `ok`."""
        if not self.ok:
            raise AssertionError(str(self))

    def _heading(self) -> list[str]:
        """Return the lines above the table: the verdict, the versions, and what was not proved."""
        counts = ", ".join(
            f"{count} {status}" for status, count in self.table["status"].value_counts().items()
        )
        verdict = "OK" if self.ok else FAILED if (self.table["status"] == FAILED).any() else "NOT PROVED"
        return [
            f"{verdict} against backend {self.backend!r} at rtol {self.rtol:g}: {counts}",
            ", ".join(f"{name} {version}" for name, version in self.versions.items()),
            "R built its own design."
            if self.design_by_r
            else "R cannot read this formula, and took our design.",
            *(["Replayed from a record of those versions: R was not run."] if self.replayed else []),
            *([f"Proved by no backend: {', '.join(self.unproved)}."] if self.unproved else []),
        ]

    def _notes(self) -> list[str]:
        """Return a line for each known difference that the call meets."""
        covered = " control['compat'] copies that."
        return [f"{case.id}: {case.meaning}{covered if case.compat else ''}" for case in self.cases]

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.1e}".format, na_rep="-")
        notes = ["", "Known differences from mgwrsar:", *self._notes()] if self.cases else []
        return "\n".join([*self._heading(), "", table, *notes])

    def to_html(self) -> str:
        """Return the report as an HTML fragment."""
        heading, notes = (
            "".join(f"<p>{html.escape(line)}</p>" for line in lines)
            for lines in (self._heading(), self._notes())
        )
        table = self.table.to_html(float_format="{:.1e}".format, na_rep="-", border=0)
        return f"<div>{heading}{table}{notes}</div>"

    _repr_html_ = to_html
