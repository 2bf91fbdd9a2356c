"""The colours of categories, kept with the data so that every plot, scanpy's too, shows the same ones."""

import colorsys
import re
from collections.abc import Iterable

import pandas as pd
from anndata import AnnData

from scphylo_data.storage.checks import obs_column

# The label of normal cells, and its colour, which no clone has.
NORMAL = "normal"
_GREY = "#b0b0b0"
# The lightness of subclones 1, 2, ..., less that of their clone; neighbours in this order differ clearly.
_SHADES = (0.0, 0.22, -0.16, 0.34, 0.11, -0.24, 0.28, -0.08)

_DISTINCT = [
    "#1f77b4", "#ff7f0e", "#279e68", "#d62728", "#aa40fc", "#8c564b", "#e377c2", "#b5bd61", "#17becf", "#393b79",
    "#f2c800", "#98df8a", "#ff9896", "#c5b0d5", "#00584a", "#aec7e8", "#a3006b", "#c49c94", "#6b6b00", "#ffbb78",
]  # fmt: skip
# More colours than any of our results has clones.
_MOST_COLOURS = 100
# The name of a subclone: its clone's letters, and its number within that clone.
_SUBCLONE_NAME = re.compile(r"(?P<clone>[A-Z]+)(?P<number>[1-9]\d*)")
# Stepping round the circle of hues by the golden ratio keeps neighbouring hues far apart.
_HUE_STEP = 0.618
# Other columns than those of clones have muted colours, so that a bar of samples does not look like one of clones.
_MUTED = [
    "#4a4a4a", "#e6d3a3", "#5f8a8b", "#7d6b91", "#c9e4de", "#8f7a3f", "#ecc9d6", "#243b53", "#9db17c", "#a8606a",
    "#d0d8f0", "#3d5a40", "#c78f5a", "#7f9cc0", "#5c3a4d", "#f3ecc2",
]  # fmt: skip
# Each such column starts at one of these places, so that two of them differ too.
_PALETTE_STARTS = range(0, len(_MUTED), 2)


def palette_of(adata: AnnData, name: str, more: Iterable[str] = ()) -> dict[str, str]:
    """Return the colour of each category of a column, by its text, as all plots show it.

    Parameters
    ----------
    adata
        The cells. As in scanpy, the colours are those of `uns[name + "_colors"]` if that has enough.
    name
        The column of `obs`.
    more
        Labels that need a colour even if no cell has them now.
    """
    labels = [str(label) for label in pd.Categorical(obs_column(adata, name)).categories]
    colours = list(adata.uns.get(f"{name}_colors", ()))
    further_labels = [label for label in more if label not in labels]
    defaults = _default_colours(name, len(labels) + len(further_labels))
    colours = colours[: len(labels)] if len(colours) >= len(labels) else defaults[: len(labels)]
    spare_colours = [colour for colour in defaults if colour not in map(str, colours)]
    palette = dict(zip(labels + further_labels, colours + spare_colours, strict=False))
    if NORMAL not in palette or not are_our_colours(palette.values()):
        return palette

    # Stored colours go by position, so after an edit of the categories, a clone may have got the grey.
    vacated = palette[NORMAL]
    return {label: vacated if colour == _GREY else colour for label, colour in palette.items()} | {NORMAL: _GREY}


def are_our_colours(colours: Iterable[object]) -> bool:
    """Whether all these colours are of our palettes, so that the user has probably not chosen them."""
    return set(map(str, colours)) <= {_GREY, *_MUTED, *category_colours(_MOST_COLOURS)}


def _default_colours(name: str, n_categories: int) -> list[str]:
    """At least `n_categories` colours, in an order that the column's name decides."""
    palette = category_colours(max(len(_DISTINCT), n_categories))
    if name == "clone" or name.endswith("_clone"):
        return palette
    start = _PALETTE_STARTS[sum(name.encode()) % len(_PALETTE_STARTS)]
    return _MUTED[start:] + _MUTED[:start] + category_colours(len(_DISTINCT) + n_categories)[len(_DISTINCT) :]


def category_colours(n: int) -> list[str]:
    """`n` hex colours. The first ones are the same whatever `n` is."""
    colours = _DISTINCT[:n]
    for index in range(len(_DISTINCT), n):
        hue = index * _HUE_STEP % 1
        lightness = 0.35 + 0.15 * (index % 3)
        colours.append(_hex(colorsys.hls_to_rgb(hue, lightness, 0.65)))
    return colours


def label_colours(labels: Iterable[object]) -> list[str]:
    """A hex colour for each label. Normal cells are grey, and subclones A1, A2, ... have shades of the colour of A."""
    names = [str(label) for label in labels]
    tumour_names = [name for name in names if name != NORMAL]
    subclones = [match for match in map(_SUBCLONE_NAME.fullmatch, tumour_names) if match]
    if len(subclones) == len(tumour_names):
        clones = list(dict.fromkeys(subclone["clone"] for subclone in subclones))
        clone_colours = dict(zip(clones, category_colours(len(clones)), strict=True))
        colours = {
            subclone.string: _shade(clone_colours[subclone["clone"]], int(subclone["number"]) - 1)
            for subclone in subclones
        }
    else:
        colours = dict(zip(names, category_colours(len(names)), strict=True))
    return [_GREY if name == NORMAL else colours[name] for name in names]


def _shade(colour: str, step: int) -> str:
    """The hex colour of the subclone at position `step` within a clone of this hex `colour`."""
    red, green, blue = (channel / 255 for channel in bytes.fromhex(colour.removeprefix("#")))
    hue, lightness, saturation = colorsys.rgb_to_hls(red, green, blue)
    # Each time that the shades run out, the hue moves a little, to one side and then to the other.
    turn, shade = divmod(step, len(_SHADES))
    hue += 0.04 * ((turn + 1) // 2) * (-1) ** turn
    # Nearly white or black shades could not be told from those of other clones.
    lightness = min(0.9, max(0.12, lightness + _SHADES[shade]))
    return _hex(colorsys.hls_to_rgb(hue % 1, lightness, saturation))


def _hex(rgb: Iterable[float]) -> str:
    """The hex colour for red, green and blue from 0 to 1."""
    return "#" + bytes(round(255 * channel) for channel in rgb).hex()
