"""Text, HTML, LaTeX and Markdown. Each format escapes everything that it is given."""

import html
import re
import textwrap
from abc import ABC, abstractmethod

from mgwrsar_py.results.reporting.layout import Sheet

_WIDTH = 100  # characters, as in the summary


class Format(ABC):
    """How one format writes the blocks of a report."""

    @abstractmethod
    def heading(self, text: str) -> str: ...

    @abstractmethod
    def bullets(self, items: list[str]) -> str: ...

    @abstractmethod
    def table(self, sheet: Sheet, rows: list[list[str]]) -> str: ...

    def join(self, blocks: list[str]) -> str:
        """The whole."""
        return "\n\n".join(blocks) + "\n"


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]+", " ", text)


class Text(Format):
    """Aligned columns, for a terminal."""

    def heading(self, text: str) -> str:
        return f"{text}\n{'=' * len(text)}"

    def bullets(self, items: list[str]) -> str:
        return "\n".join(
            textwrap.fill(item, _WIDTH, initial_indent="- ", subsequent_indent="  ") for item in items
        )

    def table(self, sheet: Sheet, rows: list[list[str]]) -> str:
        grid = [list(map(_one_line, row)) for row in (sheet.header, *rows)]
        widths = [max(map(len, column)) + 2 for column in zip(*grid, strict=True)]
        lines = [
            row[0].ljust(widths[0] - 2) + "".join(map(str.rjust, row[1:], widths[1:])).rstrip()
            for row in grid
        ]
        spans = " " * (widths[0] - 2)
        first = 1
        for name, count in sheet.groups:
            spans += "  " + f" {name} ".center(sum(widths[first : first + count]) - 2, "-")
            first += count
        over = [spans] if sheet.groups else []
        return "\n".join(
            [sheet.caption, "-" * (sum(widths) - 2), *over, *lines, *textwrap.wrap(sheet.note, _WIDTH)]
        )


class Html(Format):
    """A fragment for a notebook, a web page or a word processor."""

    def heading(self, text: str) -> str:
        return f"<h4>{html.escape(text)}</h4>"

    def bullets(self, items: list[str]) -> str:
        return f"<ul>{''.join(f'<li>{html.escape(item)}</li>' for item in items)}</ul>"

    def table(self, sheet: Sheet, rows: list[list[str]]) -> str:
        def line(cells: list[str], tag: str) -> str:
            name, *rest = map(html.escape, cells)
            numbers = "".join(
                f"<{tag} style='text-align:right;padding:0 0.5em'>{cell}</{tag}>" for cell in rest
            )
            return f"<tr><th style='text-align:left'>{name}</th>{numbers}</tr>"

        spans = "".join(
            f"<th colspan='{count}' style='text-align:center'>{html.escape(name)}</th>"
            for name, count in sheet.groups
        )
        head = (f"<tr><th></th>{spans}</tr>" if spans else "") + line(sheet.header, "th")
        body = "\n".join(line(row, "td") for row in rows)
        note = f"<p><small>{html.escape(sheet.note)}</small></p>" if sheet.note else ""
        caption = f"<caption style='caption-side:top;text-align:left'>{html.escape(sheet.caption)}</caption>"
        return f"<table>{caption}\n<thead>{head}</thead>\n<tbody>{body}</tbody></table>{note}"

    def join(self, blocks: list[str]) -> str:
        # Entities keep the text right whatever encoding the file is saved in.
        whole = super().join(blocks).encode("ascii", "xmlcharrefreplace").decode()
        return f"<div class='mgwrsar-report tex2jax_ignore mathjax_ignore'>\n{whole}</div>\n"


