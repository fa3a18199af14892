"""The blocks of a report as plain text, as HTML and as Markdown. Each format escapes all that it is given."""

import html
import re
import textwrap
import unicodedata
from abc import ABC, abstractmethod

from mgwrsar_py.report.layout import Sheet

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
        """Return the blocks as one document."""
        return "\n\n".join(blocks) + "\n"


def one_line(text: str) -> str:
    """Return the text with a space for each line break, and for each character that XML forbids."""
    return re.sub(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]+", " ", text)


def display_width(text: str) -> int:
    """Return the width of the text at a terminal, where a wide character takes two cells and an
    accent none.
    """
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.category(character) == "Mn" for character in text)


def _padding(text: str, width: int) -> str:
    """Return the spaces that bring the text up to that width."""
    return " " * (width - display_width(text))


class Text(Format):
    """Aligned columns, for a terminal."""

    def heading(self, text: str) -> str:
        return f"{text}\n{'=' * display_width(text)}"

    def bullets(self, items: list[str]) -> str:
        return "\n".join(
            textwrap.fill(item, _WIDTH, initial_indent="- ", subsequent_indent="  ") for item in items
        )

    def table(self, sheet: Sheet, rows: list[list[str]]) -> str:
        grid = [list(map(one_line, row)) for row in (sheet.header, *rows)]
        widths = [max(map(display_width, column)) + 2 for column in zip(*grid, strict=True)]
        lines = []
        for name, *cells in grid:
            numbers = "".join(
                _padding(cell, width) + cell for cell, width in zip(cells, widths[1:], strict=True)
            )
            lines.append(name + _padding(name, widths[0] - 2) + numbers.rstrip())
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
        tags = ("<li style='margin-left:1.5em'>" if item.startswith(" ") else "<li>" for item in items)
        lines = (f"{tag}{html.escape(item)}</li>" for tag, item in zip(tags, items, strict=True))
        return f"<ul>{''.join(lines)}</ul>"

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
        table = f"<table>{caption}\n<thead>{head}</thead>\n<tbody>{body}</tbody></table>"
        return f"<div style='overflow-x:auto'>{table}</div>{note}"

    def join(self, blocks: list[str]) -> str:
        # Entities keep the text right whatever encoding the file is saved in.
        whole = super().join(blocks).encode("ascii", "xmlcharrefreplace").decode()
        return f"<div class='mgwrsar-report tex2jax_ignore mathjax_ignore'>\n{whole}</div>\n"


class Markdown(Format):
    """Markdown with pipe tables, which GitHub and pandoc read."""

    @staticmethod
    def _escape(text: str) -> str:
        """Return the text with every sign that Markdown would act on made harmless."""
        # Not every Markdown takes a backslash before the signs that become entities.
        text = re.sub(r"([\\`*_\[\]|#])", r"\\\1", one_line(text))
        text = html.escape(text, quote=False)
        # A colon before a word and another colon could begin an emoji, as in a:house:b.
        return re.sub(r"[$~^]|:(?=[\w+\\-]+:)", lambda sign: f"&#{ord(sign[0])};", text)

    def heading(self, text: str) -> str:
        return f"### {self._escape(text)}"

    def bullets(self, items: list[str]) -> str:
        return "\n".join(f"- {self._escape(item)}" for item in items)

    def table(self, sheet: Sheet, rows: list[list[str]]) -> str:
        header = sheet.flat_header
        lines = [f"| {' | '.join(map(self._escape, row))} |" for row in (header, *rows)]
        lines.insert(1, "|:---|" + "---:|" * (len(header) - 1))
        parts = [f"**{self._escape(sheet.caption)}**", "\n".join(lines), self._escape(sheet.note)]
        return "\n\n".join(filter(None, parts))
