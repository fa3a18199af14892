"""`ModelReport`, and how a fit becomes one."""

import copy
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, held_warnings
from mgwrsar_py.files.replacing import replacing
from mgwrsar_py.inference.coefficients import Mask
from mgwrsar_py.inference.leung import leung_table
from mgwrsar_py.inference.slopes import changing_columns, note_on_curves
from mgwrsar_py.inference.variation import variation_table
from mgwrsar_py.inputs.keywords import with_hinted_methods
from mgwrsar_py.inputs.scalars import choice, flag
from mgwrsar_py.record import Record
from mgwrsar_py.report import contents, formats, prose
from mgwrsar_py.report.contents import global_model
from mgwrsar_py.report.latex import Latex
from mgwrsar_py.report.layout import Sheet
from mgwrsar_py.report.methods import methods_paragraph
from mgwrsar_py.report.naming import long_name, short_name
from mgwrsar_py.report.page import ReportedFit, web_page
from mgwrsar_py.report.references import references
from mgwrsar_py.report.summary import Summary
from mgwrsar_py.report.workbook import write_workbook

TableName = Literal[
    "coefficients", "constants", "variation", "diagnostics", "collinearity", "autocorrelation", "comparison"
]


@with_hinted_methods
class ModelReport:
    """What `Result.report` returns. `print` gives it as text, and a notebook shows it as HTML.

    Each `to_` method gives the whole report. Those for text take the name of a table, to give only that.
    """

    def __init__(
        self,
        source: ReportedFit,
        sheets: dict[str, Sheet],
        cautions: list[str],
        test: str | None,
        digits: int,
    ) -> None:
        record = source.record
        has_moran = contents.MORAN in sheets["diagnostics"].frame.index
        self._source = source
        self._title = long_name(record)
        self._sheets = sheets
        self._words = {
            "Method": prose.settings(record),
            "Cautions": cautions,
            "References": references(record, source.mask.method_for(record), test, has_moran),
        }
        self._digits = digits
        self._reword: Callable[[str], str] = str
        rows = int(sheets["diagnostics"].frame.loc["Observations"].iloc[-1])
        self._methods = methods_paragraph(record, rows, source.mask, test, has_moran)

    @property
    def methods(self) -> str:
        """A paragraph for a paper's methods section, and after a blank line the references that it cites."""
        paragraph, cited = self._methods
        return Summary("\n".join([paragraph, "", *cited]))

    def _reworded(self, reword: Callable[[str], str]) -> "ModelReport":
        """Return the report with other words in its cautions and notes, such as flags in place of calls."""
        other = copy.copy(self)
        other._words = {name: list(map(reword, lines)) for name, lines in self._words.items()}
        other._sheets = {
            name: replace(sheet, note=reword(sheet.note)) for name, sheet in self._sheets.items()
        }
        other._reword = reword
        return other

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables, unrounded.

        There are always `coefficients` and `diagnostics`. Where they apply, there are also `variation`,
        `constants`, `collinearity` (the VIFs), `autocorrelation` (Moran's I by period) and `comparison`.
        """
        return {name: sheet.frame.copy() for name, sheet in self._sheets.items()}

    @property
    def cautions(self) -> list[str]:
        """What may mislead a reader of this fit."""
        return list(self._words["Cautions"])

    def _write(self, form: formats.Format, only: str | None = None) -> str:
        """Return the whole report in one format, or `only` one of its tables."""
        names = self._sheets if only is None else [choice(only, "table", self._sheets)]
        blocks = [form.table(self._sheets[name], self._sheets[name].rows(self._digits)) for name in names]
        if only is None:
            blocks = [form.heading(self._title), form.bullets(self._words["Method"]), *blocks]
            for name in ("Cautions", "References"):
                blocks += [form.heading(name), form.bullets(self._words[name])] if self._words[name] else []
        return form.join(blocks)

    def __str__(self) -> str:
        return self._write(formats.Text()).rstrip()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.to_html()

    @serial_blas()
    def to_html(
        self,
        table: TableName | None = None,
        *,
        maps: bool = False,
        path: str | os.PathLike[str] | None = None,
    ) -> str:
        """Return an HTML fragment, which a word processor can open, or with `maps` a whole page.

        Args:
            table: The only table to give.
            maps: Give a page that works offline: the findings in plain words, then maps, curves and the error
                on held-out rows. It needs the extra `[plot]`, and fits five folds.
            path: A file to write it to as well.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> report = MGWRSAR("HR ~ RD", datasets.us_homicides(), Model="OLS").report()
            >>> "<table>" in report.to_html()
            True
        """
        if not flag(maps, "maps"):
            text = self._write(formats.Html(), table)
        elif table is None:
            text = web_page(
                self._source,
                self._title,
                self._sheets,
                self._words,
                self._methods[0],
                self._digits,
                self._reword,
            )
        else:
            raise MgwrsarError("maps=True gives the whole report, so takes no table. Name a file with path=.")
        if path is not None:
            with replacing(path) as draft:
                draft.write_text(text, encoding="ascii")
        return text

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook with a sheet for each table, unrounded, and one of notes. It needs `[excel]`.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> MGWRSAR("HR ~ RD", datasets.us_homicides(), Model="OLS").report().to_excel("report.xlsx")
        """
        notes = [f"{name}: {sheet.caption}. {sheet.note}".strip() for name, sheet in self._sheets.items()]
        words = dict(self._words)
        sections = {
            self._title: words.pop("Method"),
            "For a paper": [self._methods[0]],
            "Sheets": notes,
        } | words
        write_workbook(path, self._sheets, sections, self._digits)

    def to_latex(self, table: TableName | None = None) -> str:
        r"""Return the report, or one `table`, as LaTeX for `\input`. It needs `\usepackage{booktabs}`.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> report = MGWRSAR("HR ~ RD", datasets.us_homicides(), Model="OLS").report()
            >>> "tabular" in report.to_latex("coefficients")
            True
        """
        return self._write(Latex(), table)

    def to_markdown(self, table: TableName | None = None) -> str:
        """Return the report, or one `table` of it, as Markdown with pipe tables.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> report = MGWRSAR("HR ~ RD", datasets.us_homicides(), Model="OLS").report()
            >>> "| RD |" in report.to_markdown()
            True
        """
        return self._write(formats.Markdown(), table)


def _tests(record: Record, test: str) -> pd.DataFrame:
    """Return the table of the test of variation that has that name."""
    return (leung_table if test == "F3" else variation_table)(record, None)


def coefficient_sheet(record: Record, baseline: str, table: pd.DataFrame, note: str = "") -> Sheet:
    """Return the sheet of the global model's coefficients, beside five figures that summarise
    the local ones.
    """
    groups = ((f"Global ({baseline})", table.shape[1] - 5), (f"Local ({short_name(record)})", 5))
    return Sheet(f"Global and local coefficients for {record.response_name}", table, note, groups)


def variation_sheet(record: Record, table: pd.DataFrame, mask: Mask, test: str | None) -> Sheet:
    """Return the sheet of bandwidths and significance, with the note that explains it."""
    note = f"{prose.variation_note(record, table, mask, test)} {note_on_curves(record)}".strip()
    return Sheet("Scale, significance and variation of the local coefficients", table, note)


def constant_sheet(record: Record) -> dict[str, Sheet]:
    """Return the table of constant coefficients under its name, or nothing if there are none."""
    constant = np.setdiff1d(np.arange(len(record.context.names)), changing_columns(record))
    if not len(constant):
        return {}
    return {
        "constants": Sheet("Constant coefficients of the local model", contents.estimates(record, constant))
    }


def _local_sheets(
    record: Record, mask: Mask, test: str | None
) -> tuple[dict[str, Sheet], list[str], str | None]:
    """Return the tables that only a local model has, cautions on what they lack, and the test
    that was made.
    """
    lacks = []
    tests = None
    significant = mask.shown_cells(record) if record.can_have_errors else None
    if significant is None:
        lacks.append("This fit has no standard errors, so nothing can be said of significance.")
    try:
        tests = None if test is None else _tests(record, test)
    except MgwrsarError as reason:
        test = None
        lacks.append(f"There is no test of variation, so the spread may be only noise. {reason}")
    table = contents.variation(record, significant, tests)
    return {"variation": variation_sheet(record, table, mask, test)} | constant_sheet(record), lacks, test


def _sheets_of_checks(record: Record, baseline: Record) -> dict[str, Sheet]:
    """Return the tables of collinearity and of autocorrelation by period, where they apply."""
    sheets = {}
    if (table := contents.collinearity(record)) is not None:
        note = "A variance inflation factor over 10 says that the other predictors nearly reproduce this one."
        sheets["collinearity"] = Sheet("Collinearity of the predictors", table, note)
    if (table := contents.moran_by_period(record, baseline)) is not None:
        note = "Near 0, neighbouring sites are no more alike than others. The p is of the last residuals."
        sheets["autocorrelation"] = Sheet("Moran's I by period", table, note)
    return sheets


def _comparison_sheet(table: pd.DataFrame) -> Sheet:
    """Return the sheet of a table from `compare_models`."""
    shown = contents.comparison(table)
    notes = ["All the models are held out on the same folds."] * ("Held-out RMSE" in shown)
    return Sheet("Comparison of models", shown, " ".join([*notes, table.attrs.get("leaves_out", "")]).strip())


def build_report(
    record: Record, mask: Mask, test: str | None, digits: int, comparison: pd.DataFrame | None = None
) -> ModelReport:
    """Fit the global model, make the tests, and gather the cautions."""
    # The fit's own warnings come back as cautions.
    with held_warnings():
        baseline = global_model(record)
        table = contents.side_by_side(record, baseline)
        models = {"Global": baseline} if baseline is record else {"Global": baseline, "Local": record}
        measures = pd.DataFrame({name: contents.diagnostics(model) for name, model in models.items()})
        sheets = {"coefficients": Sheet("Coefficients", table)}
        lacks = list[str]()
        if baseline is not record:
            sheets["coefficients"] = coefficient_sheet(
                record, short_name(baseline), table, note_on_curves(record)
            )
        if len(record.problem.varying):
            local, lacks, test = _local_sheets(record, mask, test)
            sheets |= local
        note = prose.diagnostics_note(record)
        sheets["diagnostics"] = Sheet("Diagnostics", measures, note, kinds_by_row=True)
        sheets |= _sheets_of_checks(record, baseline)
        if comparison is not None:
            sheets["comparison"] = _comparison_sheet(comparison)
        cautions = prose.cautions(record, baseline, measures, mask, test) + lacks
    return ModelReport(ReportedFit(record, mask, baseline), sheets, cautions, test, digits)
