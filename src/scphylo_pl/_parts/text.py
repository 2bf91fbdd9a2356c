"""The size of text, which follows matplotlib's rcParams, and how much room a text takes."""

from functools import lru_cache
from typing import Any

# Our own sizes in points, for as long as the user has chosen none. 8 is the smallest that journals accept with ease.
_OWN_SIZES: dict[Any, float] = {"font.size": 8, "axes.labelsize": 9, "axes.titlesize": 10}
# From one line of text to the next, in units of the font's size.
LINE_SPACING = 1.25


def own_sizes() -> dict[Any, float]:
    """Return the rcParams by which we make text smaller than matplotlib does, but for any that the user has changed."""
    import matplotlib as mpl

    untouched = {name: size for name, size in _OWN_SIZES.items() if mpl.rcParams[name] == mpl.rcParamsDefault[name]}
    return untouched if "font.size" in untouched else {}


def font_size(setting: Any = "font.size") -> float:
    """Return the size in points that a setting of rcParams now gives. It may be a word such as "small"."""
    import matplotlib as mpl
    from matplotlib.font_manager import FontProperties

    size = mpl.rcParams[setting] or mpl.rcParams["font.size"]
    return float(FontProperties(size=size).get_size_in_points())


def text_width(text: str, size: float, *, bold: bool = False) -> float:
    """Return the width in points of the longest line of a text, in the present font."""
    from matplotlib.font_manager import FontProperties, findfont

    font_file = findfont(FontProperties(weight="bold" if bold else "normal"))
    return size * max(_width_in_ems(line, str(font_file)) for line in text.split("\n"))


@lru_cache(maxsize=10_000)
def _width_in_ems(line: str, font_file: str) -> float:
    """Return the width of one line in units of the font's size."""
    from matplotlib.font_manager import get_font

    font = get_font(font_file)
    # At this size a glyph's advance, which has 16 binary places, is in hundredths of the font's size.
    font.set_size(100, 72)
    # A character that the font lacks, as of Chinese, is probably square.
    advances = (
        font.load_char(ord(one)).linearHoriAdvance / 2**16 if font.get_char_index(ord(one)) else 100 for one in line
    )
    # Pixels widen small text by a few per cent.
    return 1.04 * sum(advances) / 100
