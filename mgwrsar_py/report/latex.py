"""A report in LaTeX, with tables that stay on the page and need only booktabs."""

import math
import re
import unicodedata
from collections.abc import Iterator

from mgwrsar_py.report.formats import Format, display_width, one_line
from mgwrsar_py.report.layout import Sheet

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
_GREEK_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
_OPERATORS = (
    "≤leq ≥geq ×times ~sim ≈approx ≠neq ∞infty √surd ∆Delta ∑Sigma ∏Pi ∂partial ∇nabla ∈in ∝propto ⋅cdot "
    "∙cdot →rightarrow ←leftarrow ↑uparrow ↓downarrow ϕphi ϵepsilon ϑvartheta ℓell ≡equiv ∗ast"
)
_SIGNS = {
    **{chr(0x3B1 + k): name if name == "o" else rf"\{name}" for k, name in enumerate(_GREEK.split())},
    **{
        chr(0x391 + k): rf"\{name}" if name[1:] else rf"\mathrm{{{name}}}"
        for k, name in enumerate(_GREEK_CAPITALS.split())
    },
    **{entry[0]: rf"\{entry[1:]}" for entry in _OPERATORS.split()},
    **{"−": "-", "<": "<", ">": ">", "|": "|", "′": "'", "″": "''"},
}
_ESCAPES = (
    {sign: rf"\{sign}" for sign in "&%$#_{}"}
    | {sign: f"${code}$" for sign, code in _SIGNS.items()}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"}
    | {"'": r"\textquotesingle{}", '"': "''", "⁄": "/"}
    # At the start of a row or an item, these would be read as arguments.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
# In points, at \footnotesize in the article class.
_CHARACTER = 4.3  # the width of a digit
_GAP = 8.0  # between columns
_WIDEST_TABLE = 440.0  # the text is 345 wide, so this leaves an inch of each margin
_WIDEST_NAMES = 130.0  # longer names are broken over lines
_MOST_LINES = 42  # of a table, beside its caption, header and note: a page holds 57


def _sign(character: str) -> str:
    """Return one character as LaTeX writes it."""
    if character in _ESCAPES or character.isascii():
        return _ESCAPES.get(character, character)
    # Unicode says what a superscript, a fraction or a sign such as ㎡ is made of.
    tag = unicodedata.decomposition(character).partition(" ")[0]
    plain = unicodedata.normalize("NFKC", character)
    if plain == character:
        return character
    inner = "".join(map(_sign, plain))
    return f"{_SCRIPTS[tag]}{{{inner}}}" if tag in _SCRIPTS else inner


def _escape(text: str) -> str:
    """Return the text as LaTeX that prints it as it stands."""
    return re.sub(r"-(?=-)", "-{}", "".join(map(_sign, unicodedata.normalize("NFC", one_line(text)))))


def _breakable(name: str) -> str:
    """Return a long name as LaTeX that may break after each sign, and within any long word."""
    return r"\allowbreak{}".join(map(_escape, re.findall(r"[^\W_]{1,12}[\W_]?|[\W_]", name)))


def _sentence(text: str) -> str:
    """Return running text as LaTeX, in which a word that is wider than a column of names may break."""
    words = one_line(text).split(" ")
    return " ".join(_breakable(word) if _width(word) > _WIDEST_NAMES else _escape(word) for word in words)


def _number(text: str) -> str:
    """Return a printed number as LaTeX, with a true minus sign and a power of ten."""
    if found := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text):
        return rf"${found[1]} \times 10^{{{int(found[2])}}}$"
    return _escape(text).replace("-", "$-$")


def _width(text: str) -> float:
    """Return about how wide the text is in print, in points."""
    power_of_ten = 3 if re.fullmatch(r"-?[\d.]+e[-+]\d+", text) else 0
    return _CHARACTER * (display_width(text) + text.count("-") + power_of_ten)