class Markdown(Format):
    """With pipe tables, which GitHub and pandoc read."""

    @staticmethod
    def _escape(text: str) -> str:
        # Not every Markdown takes a backslash before the signs that become entities.
        text = re.sub(r"([\\`*_\[\]|#])", r"\\\1", _one_line(text))
        return (
            html.escape(text, quote=False).replace("$", "&#36;").replace("~", "&#126;").replace("^", "&#94;")
        )

    def heading(self, text: str) -> str:
        return f"### {self._escape(text)}"

    def bullets(self, items: list[str]) -> str:
        return "\n".join(f"- {self._escape(item)}" for item in items)

    def table(self, sheet: Sheet, rows: list[list[str]]) -> str:
        header = sheet.header
        first = 1
        for name, count in sheet.groups:  # there are no spanning cells
            header[first] = f"{name}: {header[first]}"
            first += count
        lines = [f"| {' | '.join(map(self._escape, row))} |" for row in (header, *rows)]
        lines.insert(1, "|:---|" + "---:|" * (len(header) - 1))
        parts = [f"**{self._escape(sheet.caption)}**", "\n".join(lines), self._escape(sheet.note)]
        return "\n\n".join(filter(None, parts))


_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
_SIGNS = {
    **{chr(0x3B1 + k): name if name == "o" else rf"\{name}" for k, name in enumerate(_GREEK.split())},
    **{"Γ": r"\Gamma", "Δ": r"\Delta", "Θ": r"\Theta", "Λ": r"\Lambda", "Π": r"\Pi", "Σ": r"\Sigma"},
    **{"Φ": r"\Phi", "Ψ": r"\Psi", "Ω": r"\Omega", "≤": r"\leq", "≥": r"\geq", "×": r"\times", "−": "-"},
    **{"<": "<", ">": ">", "|": "|", "~": r"\sim", "²": "^2", "³": "^3"},
    **{chr(0x2080 + k): f"_{k}" for k in range(10)},
}
_LATEX = str.maketrans(
    {sign: rf"\{sign}" for sign in "&%$#_{}"}
    | {sign: f"${code}$" for sign, code in _SIGNS.items()}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"}
    | {"'": r"\textquotesingle{}", '"': "''"}
    # At the start of a row or an item, these would be read as arguments.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)


class Latex(Format):
    """Floating tables that need the package booktabs."""

    @staticmethod
    def _escape(text: str) -> str:
        return re.sub(r"-(?=-)", "-{}", _one_line(text).translate(_LATEX))

    def _number(self, text: str) -> str:
        if found := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text):
            return rf"${found[1]} \times 10^{{{int(found[2])}}}$"
        return self._escape(text).replace("-", "$-$")

    def heading(self, text: str) -> str:
        return rf"\subsection*{{{self._escape(text)}}}"

    def bullets(self, items: list[str]) -> str:
        return "\n".join(
            [r"\begin{itemize}", *(rf"\item {self._escape(item)}" for item in items), r"\end{itemize}"]
        )

    def table(self, sheet: Sheet, rows: list[list[str]]) -> str:
        spans = ""
        rules = ""
        first = 2
        for name, count in sheet.groups:
            spans += rf" & \multicolumn{{{count}}}{{c}}{{{self._escape(name)}}}"
            rules += rf"\cmidrule(lr){{{first}-{first + count - 1}}}"
            first += count
        lines = [
            r"\begin{table}[htbp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{self._escape(sheet.caption)}}}\smallskip",
            r"\makebox[\linewidth]{%",  # a table that is too wide then reaches into both margins alike
            rf"\begin{{tabular}}{{l{'r' * (len(sheet.header) - 1)}}}",
            r"\toprule",
            *([rf"{spans} \\", rules] if spans else []),
            " & ".join(map(self._escape, sheet.header)) + r" \\",
            r"\midrule",
            *(" & ".join([self._escape(row[0]), *map(self._number, row[1:])]) + r" \\" for row in rows),
            r"\bottomrule",
            r"\end{tabular}}",
            *(
                [rf"\par\smallskip\parbox{{0.9\linewidth}}{{{self._escape(sheet.note)}}}"]
                if sheet.note
                else []
            ),
            r"\end{table}",
        ]
        return "\n".join(lines)

    def join(self, blocks: list[str]) -> str:
        return "% Needs \\usepackage{booktabs}.\n" + super().join(blocks)
