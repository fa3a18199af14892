"""A report as one web page, with its pictures inside it. It has no script, and fetches nothing."""

import base64
import contextlib
import html
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.core.problem import Validation
from mgwrsar_py.errors import MgwrsarError, held_warnings
from mgwrsar_py.extras import optional
from mgwrsar_py.gp.selection.judging import Judge
from mgwrsar_py.inference.coefficients import Mask
from mgwrsar_py.predict import folds
from mgwrsar_py.record import Record
from mgwrsar_py.report.formats import Html
from mgwrsar_py.report.layout import Sheet
from mgwrsar_py.report.naming import short_name
from mgwrsar_py.report.plain_words import findings_in_words

_MOST_TERMS = 12
_MOSTLY_GREY = 0.5
_WIDEST = 1400  # pixels
_HELD = {"site": "whole sites", "row": "rows", "time": "later times"}
_STYLE = """
body { margin: 0 auto; max-width: 60rem; padding: 1rem; color: #222; background: #fff;
  font: 16px/1.5 system-ui, sans-serif; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25; margin-bottom: 0.2rem }
h2 { font-size: 1.25rem; color: #1f4e79; border-bottom: 1px solid #ccc; margin-top: 2.2rem }
ul { padding-left: 1.3rem } li { margin: 0.3rem 0 }
figure { margin: 1.5rem 0; break-inside: avoid } img { max-width: 100%; height: auto }
figcaption, small, header p { color: #555 } figcaption { font-size: 0.9rem }
table { border-collapse: collapse; margin-top: 1.4rem; font-size: 0.92rem; font-variant-numeric: tabular-nums;
  border-top: 2px solid #222; border-bottom: 2px solid #222 }
caption { font-weight: 600; padding-bottom: 0.3rem } thead { border-bottom: 1px solid #222 }
td, th { white-space: nowrap } tbody th { font-weight: 400; padding-right: 1em }
tbody tr:nth-child(even) { background: #f3f6f9 }
"""


@dataclass(frozen=True)
class ReportedFit:
    """The fit behind a report. Without a `baseline`, the record is a sample, and cannot be validated."""

    record: Record
    mask: Mask
    baseline: Record | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        record = self.record.as_far_as_computed()
        baseline = (
            record if self.baseline is self.record else self.baseline and self.baseline.as_far_as_computed()
        )
        return ReportedFit, (record, self.mask, baseline)


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _figure(draw: Callable[[], Any], caption: str) -> str:
    pyplot = optional("matplotlib.pyplot", "plot")
    from mgwrsar_py.plots.canvas import add_fallback_fonts

    image = io.BytesIO()
    with pyplot.ioff():
        figure = np.ravel(draw())[0].figure
        add_fallback_fonts(figure)
        inches = figure.get_figwidth()
        figure.savefig(image, format="png", dpi=min(_WIDEST / inches, 150))
        pyplot.close(figure)
    data = base64.b64encode(image.getvalue()).decode()
    caption = html.escape(caption)
    picture = f"<img alt='{caption}' width='{96 * inches:.0f}' src='data:image/png;base64,{data}'>"
    return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"


def _plot(record: Record, kind: str, var: str | None, caption: str, **style: Any) -> str:
    from mgwrsar_py.plots import plot

    return _figure(lambda: plot(record, kind, var, None, False, style), caption)


def _moving_names(record: Record) -> list[str]:
    """The slopes first: an intercept is the value where every predictor is 0, and says less."""
    names = [record.context.names[k] for k in record.moving_columns]
    return sorted(names, key=lambda name: name == "Intercept")


def _maps(source: ReportedFit, sheets: dict[str, Sheet]) -> list[str]:
    record = source.record
    if not record.context.placing.located:
        return []
    names = _moving_names(record)
    masking: dict[str, Any] = {"mask": False}
    grey = ""
    if record.can_have_errors:
        masking = {"mask": source.mask.method or True, "mask_alpha": source.mask.level}
        grey = " In grey places it is not clearly different from 0."
    blocks = []
    for name in names[:_MOST_TERMS]:
        if name == "Intercept":
            caption = "The intercept: the level of each place where all predictors are 0."
            blocks.append(_plot(record, "coef", name, caption, mask=False))
            continue
        blocks.append(_plot(record, "coef", name, f"The coefficient of {name}.{grey}", **masking))
        if grey and sheets["variation"].frame.loc[name, "Significant"] < _MOSTLY_GREY:
            caption = f"The coefficient of {name} in grey places too. Much of this pattern may be noise."
            blocks.append(_plot(record, "coef", name, caption, mask=False))
    if len(names) > _MOST_TERMS:
        blocks.append(_paragraph(f"{len(names) - _MOST_TERMS} more coefficients vary; plot() maps them."))
    if source.baseline is None:
        blocks.insert(0, _paragraph(f"The maps show a sample of {record.problem.size:,} rows."))
    return [*blocks, _plot(record, "residuals", None, "What the model leaves. A good fit leaves no pattern.")]


