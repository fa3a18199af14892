"""The cells of a CSV file."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.files.layout import Row

_SEPARATORS = "\t;|，；,"  # a tie goes to the earlier, since commas also stand within numbers and names
_DECLARED = re.compile(r'"?sep=(.)"?[^\r\n]*', re.IGNORECASE)
_SAMPLE_ROWS = 300
_SAMPLE_CHARACTERS = 2**20


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(cell.count(separator) > 1 and "\n" in cell for cell in cells):
                _check_quotes(text, line, reader.line_num, separator)
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error as error:
        raise MgwrsarError(
            f"Line {line} cannot be read ({error}). It may open a quote that never closes."
        ) from None


def _check_quotes(text: str, first: int, last: int, separator: str) -> None:
    """A stray quote would swallow the rows that follow it."""
    lines = itertools.islice(io.StringIO(text, newline=""), first - 1, last)
    next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))


def _regularity(text: str, separator: str) -> int:
    """How many of the first rows have the commonest number of cells, if that is over one."""
    widths = Counter[int]()
    with contextlib.suppress(MgwrsarError):
        for row in itertools.islice(_rows(text, separator), _SAMPLE_ROWS):
            widths[len(row.cells)] += any(row.cells)
    return max((count for width, count in widths.items() if width > 1), default=0)


def _separator_of(text: str) -> str:
    sample = text[:_SAMPLE_CHARACTERS]
    scores = {mark: _regularity(sample, mark) for mark in _SEPARATORS}
    best = max(scores.values())
    if not best:
        return " " if 2 * _regularity(sample, " ") > min(sample.count("\n"), _SAMPLE_ROWS) else ","
    return next(mark for mark, score in scores.items() if score >= 0.8 * best)


def delimited_rows(text: str, separator: str | None) -> tuple[list[Row], str]:
    """Every row, and the separator."""
    if declared := _DECLARED.match(text):
        separator = separator or declared[1]
        text = text[declared.end() :]
    separator = separator or _separator_of(text)
    return list(_rows(text, separator)), separator
