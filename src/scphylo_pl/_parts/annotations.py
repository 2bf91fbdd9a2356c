"""Colouring cells by columns of `obs`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats
from scphylo_data.storage.checks import obs_column
from scphylo_data.storage.palette import category_colours
from scphylo_pl._parts.figure import FONT
from scphylo_pl._parts.legends import Legends, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNKNOWN = "#ffffff"
GRADIENT = "viridis"


@dataclass(frozen=True)
class Annotation:
    """A column of `obs` as RGBA colours per cell, with its `palette` of categories or else its `limits`."""

    name: str
    colours: Floats
    palette: dict[str, str] | None = None
    limits: tuple[float, float] = (0, 1)

    def draw_bar(self, ax: Axes) -> None:
        """Fill `ax` with one row per cell."""
        extent = (0, 1, len(self.colours), 0)
        ax.imshow(self.colours[:, None], aspect="auto", interpolation="nearest", extent=extent)
        ax.set_xticks([0.5], [shorten(self.name, 16)], rotation=90, size=FONT)
        ax.set_yticks([])
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)

    def draw_legend(self, legends: Legends) -> None:
        """Add the key to these colours."""
        if self.palette is None:
            legends.gradient(self.name, GRADIENT, *self.limits)
        else:
            legends.patches(self.name, self.palette)


def column_names(color: str | Sequence[str] | None) -> list[str]:
    """A `color` argument as a list."""
    return [] if color is None else [color] if isinstance(color, str) else list(color)


def palette_of(adata: AnnData, name: str) -> dict[str, str]:
    """The colour of each category of a column: those in `uns[name + "_colors"]`, as in scanpy, or ours."""
    categories = pd.Categorical(obs_column(adata, name)).categories
    colours = list(adata.uns.get(f"{name}_colors", ()))
    if len(colours) < len(categories):
        # Each column starts elsewhere in the palette, so that bars side by side do not look related.
        skipped = 0 if name == "clone" else 9 + sum(name.encode()) % 8
        colours = list(np.roll(category_colours(max(20, len(categories))), -skipped))
    return dict(zip(map(str, categories), colours, strict=False))


def colour_cells(adata: AnnData, color: str | Sequence[str] | None, cells: Sequence[str]) -> list[Annotation]:
    """The columns `color`, for `cells` in that order."""
    from matplotlib import colormaps
    from matplotlib.colors import Normalize, to_rgba_array

    rows = adata.obs_names.get_indexer(cells)
    found = []
    for name in column_names(color):
        column = obs_column(adata, name)
        if column.dtype.kind in "iuf":
            values = np.ma.masked_invalid(column.to_numpy(float, na_value=np.nan)[rows])
            limits = (values.min(), values.max()) if values.count() else (0, 1)
            found.append(Annotation(name, colormaps[GRADIENT](Normalize(*limits)(values)), limits=limits))
        else:
            palette = palette_of(adata, name)
            codes = pd.Categorical(column).codes[rows]
            colours = to_rgba_array([*palette.values(), UNKNOWN])[codes]
            shown = np.isin(np.arange(len(palette)), codes)
            used = {label: palette[label] for label, is_shown in zip(palette, shown, strict=True) if is_shown}
            if (codes < 0).any():
                used["none" if "none" not in used else "missing"] = UNKNOWN
            found.append(Annotation(name, colours, used))
    return found
