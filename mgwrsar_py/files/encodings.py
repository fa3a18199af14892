"""Turn the bytes of a text file into text, under the encoding that the user names or that the bytes show.

Unicode is tried first. Otherwise the file is in one of Windows' code pages, and chardet scores each of them.
"""

import codecs
import re

from mgwrsar_py.errors import MgwrsarError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What Excel and Windows write, by how common it is. A few words seldom tell the Latin ones apart.
_PRIORS = {"cp1252": 2.0, "gb18030": 1.5} | dict.fromkeys(
    ("cp950", "cp932", "cp949", "cp874", "cp1250", "cp1251", *(f"cp{page}" for page in range(1253, 1258))),
    1.0,
)
_CLEAR_LEAD = 2.0
_LEAST_SCORE = 0.005  # signs alone, as in µg/m³, score nothing under any page
_WORD = re.compile(rb"[@-~\x80-\xff]+")
_MOST_WORDS = 2000
_CHARDET_NAMES = {
    "cp950": "big5"
}  # Windows' page has a few letters more than the standard that chardet knows


def _euro_of_windows(error: UnicodeError) -> tuple[str, int]:
    """Read the byte 0x80 as the euro sign in simplified Chinese, as Windows does and GB 18030 does not."""
    is_chinese = isinstance(error, UnicodeDecodeError) and error.encoding.startswith("gb")
    if not (isinstance(error, UnicodeDecodeError) and is_chinese and error.object[error.start] == 0x80):
        raise error
    return "€", error.start + 1


_AS_ON_WINDOWS = "mgwrsar_py.windows"
codecs.register_error(_AS_ON_WINDOWS, _euro_of_windows)


def _decoded(data: bytes, encoding: str) -> str | None:
    """Return the bytes as text, or None if they are not valid in that encoding."""
    try:
        return data.decode(encoding, _AS_ON_WINDOWS)
    except UnicodeDecodeError:
        return None


def _unicode_form(data: bytes) -> str | None:
    """Return the Unicode encoding that a byte-order mark or a pattern of zero bytes shows, or else None."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if 8 * head.count(0) > len(head):  # digits and separators have a zero byte each
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _without_extensions(words: list[bytes]) -> bytes:
    """Return the words as one sample. A word that only Windows can read would rule out its own language."""

    def is_extended(word: bytes) -> bool:
        in_big5 = _decoded(word, "cp950") is not None and _decoded(word, "big5") is None
        return in_big5 or word.startswith(b"\x80") or word.endswith(b"\x80")

    usual = [word for word in words if not is_extended(word)]
    return b"\n".join(usual if 2 * len(usual) >= len(words) else words)


def _likeliest_page(data: bytes) -> str:
    """Return the code page in which the bytes are most likely written, and warn if another is nearly as
    likely.

    Only the words that are not ASCII are scored, since a table's numbers would drown them.
    """
    import chardet

    words = [word for word in dict.fromkeys(_WORD.findall(data)) if not word.isascii()][:_MOST_WORDS]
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
    candidates = [_CHARDET_NAMES.get(page, page) for page in scores]
    for found in chardet.detect_all(
        _without_extensions(words), ignore_threshold=True, include_encodings=candidates
    ):
        page = codecs.lookup(found["encoding"] or "ascii").name
        if (page := "cp950" if page.startswith("big5") else page) in scores:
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
    """Return the bytes as text, under `encoding`, or under the one that the bytes show if that is None."""
    encoding = encoding or _unicode_form(data)
    if encoding is None and b"\0" in data.rstrip(b"\0"):
        line = 1 + data.count(b"\n", 0, data.index(0))
        raise MgwrsarError(
            f"Line {line} holds a zero byte. It is damaged, or is no kind of table that is known."
        )
    text = _decoded(data, "utf-8") if encoding is None else None
    try:
        text = data.decode(encoding or _likeliest_page(data), _AS_ON_WINDOWS) if text is None else text
    except LookupError:
        raise MgwrsarError(f"There is no encoding named {encoding!r}.") from None
    except UnicodeDecodeError as error:
        raise MgwrsarError(
            f"It is not valid {encoding} at byte {error.start:,}. Try another encoding=."
        ) from None
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\0\x1a")  # joined files have several marks
