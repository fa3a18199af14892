"""Split the text of a CSV file into rows of cells, and find its separator."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.files.layout import Row

_SEPARATORS = "\t;|，；,"  # a tie goes to the earlier, since commas also stand within numbers and names
_DECLARED = re.compile(r'"?sep=(.)"?[^\r\n]*', re.IGNORECASE)
_DITTO = "〃"
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_SAMPLE_ROWS = 300
_SAMPLE_CHARACTERS = 2**20


def _rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows of the text, each with the number of the line on which it starts."""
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
    """Raise `csv.Error` if the quotes between two lines do not pair up.

    The lenient reader would let a stray quote swallow the rows that follow it.
    """
    lines = itertools.islice(io.StringIO(text, newline=""), first - 1, last)
    next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))


def _regular_rows(text: str, separator: str) -> tuple[list[Row], list[Row]]:
    """Return the first rows; and those that have the commonest number of cells, if that is over one."""
    rows = []
    with contextlib.suppress(MgwrsarError):
        for row in itertools.islice(_rows(text[:_SAMPLE_CHARACTERS], separator), _SAMPLE_ROWS):
            rows += [row] if any(row.cells) else []
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    usual = max(widths, key=widths.__getitem__, default=0)
    return rows, [row for row in rows if len(row.cells) == usual]


def _likeness_to_a_table(rows: list[Row], regular: list[Row]) -> tuple[bool, int]:
    """Return whether a line of names fits the regular rows, and how many of their cells are values.

    A mark that only stands within one column's cells splits every row alike too. But it does not split the
    header, and it leaves the numbers joined to each other.
    """
    width = len(regular[0].cells)
    above = [row for row in rows if row.line <= regular[0].line]
    has_header = any(max(width - 1, 2) <= len(row.cells) <= width and not row.valued for row in above)
    return has_header, sum(bool(_NUMBER.fullmatch(cell)) for row in regular for cell in row.cells)


def _separator_of(text: str) -> str:
    """Return the separator that splits most lines into the same number of cells, and leaves the
    best table.
    """
    samples = {mark: _regular_rows(text, mark) for mark in _SEPARATORS}
    most = max(len(regular) for _, regular in samples.values())
    lines = min(text[:_SAMPLE_CHARACTERS].count("\n"), _SAMPLE_ROWS)
    if 2 * len((spaced := _regular_rows(text, " "))[1]) > lines and (not most or text.startswith('"')):
        samples[" "] = spaced  # as R's write.table saves by default
        most = max(most, len(spaced[1]))
    candidates = [mark for mark, (_, regular) in samples.items() if regular and len(regular) >= 0.8 * most]
    return max(candidates, key=lambda mark: _likeness_to_a_table(*samples[mark]), default=",")


def _with_dittos_spelt_out(text: str, separator: str) -> str:
    """Return the text with each ditto mark, a quote alone in its cell, replaced by a character of its own.

    Such a quote means "as above", but a CSV reader would swallow everything up to the next one.

    It is taken so only if each line that holds one has as many cells as the lines beside it.
    """
    mark = re.escape(separator)
    lone_quote = re.compile(rf'(^|{mark}) *" *(?={mark}|\r?$)', re.MULTILINE)
    if '"' not in text or not lone_quote.search(text):
        return text
    lines = text.split("\n")
    respelt = [lone_quote.sub(rf"\1{_DITTO}", line) for line in lines]

    def width(line: str) -> int:
        """Return the number of cells in a line, or -1 if its quotes do not pair up."""
        return -1 if line.count('"') % 2 else len(next(csv.reader([line], delimiter=separator), ()))

    changed = [number for number, line in enumerate(lines) if respelt[number] != line]
    is_regular = all(
        number and width(respelt[number]) == width(respelt[number - 1]) > 1 for number in changed
    )
    return "\n".join(respelt) if is_regular else text


def _fill_dittos(rows: list[Row]) -> None:
    """Replace each ditto mark by the value above it, in place, and warn of the lines."""
    lines = []
    for above, row in itertools.pairwise(rows):
        for position, cell in enumerate(row.cells[: len(above.cells)]):
            if cell == _DITTO:
                row.cells[position] = above.cells[position]
                lines.append(row.line)
    if lines:
        warn(f"Ditto marks were read as the value above them, on the lines {listing(dict.fromkeys(lines))}.")


def _name_the_row_labels(rows: list[Row], text: str, separator: str) -> None:
    """Give the header one more cell, in place, if the rows begin with labels that have no name.

    R's `write.table` saves a table so.
    """
    header, *body = [row for row in rows if any(row.cells)] or [Row(0, [])]
    has_one_more = all(len(row.cells) == len(header.cells) + 1 for row in body)
    if not (body and has_one_more and any(row.cells[-1] for row in body)) or header.valued:
        return
    labels = [row.cells[0] for row in body]
    are_counted = labels == [str(number + 1) for number in range(len(body))]
    # Unquoted decimal commas would add a cell too.
    if len(set(labels)) == len(labels) and (separator != "," or text.startswith('"') or are_counted):
        header.cells.insert(0, "")


def delimited_rows(text: str, separator: str | None) -> tuple[list[Row], str]:
    """Return every row of the text, and the separator, which is found if it is None."""
    if declared := _DECLARED.match(text):
        separator = separator or declared[1]
        text = text[declared.end() :]
    usual_limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))  # a shape as text is long
    try:
        separator = separator or _separator_of(text)
        text = _with_dittos_spelt_out(text, separator)
        rows = list(_rows(text, separator))
    finally:
        csv.field_size_limit(usual_limit)
    if _DITTO in text:
        _fill_dittos(rows)
    _name_the_row_labels(rows, text, separator)
    return rows, separator
