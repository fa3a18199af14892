"""The cells of a CSV file: from bytes to text, and from text to rows."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.files.layout import Row

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What Excel and Windows write, by how common it is. A few words seldom tell the Latin ones apart.
_PRIORS = {"cp1252": 2.0, "gb18030": 1.5} | dict.fromkeys(
    ("big5", "cp932", "cp949", "cp874", "cp1250", "cp1251", *(f"cp{page}" for page in range(1253, 1258))), 1.0
)
_CLEAR_LEAD = 2.0
_LEAST_SCORE = 0.005  # signs alone, as in µg/m³, score nothing under any page
_WORD = re.compile(rb"[@-~\x80-\xff]+")
_MOST_WORDS = 2000
_SEPARATORS = "\t;|，；,"  # a tie goes to the earlier, since commas also stand within numbers and names
_DECLARED = re.compile(r'"?sep=(.)"?[^\r\n]*', re.IGNORECASE)
_SAMPLE_ROWS = 300
_SAMPLE_CHARACTERS = 2**20


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if 8 * head.count(0) > len(head):  # digits and separators have a zero byte each
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _likeliest_page(data: bytes) -> str:
    """Judged on the words that are not ASCII, which a table's numbers would drown."""
    import chardet

    words = [word for word in dict.fromkeys(_WORD.findall(data)) if not word.isascii()][:_MOST_WORDS]
    sample = b"\n".join(words)
    if 2 * sum(_decoded(word, "utf-8") is not None for word in words) > len(words):
        odd = next((word for word in words if _decoded(word, "utf-8") is None), b"")
        raise MgwrsarError(
            f"It mixes UTF-8 with another encoding, as in {odd!r:.40}. Save it again as UTF-8."
        )
    scores = {page: _LEAST_SCORE for page in _PRIORS if _decoded(data, page) is not None}
    if not scores:
        raise MgwrsarError(
            "Its encoding is not one of Windows or Unicode. Name it, as in encoding='mac_roman'."
        )
    for found in chardet.detect_all(sample, ignore_threshold=True, include_encodings=list(scores)):
        if (page := codecs.lookup(found["encoding"] or "ascii").name) in scores:
            scores[page] += found["confidence"]
    best, *others = sorted(scores, key=lambda page: -scores[page] * _PRIORS[page])
    for other in others:
        differing = [word for word in words if _decoded(word, other) != _decoded(word, best)]
        if differing and _CLEAR_LEAD * scores[other] > scores[best]:
            ours, theirs = (_decoded(differing[0], page) for page in (best, other))
            warn(
                f"The file does not say its encoding, and was read as {best}. "
                f"If {ours!r} should be {theirs!r}, pass encoding={other!r}."
            )
            break
    return best


def decode(data: bytes, encoding: str | None) -> str:
    """Under that encoding, or else the one that the bytes show."""
    encoding = encoding or _unicode_form(data)
    if encoding is None and b"\0" in data.rstrip(b"\0"):
        line = 1 + data.count(b"\n", 0, data.index(0))
        raise MgwrsarError(
            f"Line {line} holds a zero byte. It is damaged, or is no kind of table that is known."
        )
    text = _decoded(data, "utf-8") if encoding is None else None
    try:
        text = data.decode(encoding or _likeliest_page(data)) if text is None else text
    except LookupError:
        raise MgwrsarError(f"There is no encoding named {encoding!r}.") from None
    except UnicodeDecodeError as error:
        raise MgwrsarError(
            f"It is not valid {encoding} at byte {error.start:,}. Try another encoding=."
        ) from None
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\0\x1a")  # joined files have several marks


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
