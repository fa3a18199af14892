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
from mgwrsar_py.fields.directions import directions_of
from mgwrsar_py.gp.selection.judging import Judge
from mgwrsar_py.inference.coefficients import Mask
from mgwrsar_py.inference.slopes import curved_columns
from mgwrsar_py.predict import folds
from mgwrsar_py.record import Record
from mgwrsar_py.report.formats import Html
from mgwrsar_py.report.layout import Sheet
from mgwrsar_py.report.naming import short_name
from mgwrsar_py.report.plain_words import findings_in_words

_MOST_TERMS = 12
_PAGE_PIXELS = 960
_SHARPNESS = 1.6  # pixels of a picture for each pixel of the page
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
caption { font-weight: 600; padding-bottom: 0.3rem; min-width: 18rem } thead { border-bottom: 1px solid #222 }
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
    """Return the text as a paragraph of HTML."""
    return f"<p>{html.escape(text)}</p>"


def _figure(draw: Callable[[], Any], caption: str) -> str:
    """Return the picture that `draw` makes as an HTML figure, with the image inside it."""
    pyplot = optional("matplotlib.pyplot", "plot")
    from mgwrsar_py.plots.canvas import PRINT_DPI, add_fallback_fonts

    image = io.BytesIO()
    with pyplot.ioff():
        figure = np.ravel(draw())[0].figure
        add_fallback_fonts(figure)
        inches = figure.get_figwidth()
        # A map is set in small type for print, so it is shown larger than the other pictures.
        pixels = min(inches * (150 if figure.dpi >= PRINT_DPI else 96), _PAGE_PIXELS)
        figure.savefig(image, format="png", dpi=_SHARPNESS * pixels / inches)
        pyplot.close(figure)
    data = base64.b64encode(image.getvalue()).decode()
    caption = html.escape(caption)
    picture = f"<img alt='{caption}' width='{pixels:.0f}' src='data:image/png;base64,{data}'>"
    return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"


def _plot(record: Record, kind: str, var: str | None, caption: str, **style: Any) -> str:
    """Return one of the model's plots as an HTML figure."""
    from mgwrsar_py.plots import plot

    return _figure(lambda: plot(record, kind, var, None, False, style), caption)


def _moving_columns(record: Record) -> list[int]:
    """Return the slopes that vary, the most local first, and then the intercept, which says less."""
    columns = map(int, record.moving_columns)
    return sorted(
        columns, key=lambda k: (record.context.names[k] == "Intercept", not directions_of(record, k).space)
    )


def _caption(record: Record, column: int, is_masked: bool) -> str:
    """Return the caption under the picture of one coefficient."""
    name = record.context.names[column]
    directions = directions_of(record, column)
    if name == "Intercept":
        sentences = ["The intercept, which is the level where all predictors are 0."]
    else:
        sentences = [f"The slope of {name}."]

    if not directions.space and directions.time:
        return f"{sentences[0]} It changes over time, and is the same in every place."
    if record.problem.kernel.timed and not directions.time and column not in curved_columns(record):
        sentences.append("It is the same at all times.")
    if is_masked:
        sentences.append(
            "Where the map is hatched or its dots are faded, the slope is not clearly different from 0."
        )
    return " ".join(sentences)


def _maps(source: ReportedFit) -> list[str]:
    """Return the picture of each term that varies, then the dominant predictor, and the residuals."""
    record = source.record
    if not record.context.placing.located:
        return []
    masking: dict[str, Any] = {"mask": source.mask.method or True, "mask_alpha": source.mask.level}
    columns = _moving_columns(record)
    slopes = [column for column in columns if record.context.names[column] != "Intercept"]
    blocks = []
    if source.baseline is None:
        blocks.append(_paragraph(f"The maps show a sample of {record.problem.size:,} rows."))
    for column in columns[:_MOST_TERMS]:
        is_masked = record.can_have_errors and column in slopes
        style = masking if is_masked else {"mask": False}
        blocks.append(
            _plot(record, "coef", record.context.names[column], _caption(record, column, is_masked), **style)
        )
    if len(columns) > _MOST_TERMS:
        blocks.append(_paragraph(f"{len(columns) - _MOST_TERMS} more coefficients vary; plot() maps them."))
    if slopes and _has_several_dominant(record):
        caption = "The predictor that matters most in each place, by its slope times its standard deviation."
        blocks.append(_plot(record, "dominant", None, caption))
    return [*blocks, _plot(record, "residuals", None, "What the model leaves. A good fit leaves no pattern.")]


def _has_several_dominant(record: Record) -> bool:
    """Say whether different predictors matter most in different places."""
    from mgwrsar_py.plots.quantities import dominant_terms

    return bool(np.ptp(dominant_terms(record).values))


def _curves(record: Record) -> list[str]:
    """Return the curves of the predictors, and each coefficient that changes in time, by period."""
    blocks = []
    for name in (record.context.names[curve.column] for curve in record.plan.curves):
        caption = f"The effect of {name} is not linear. The curve is what is added to its straight line."
        blocks.append(_plot(record, "curve", name, caption))
    for column in _moving_columns(record)[:_MOST_TERMS]:
        name = record.context.names[column]
        directions = directions_of(record, column)
        if directions.time and directions.space and record.context.placing.located:
            caption = f"The coefficient of {name} by period. Each box holds the middle half of the places."
            blocks.append(_plot(record, "box", name, caption))
        elif directions.time and not record.context.placing.located:
            blocks.append(_plot(record, "time", name, f"The coefficient of {name} over time."))
    return blocks


def _held_out_picture(record: Record, predictions: pd.DataFrame, kind: str) -> str:
    """Return the figure of the observed values against their held-out predictions."""
    from mgwrsar_py.plots.canvas import Style
    from mgwrsar_py.plots.held_out import draw_held_out

    return _figure(
        lambda: draw_held_out(record, predictions, f"Held out by {kind}", None, Style()),
        "Each value against its prediction by a fit that did not see it.",
    )


def _own_validation(
    record: Record, validation: Validation, digits: int, note: str
) -> tuple[pd.DataFrame, str, list[str]]:
    """Return what `_validation` does for an automatic fit, which was validated when it was made.

    Every part of its report then gives the same error.
    """
    judge = Judge(record.problem, validation.purpose)
    kind = "time" if judge.forecasts else "site"
    measure = "root mean deviance" if record.problem.iterates else "RMSE"
    own, baseline, *_ = validation.errors
    table = pd.DataFrame({measure: {name: validation.errors[name] for name in (baseline, own)}})
    sheet = Sheet(f"Error on {validation.method}", table, note)
    blocks = [Html().table(sheet, sheet.rows(digits))]
    with contextlib.suppress(MgwrsarError):  # no fold can be fitted
        held = folds.Folds(list(range(len(judge.splits))), judge.splits)
        blocks.append(_held_out_picture(record, folds.held_out_frame(record, held, False, None), kind))
    return table, _HELD[kind], blocks


def _validation(source: ReportedFit, digits: int, note: str) -> tuple[pd.DataFrame | None, str, list[str]]:
    """Return the table of held-out errors, the name of what was held out, and the blocks of the page's
    section.
    """
    record = source.record
    if source.baseline is None:
        return None, "", [_paragraph("A fit on a Dask DataFrame is not validated here.")]
    if record.plan.validation is not None:
        return _own_validation(record, record.plan.validation, digits, note)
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
    sheet = Sheet(f"With {_HELD[kind]} held out", table, note)
    return table, _HELD[kind], [Html().table(sheet, sheet.rows(digits)), _held_out_picture(record, own, kind)]


def web_page(
    source: ReportedFit,
    title: str,
    sheets: dict[str, Sheet],
    words: dict[str, list[str]],
    methods: str,
    digits: int,
    reword: Callable[[str], str],
) -> str:
    """Return the whole page. `words` are the report's lists by heading, and `methods` its paragraph.

    `reword` is applied to the notes that the page adds.
    """
    optional("matplotlib", "plot")
    record = source.record
    form = Html()
    with held_warnings():  # the fit's own are among the cautions
        table, held, validation = _validation(source, digits, reword(folds.LEAVES_OUT))
        sections = {
            "Findings": [form.bullets(findings_in_words(record, sheets, source.mask.level, table, held))],
            "Cautions": [form.bullets(words["Cautions"])] * bool(words["Cautions"]),
            "Maps": _maps(source),
            "Curves": _curves(record),
            "Validation": validation,
            "Tables": [form.table(sheet, sheet.rows(digits)) for sheet in sheets.values()],
            "Method": [_paragraph(methods), form.bullets(words["Method"])],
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
