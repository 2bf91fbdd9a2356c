"""The arguments `palette` and `cmap`."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.storage.palette import NORMAL, palette_of

# Colours by label; colours in the order of the categories; or a colour map of matplotlib, or its name.
PaletteLike: TypeAlias = Mapping[Any, Any] | Sequence[Any] | str | None
# A listed colour map with up to this many colours is one for categories.
_MOST_LISTED = 20


def palettes_of(adata: AnnData, columns: Sequence[str], palette: PaletteLike) -> dict[str, dict[str, str]]:
    """Return for each column of categories the colour of each label, with the user's `palette` in place of the usual.

    A mapping may name labels of any of the columns. Any other palette is for the first, whose normal cells stay grey.
    """
    palettes = {column: palette_of(adata, column) for column in columns}
    if palette is None:
        return palettes
    if not columns:
        raise InputError("`palette` colours categories, but none are shown. Name a column as `color`, or drop it.")
    if not isinstance(palette, Mapping):
        first = palettes[columns[0]]
        is_listed = not isinstance(palette, str) and isinstance(palette, Sequence | np.ndarray)
        labels = [label for label in first if label != NORMAL or (is_listed and len(palette) >= len(first))]
        first.update(zip(labels, spread_colours(palette, len(labels), "palette"), strict=True))
        return palettes

    chosen = {str(label): _as_hex(colour, "palette") for label, colour in palette.items()}
    known = [label for own in palettes.values() for label in own]
    if not chosen.keys() & known:
        raise InputError(f"`palette` names {examples(chosen)}, but the labels are {examples(known, 8)}.")
    return {
        column: {label: chosen.get(label, usual) for label, usual in own.items()} for column, own in palettes.items()
    }


def spread_colours(colours: Any, n_colours: int, argument: str) -> list[str]:
    """Return so many hex colours: the first of a list, or of a map for categories; or else evenly spaced ones."""
    if isinstance(colours, str) or callable(colours):
        colour_map = find_colour_map(colours, argument)
        is_for_categories = n_colours <= colour_map.N <= _MOST_LISTED
        colours = colour_map(np.arange(n_colours) if is_for_categories else np.linspace(0, 1, n_colours))
    if len(colours) < n_colours:
        raise InputError(f"`{argument}` has {len(colours)} colours, but {n_colours} are needed.")
    return [_as_hex(colour, argument) for colour in colours[:n_colours]]


def find_colour_map(cmap: Any, argument: str = "cmap") -> Any:
    """Return the colour map of matplotlib that `cmap` is or names."""
    from matplotlib import colormaps

    try:
        return colormaps.get_cmap(cmap)
    except (ValueError, TypeError):
        raise InputError(
            f"`{argument}` is {cmap!r}, which is no colour map of matplotlib, such as 'viridis'."
        ) from None


def _as_hex(colour: Any, argument: str) -> str:
    from matplotlib.colors import to_hex

    try:
        return to_hex(colour)
    except (ValueError, TypeError):
        raise InputError(f"`{argument}` holds {colour!r}, which is no colour of matplotlib.") from None
