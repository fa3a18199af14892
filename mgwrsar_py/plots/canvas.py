"""What all matplotlib pictures share: axes, colours, and fonts for labels in any script."""

import contextlib
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgwrsar_py.extras import optional
from mgwrsar_py.inference.coefficients import Mask

INK = "#1f4e79"
ACCENT = "#c0392b"
MUTED = "#c4c4c4"
NO_DATA = "#d9d9d9"
# A journal's column and its page, in inches, with the resolution and the size of type that it asks for.
COLUMN_WIDTH = 3.5
PAGE_WIDTH = 7.2
PRINT_DPI = 300
SMALL_TYPE = 7
TITLE_TYPE = 9
_UNREADABLE_FONT = (OSError, RuntimeError, ValueError, NotImplementedError)


@dataclass(frozen=True)
class Style:
    """The keywords of `Result.plot`, checked.

    `size` is the diameter of a dot in points, and `classes` is `k`.
    """

    title: str | None = None
    size: float | None = None
    opacity: float = 0.9
    cmap: Any = None
    show_legend: bool = True
    n_time_steps: int = 4
    nsample: int = 2000
    figsize: tuple[float, float] | None = None
    vmin: float | None = None
    vmax: float | None = None
    mask: Mask | None = None
    periods: tuple[float, ...] = ()
    boundary: Any = None
    basemap: Any = None
    resolution: int = 150
    scheme: str | tuple[float, ...] | None = None
    classes: int = 5
    scalebar: bool | None = None  # None draws one where the CRS is known
    north_arrow: bool | None = None
    coordinates: bool = False
    labels: Any = None
    crs: Any = None

    def diameter(self, count: int) -> float:
        """Return the diameter of each of `count` dots, which by default shrinks as they crowd."""
        return self.size or float(np.clip(150 / np.sqrt(max(count, 1)), 1.6, 7))


def literal(text: str) -> str:
    """Return the text with its dollar signs escaped, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


class AxesArray(np.ndarray):
    """An array of axes that, like a single one, has the `figure` to save."""

    @property
    def figure(self) -> Any:
        """The figure that holds the panels."""
        return self.flat[0].figure


def new_axes(
    style: Style, rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.8, 4.4), **options: Any
) -> Any:
    """Return a flat array of axes on a new figure, which has that size unless the user gave one."""
    size = style.figsize or size
    pyplot = optional("matplotlib.pyplot", "plot")
    _, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return axes.ravel()


def one_axes(given: Any, style: Style) -> Any:
    """Return the caller's axes, or new ones if none were given."""
    return new_axes(style)[0] if given is None else np.ravel(given)[0]


def in_small_type(ax: Any) -> None:
    """Set the labels of a panel or a colour bar in the type of a printed map."""
    ax.tick_params(labelsize=SMALL_TYPE, length=2, width=0.5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_size(SMALL_TYPE + 1)
        axis.get_offset_text().set_size(SMALL_TYPE)


@functools.cache
def _characters(path: str) -> frozenset[str]:
    """Return the characters that a font file can draw."""
    with contextlib.suppress(*_UNREADABLE_FONT):
        font = optional("matplotlib.ft2font", "plot").FT2Font(path)
        if font.scalable:
            return frozenset(map(chr, font.get_charmap()))
    return frozenset()


@functools.cache
def _families_for(characters: frozenset[str]) -> tuple[str, ...]:
    """Return installed font families that between them can draw as many of the characters as possible."""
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
