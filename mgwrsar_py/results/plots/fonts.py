"""Labels in scripts that matplotlib's own font lacks, such as Chinese."""

import contextlib
import functools
from typing import Any

from mgwrsar_py.extras import optional

_UNREADABLE_FONT = (OSError, RuntimeError, ValueError, NotImplementedError)


@functools.cache
def _characters(path: str) -> frozenset[str]:
    """Those that a font file can draw."""
    with contextlib.suppress(*_UNREADABLE_FONT):
        font = optional("matplotlib.ft2font", "plot").FT2Font(path)
        if font.scalable:
            return frozenset(map(chr, font.get_charmap()))
    return frozenset()


@functools.cache
def _families_for(characters: frozenset[str]) -> tuple[str, ...]:
    """Installed families that between them have as many of those characters as any have."""
    fonts = optional("matplotlib.font_manager", "plot")
    # The system is asked, since matplotlib's own list lacks the fonts installed since it was made.
    paths = sorted(fonts.findSystemFonts(), key=lambda path: ("bold" in path.lower(), path))
    families = []
    for path in sorted(paths, key=lambda path: -len(characters & _characters(path))):
        if characters & _characters(path):
            with contextlib.suppress(*_UNREADABLE_FONT):
                fonts.fontManager.addfont(path)
                families.append(fonts.get_font(path).family_name)
                characters -= _characters(path)
    _characters.cache_clear()  # those of all installed fonts take much memory
    return tuple(families)


def add_fallback_fonts(figure: Any) -> None:
    """Give each text that its font cannot draw an installed one to fall back on."""
    fonts = optional("matplotlib.font_manager", "plot")
    lacking = {}
    for text in figure.findobj(optional("matplotlib.text", "plot").Text):
        if not text.get_text().isascii():
            own = _characters(str(fonts.findfont(text.get_fontproperties())))
            if missing := set(text.get_text()) - own - {"\n"}:
                lacking[text] = missing
    families = _families_for(frozenset().union(*lacking.values())) if lacking else ()
    for text in lacking:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
