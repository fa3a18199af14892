"""A hook for MkDocs that typesets LaTeX as MathML, which browsers draw without scripts or a network."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _as_mathml(formula: re.Match[str]) -> str:
    return convert(html.unescape(formula[2]), display="block" if formula[1] == "div" else "inline")


def on_page_content(page_html: str, **context: object) -> str:
    """Return the page with each formula typeset."""
    return _FORMULA.sub(_as_mathml, page_html)
