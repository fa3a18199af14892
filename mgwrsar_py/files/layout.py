"""Find the table among the rows of a sheet, leaving out its title, its line of units, its notes and its
totals.

Most of the evidence comes from two sets of column positions. `used` are the columns that most rows fill, and
`numeric` are those in which most rows have a number or a date.
"""

import re
from collections import Counter
from typing import Any, NamedTuple

from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.inputs.spelling import is_missing

_SAMPLE_ROWS = 200
_MOST_TITLES = 20
_VALUE = re.compile(r"""[\s"'=<>≤≥(+\-−–$€£¥]*\d[\d\s.,'’/:+\-−eETZ年月日%)"$€£¥]*|[-+]?[.,]\d+""")
_UNIT = re.compile(
    r"[(\[（].*[)\]）]|.*[/%°²³$€£¥].*|units?:?|-|[kcm]?m2?|[kmµu]?g|ha|pp[mb]|h?Pa|deg\w*|(year|day|hour)s?"
    r"|USD|EUR|GBP|CNY|K|[万亿]?[元人吨]|年|度|米|平方[公千]?[米里]"
)
_TOTAL = re.compile(
    r"((grand |sub)?totale?s?|sum|summe|gesamt|insgesamt|mean|average|合计|总计|合計|平均|итого):?",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[#*].*|.*[:：].*|(\S+ ){3}.*|\(\d+ rows.*|end\b.*|注.*", re.IGNORECASE | re.DOTALL)


class Row(NamedTuple):
    """One row of a file: its number, counted from 1, and its cells. An empty cell is an empty text."""

    line: int
    cells: list[Any]

    @property
    def filled(self) -> list[int]:
        """The columns that are not empty."""
        return [k for k, cell in enumerate(self.cells) if cell != ""]

    @property
    def valued(self) -> list[int]:
        """The columns that look like numbers or dates."""
        return [k for k, cell in enumerate(self.cells) if not isinstance(cell, str) or _VALUE.fullmatch(cell)]


class Sheet(NamedTuple):
    """The rows of a file, its `separator` if it is text, and the date from which it counts days."""

    rows: list[Row]
    separator: str | None = None
    day_zero: str = "1899-12-30"


def _usual(columns: list[list[int]]) -> set[int]:
    """Return the column positions that occur in more than half of the lists."""
    counts = Counter(k for own in columns for k in own)
    return {k for k, count in counts.items() if 2 * count > len(columns)}


def _is_data(row: Row, numeric: set[int]) -> bool:
    """Say whether a row has values in most of the numeric columns that it does not mark as missing."""
    missing = {k for k, cell in enumerate(row.cells) if isinstance(cell, str) and cell and is_missing(cell)}
    return 2 * len(numeric.intersection(row.valued)) > len(numeric - missing)


def _is_units(row: Row, numeric: set[int]) -> bool:
    """Say whether a row has units, such as km or %, over most of the numeric columns."""
    cells = [row.cells[k] for k in numeric.intersection(row.filled)]
    if numeric.intersection(row.valued):
        return False
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def _names_years(row: Row, numeric: set[int]) -> bool:
    """Say whether a row is a rising run of years, as the header of a wide table is."""
    texts = [str(row.cells[k]) for k in sorted(numeric.intersection(row.valued))]
    return (
        len(texts) > 1 and texts == sorted(set(texts)) and all(re.fullmatch(r"[12]\d{3}", t) for t in texts)
    )


def _no_header(rows: list[Row], first: int) -> MgwrsarError:
    """Return the error for a file whose data begin at the row `first`, with no names above them."""
    row = rows[first]
    if first and len(rows[first - 1].cells) < len(row.cells):
        advice = (
            f"If line {rows[first - 1].line} is meant, it has too few cells: are decimal commas unquoted?"
        )
    else:
        advice = f"Add a row of names, or pass header={row.line} if those are names."
    return MgwrsarError(
        f"It has no header: line {row.line} holds values, as {listing(row.cells[:3])}. {advice}"
    )


def _header_position(rows: list[Row], used: set[int], numeric: set[int]) -> int:
    """Return the position of the header: the row above the data that names the most of its columns."""
    named = [len(used.intersection(row.filled)) for row in rows[:_SAMPLE_ROWS]]
    is_full = [2 * count > len(used) for count in named]
    are_data = [full and _is_data(row, numeric) for row, full in zip(rows, is_full, strict=False)]
    if not any(are_data):  # text alone
        return named.index(max(named))
    worded = [k for k, full in enumerate(is_full[:_MOST_TITLES]) if full and _is_heading(rows[k], numeric)]
    first = are_data.index(True)
    if not any(is_full[:first]):
        if _names_years(rows[first], numeric):
            return first
        if not worded or named[worded[0]] < named[first] or not any(are_data[worded[0] :]):
            raise _no_header(rows, first)
        first = are_data.index(True, worded[0])  # what came before was a title with numbers in it
    words = [
        sum(not is_missing(str(rows[k].cells[j])) for j in used.intersection(rows[k].filled))
        for k in range(first)
    ]
    merits = [(words[k], not are_data[k], -len(rows[k].valued)) for k in range(first)]
    best, *rivals = [k for k, merit in enumerate(merits) if merit == max(merits)]
    for rival in (rows[k] for k in rivals):
        if rival.cells != rows[best].cells and len(set(rival.cells)) > 2 and not _is_units(rival, numeric):
            raise MgwrsarError(
                f"Line {rows[best].line} or line {rival.line} could be the header: they begin "
                f"{listing(rows[best].cells[:3])} and {listing(rival.cells[:3])}. Say which with header=."
            )
    return best


def _is_remark(row: Row, numeric: set[int]) -> bool:
    """Say whether a row is a note: it begins with words, and has no values."""
    first = row.cells[row.filled[0]]
    if not isinstance(first, str) or not numeric or _VALUE.fullmatch(first):
        return False
    return not _is_data(row, numeric) and (row.filled[0] in numeric or bool(_NOTE.fullmatch(first)))


def _is_comment(row: Row, names: Row, numeric: set[int]) -> bool:
    """Say whether a row is a line such as `# checked in May`, and not a whole row that happens
    to begin so.
    """
    is_whole = len(row.cells) == len(names.cells) and len(row.filled) > 1
    return str(row.cells[0]).startswith("# ") and not is_whole and _is_remark(row, numeric)


def _is_total(row: Row) -> bool:
    """Say whether a row begins with a word such as Total or Mean."""
    return any(_TOTAL.fullmatch(str(row.cells[k])) for k in row.filled[:2])


def _without_margins(body: list[Row], numeric: set[int]) -> list[Row]:
    """Return the rows without the units above the data and the totals and notes below, and warn of those."""
    first = 0
    while numeric and first < len(body) and _is_heading(body[first], numeric):
        first += 1
    last = len(body)
    has_totals = sum(map(_is_total, body[-_SAMPLE_ROWS:-3])) > 0  # then it is a category
    while last > first and (
        _is_remark(body[last - 1], numeric) or (not has_totals and _is_total(body[last - 1]))
    ):
        last -= 1
    if left := body[:first] + body[last:]:
        lines = listing(f"{row.line} ({row.cells[row.filled[0]]!s:.30})" for row in left).replace("'", "")
        warn(f"These lines were left out as units, totals or notes: {lines}.")
    return body[first:last]


def _is_heading(row: Row, numeric: set[int]) -> bool:
    """Say whether a row has words, and no values, in the numeric columns."""
    words = [row.cells[k] for k in numeric.intersection(row.filled)]
    if numeric.intersection(row.valued):
        return False
    return not all(map(is_missing, words)) or all(is_missing(str(cell)) for cell in row.cells)


def _check_widths(names: Row, body: list[Row]) -> None:
    """Refuse a row with more cells than the header, and warn of rows with fewer."""
    width = len(names.cells)
    for row in body:
        if len(row.cells) > width and any(row.cells[width:]):
            raise MgwrsarError(
                f"Line {row.line} has {len(row.cells)} cells, but the header on line {names.line} has "
                f"{width}. A separator within a value needs quotes around it. "
                "Otherwise set separator= or header=."
            )
    if short := [row.line for row in body if len(row.cells) <= names.filled[-1]]:
        warn(f"These lines are shorter than the header, so their last values are missing: {listing(short)}.")


def find_table(rows: list[Row], header: int | None) -> tuple[list[tuple[str, list[Any]]], list[int]]:
    """Return each column's name and cells, and the line of the file on which each row stands.

    `header` is the line of the names, counted from 1, or None to find it.
    """
    rows = [row for row in rows if row.cells.count("") < len(row.cells) and row.line >= (header or 1)]
    if not rows or (header is not None and rows[0].line != header):
        raise MgwrsarError("It is empty." if header is None else f"Line {header} is empty, so is no header.")
    spread = rows[1:][:: 1 + len(rows) // _SAMPLE_ROWS]
    sample = [row for row in spread if len(row.filled) > 1] or spread
    used = _usual([row.filled for row in sample])
    numeric = _usual([row.valued for row in sample])
    position = 0 if header else _header_position(rows, used, numeric)
    names = rows[position]
    body = [
        row
        for row in rows[position + 1 :]
        if row.cells != names.cells and not _is_comment(row, names, numeric)
    ]
    if not (body := _without_margins(body, numeric)):
        raise MgwrsarError(f"It has no rows under the header on line {names.line}.")
    _check_widths(names, body)
    columns = []
    for k, name in enumerate(names.cells):
        cells = [row.cells[k] if k < len(row.cells) else "" for row in body]
        if name != "" or cells.count("") < len(cells):
            columns.append((" ".join(str(name).replace("\u200b", "").split()) or f"Unnamed: {k}", cells))
    return columns, [row.line for row in body]
