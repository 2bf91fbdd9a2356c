"""The colours of categories, kept with the data so that every plot, scanpy's too, shows the same ones."""

import colorsys
import re
from collections.abc import Iterable

# The label of normal cells, and its colour, which no clone has.
NORMAL = "normal"
_GREY = "#b0b0b0"
# The lightness of subclones 1, 2, ..., less that of their clone; neighbours in this order differ clearly.
_SHADES = (0.0, 0.22, -0.16, 0.34, 0.11, -0.24, 0.28, -0.08)

_DISTINCT = [
    "#1f77b4", "#ff7f0e", "#279e68", "#d62728", "#aa40fc", "#8c564b", "#e377c2", "#b5bd61", "#17becf", "#393b79",
    "#f2c800", "#98df8a", "#ff9896", "#c5b0d5", "#00584a", "#aec7e8", "#a3006b", "#c49c94", "#6b6b00", "#ffbb78",
]  # fmt: skip


def category_colours(n: int) -> list[str]:
    """`n` hex colours. The first ones are the same whatever `n` is."""
    # Stepping by the golden ratio keeps neighbouring hues far apart.
    more = [colorsys.hls_to_rgb(i * 0.618 % 1, 0.35 + 0.15 * (i % 3), 0.65) for i in range(len(_DISTINCT), n)]
    return _DISTINCT[:n] + list(map(_hex, more))


def label_colours(labels: Iterable[object]) -> list[str]:
    """A colour for each label. Normal cells are grey, and subclones A1, A2, ... have shades of the colour of A."""
    names = [str(label) for label in labels]
    parts = {name: re.fullmatch(r"([A-Z]+)([1-9]\d*)", name) for name in names if name != NORMAL}
    colours = dict(zip(names, category_colours(len(names)), strict=True))
    if all(parts.values()):
        clones = list(dict.fromkeys(part[1] for part in parts.values() if part))
        base = dict(zip(clones, category_colours(len(clones)), strict=True))
        colours = {name: _shade(base[part[1]], int(part[2]) - 1) for name, part in parts.items() if part}
    return [_GREY if name == NORMAL else colours[name] for name in names]


def _shade(colour: str, step: int) -> str:
    hue, lightness, saturation = colorsys.rgb_to_hls(*(channel / 255 for channel in bytes.fromhex(colour[1:])))
    # Each time that the shades run out, the hue moves a little, to one side and then to the other.
    turn, shade = divmod(step, len(_SHADES))
    hue += 0.04 * ((turn + 1) // 2) * (-1) ** turn
    return _hex(colorsys.hls_to_rgb(hue % 1, min(0.9, max(0.12, lightness + _SHADES[shade])), saturation))


def _hex(rgb: Iterable[float]) -> str:
    return "#" + bytes(round(255 * channel) for channel in rgb).hex()