def _runs(sizes: list[float], most: float) -> Iterator[range]:
    """Split the positions into consecutive runs, each as long as it can be with a total size of at most
    `most`.
    """
    start = 0
    for end in range(1, len(sizes) + 1):
        if end == len(sizes) or sum(sizes[start : end + 1]) > most:
            yield range(start, end)
            start = end


def _group_lines(sheet: Sheet, columns: range) -> list[str]:
    """Return the row of headings that span those columns, and the rules under them."""
    owners = [name for name, count in sheet.groups for _ in range(count)][columns.start : columns.stop]
    spans = ""
    rules = ""
    for name in dict.fromkeys(owners):
        first = 2 + owners.index(name)
        spans += rf" & \multicolumn{{{owners.count(name)}}}{{c}}{{{_escape(name)}}}"
        rules += rf"\cmidrule(lr){{{first}-{first + owners.count(name) - 1}}}"
    return [rf"{spans} \\", rules] if owners else []


class Latex(Format):
    """Floating tables. One that is too long or too wide for a page goes on in the next float."""

    def heading(self, text: str) -> str:
        return rf"\subsection*{{{_escape(text)}}}"

    def bullets(self, items: list[str]) -> str:
        lines = [rf"\item {_sentence(item)}" for item in items]
        return "\n".join([r"\begin{itemize}\raggedright", *lines, r"\end{itemize}"])

    def _tabular(self, sheet: Sheet, rows: list[list[str]], columns: range, wraps: bool) -> list[str]:
        """Return the lines of one `tabular`, of some rows and columns.

        If `wraps`, long names break over lines.
        """

        def line(name: str, cells: list[str]) -> str:
            return " & ".join([name, *cells[columns.start : columns.stop]]) + r" \\"

        def name(text: str) -> str:
            return rf"\raggedright\hangindent=1em {_breakable(text)}" if wraps else _escape(text)

        first = f"p{{{_WIDEST_NAMES:g}pt}}" if wraps else "l"
        return [
            r"\makebox[\linewidth]{%",  # a table wider than the text then reaches into both margins alike
            rf"\begin{{tabular}}{{{first}{'r' * len(columns)}}}",
            r"\toprule",
            *_group_lines(sheet, columns),
            line("", list(map(_escape, sheet.header[1:]))),
            r"\midrule",
            *(line(name(row[0]), list(map(_number, row[1:]))) for row in rows),
            r"\bottomrule",
            r"\end{tabular}}",
        ]

    def table(self, sheet: Sheet, rows: list[list[str]]) -> str:
        names, *widths = (max(map(_width, column)) for column in zip(sheet.header, *rows, strict=True))
        room = _WIDEST_TABLE - min(names, _WIDEST_NAMES)
        # Lines break early, so they are counted as two thirds full.
        heights: list[float] = [
            1 if _width(row[0]) <= _WIDEST_NAMES else math.ceil(1.5 * _width(row[0]) / _WIDEST_NAMES)
            for row in rows
        ]
        floats: list[str] = []
        for columns in _runs([width + _GAP for width in widths], room):
            for part in _runs(heights, _MOST_LINES):
                caption = sheet.caption + (" (continued)" if floats else "")
                lines = [
                    r"\begin{table}[htbp]",
                    r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                    rf"\caption{{{_escape(caption)}}}\smallskip",
                    *self._tabular(sheet, rows[part.start : part.stop], columns, names > _WIDEST_NAMES),
                ]
                if sheet.note:
                    lines.append(rf"\par\smallskip\parbox{{0.9\linewidth}}{{{_sentence(sheet.note)}}}")
                floats.append("\n".join([*lines, r"\end{table}"]))
        # LaTeX holds only so many floats that wait for a page.
        return ("\n\\clearpage\n" if len(rows) > _MOST_LINES else "\n").join(floats)

    def join(self, blocks: list[str]) -> str:
        return "% Needs \\usepackage{booktabs}.\n" + super().join(blocks)