def _curves(record: Record) -> list[str]:
    blocks = []
    for name in (record.context.names[curve.column] for curve in record.plan.curves):
        blocks.append(_plot(record, "curve", name, f"How the effect of {name} bends away from its line."))
    for column in record.moving_columns[:_MOST_TERMS] if record.problem.kernel.timed else ():
        name = record.context.names[column]
        size = record.plan.finest[column if record.is_multiscale else 0]
        if (size.time < np.inf or size.tau > 0) and np.ptp(record.places[:, 2]):
            blocks.append(_plot(record, "time", name, f"The coefficient of {name} over time."))
    return blocks


def _held_out_picture(record: Record, predictions: pd.DataFrame, kind: str) -> str:
    from mgwrsar_py.plots.canvas import Style
    from mgwrsar_py.plots.held_out import draw_held_out

    return _figure(
        lambda: draw_held_out(record, predictions, f"Held out by {kind}", None, Style()),
        "Each value against its prediction by a fit that did not see it.",
    )


def _own_validation(
    record: Record, validation: Validation, digits: int
) -> tuple[pd.DataFrame, str, list[str]]:
    """An automatic fit was validated when it was made. Every part of its report gives that one error."""
    judge = Judge(record.problem, validation.purpose)
    kind = "time" if judge.forecasts else "site"
    measure = "root mean deviance" if record.problem.iterates else "RMSE"
    own, baseline, *_ = validation.errors
    table = pd.DataFrame({measure: {name: validation.errors[name] for name in (baseline, own)}})
    sheet = Sheet(f"Error on {validation.method}", table, folds.LEAVES_OUT)
    blocks = [Html().table(sheet, sheet.rows(digits))]
    with contextlib.suppress(MgwrsarError):  # no fold can be fitted
        held = folds.Folds(list(range(len(judge.splits))), judge.splits)
        blocks.append(_held_out_picture(record, folds.held_out_frame(record, held, False, None), kind))
    return table, _HELD[kind], blocks


def _validation(source: ReportedFit, digits: int) -> tuple[pd.DataFrame | None, str, list[str]]:
    """The table, what was held out, and the section."""
    record = source.record
    if source.baseline is None:
        return None, "", [_paragraph("A fit on a Dask DataFrame is not validated here.")]
    if record.plan.validation is not None:
        return _own_validation(record, record.plan.validation, digits)
    kind = folds.usual_kind(record)
    records = [record] if source.baseline is record else [source.baseline, record]
    try:
        table, frames = folds.side_by_side(records, record, folds.usual_folds(record, kind), False)
    except MgwrsarError as reason:
        return None, "", [_paragraph(f"No rows could be held out. {reason}")]
    if (own := frames[-1]) is None:
        return None, "", [_paragraph("No held-out row could be predicted.")]
    table.index = pd.Index([short_name(one) for one in records])
    table = table.rename(columns={"n": "Observations", "R2": "R²"}).dropna(subset="RMSE")
    sheet = Sheet(f"With {_HELD[kind]} held out", table, folds.LEAVES_OUT)
    return table, _HELD[kind], [Html().table(sheet, sheet.rows(digits)), _held_out_picture(record, own, kind)]


def web_page(
    source: ReportedFit, title: str, sheets: dict[str, Sheet], words: dict[str, list[str]], digits: int
) -> str:
    """`words` are the report's lists, by heading."""
    optional("matplotlib", "plot")
    record = source.record
    form = Html()
    with held_warnings():  # the fit's own are among the cautions
        table, held, validation = _validation(source, digits)
        sections = {
            "Findings": [form.bullets(findings_in_words(record, sheets, source.mask.level, table, held))],
            "Cautions": [form.bullets(words["Cautions"])] * bool(words["Cautions"]),
            "Maps": _maps(source, sheets),
            "Curves": _curves(record),
            "Validation": validation,
            "Tables": [form.table(sheet, sheet.rows(digits)) for sheet in sheets.values()],
            "Method": [form.bullets(words["Method"])],
            "References": [form.bullets(words["References"])],
        }
    lead = f"{record.context.coding.source}, on {record.counted:,} rows"
    body = [f"<header><h1>{html.escape(title)}</h1>{_paragraph(lead)}</header>"]
    body += [
        f"<section><h2>{name}</h2>\n{''.join(blocks)}</section>"
        for name, blocks in sections.items()
        if blocks
    ]
    head = (
        "<meta charset='utf-8'><meta name='viewport' content='width=device-width, initial-scale=1'>"
        f"<title>{html.escape(title)}</title><link rel='icon' href='data:,'><style>{_STYLE}</style>"
    )
    page = "\n".join(
        ["<!DOCTYPE html>", f"<html lang='en'><head>{head}</head><body>", *body, "</body></html>\n"]
    )
    return page.encode("ascii", "xmlcharrefreplace").decode()
