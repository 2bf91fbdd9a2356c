"""Colouring cells by columns of `obs`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_data.inputs.samples import SAMPLE, in_order
from scphylo_data.storage.checks import obs_column
from scphylo_methods.clones.people import person_column
from scphylo_methods.clones.shares import likely_doublets
from scphylo_pl._parts.colours import PaletteLike, find_colour_map, palettes_of
from scphylo_pl._parts.legends import Legends
from scphylo_pl._parts.words import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colour map of numeric columns.
GRADIENT = "viridis"
_NO_CATEGORY_COLOUR = "#ffffff"
_FEWEST_CELLS_PER_BAR = 3


@dataclass(frozen=True)
class Annotation:
    """A column of `obs`, as a colour for each of some cells.

    Attributes
    ----------
    name
        The name of the column.
    colours
        The RGBA colour of each cell; shape (n_cells, 4).
    palette
        The colour of each category that occurs; None for a numeric column.
    limits, cmap
        For a numeric column, the values at the two ends of the colour map, and that map.
    """

    name: str
    colours: Floats
    palette: dict[str, str] | None = None
    limits: tuple[float, float] = (0, 1)
    cmap: Any = GRADIENT

    def draw_bar(self, ax: Axes) -> None:
        """Fill `ax` with one row per cell."""
        extent = (0, 1, len(self.colours), 0)
        ax.imshow(self.colours[:, None], aspect="auto", interpolation="none", extent=extent)
        ax.set_xticks([0.5], [shorten(self.name, 16)], rotation=90)
        ax.set_yticks([])
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)

    def draw_legend(self, legends: Legends) -> None:
        """Add the legend or the colour bar that explains these colours."""
        if self.palette is None:
            legends.gradient(self.name, self.cmap, *self.limits)
        else:
            legends.patches(self.name, self.palette)


def clone_bars(adata: AnnData, column: str | None) -> list[str]:
    """Return a `column` of clones with the columns of its subclones, people and likely doublets, if it has any."""
    if column is None or column not in adata.obs:
        return []
    columns = [column]
    if f"{column}_sub" in adata.obs:
        columns.append(f"{column}_sub")
    people = person_column(adata, column)
    if people is not None:
        columns.append(people)
    if likely_doublets(adata, column).any():
        columns.append(column.removesuffix("clone") + "doublet")
    return columns


def sample_bars(adata: AnnData) -> list[str]:
    """Return the column of samples if the cells are of several, and otherwise nothing."""
    n_samples = adata.obs[SAMPLE].nunique() if SAMPLE in adata.obs else 0
    # With a value for nearly every cell, the column names cells, as a VCF's samples do.
    return [SAMPLE] if 1 < n_samples <= adata.n_obs / _FEWEST_CELLS_PER_BAR else []


def column_names(color: str | Sequence[str] | None) -> list[str]:
    """Return the columns that a `color` argument names, as a list."""
    if color is None:
        return []
    if isinstance(color, str):
        return [color]
    return list(color)


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds integers or floats, which get a gradient. All other values are categories."""
    return column.dtype.kind in "iuf"


def colour_cells(
    adata: AnnData,
    color: str | Sequence[str] | None,
    cells: Sequence[str],
    palette: PaletteLike = None,
    cmap: Any = None,
) -> list[Annotation]:
    """Return an annotation for each column that `color` names, over `cells` in that order."""
    rows = adata.obs_names.get_indexer(cells)
    return colour_columns(adata, dict.fromkeys(column_names(color), rows), palette, cmap)


def colour_columns(
    adata: AnnData, rows_by_column: Mapping[str, Ints], palette: PaletteLike = None, cmap: Any = None
) -> list[Annotation]:
    """Return the annotation of each column, over the cells at its positions. `cmap` is for the numeric ones."""
    categorical = [name for name in rows_by_column if not is_numeric(obs_column(adata, name))]
    if cmap is not None and len(categorical) == len(rows_by_column):
        raise InputError(
            "`cmap` colours a numeric column of `color`, but there is none. For categories, use `palette`."
        )
    palettes = palettes_of(adata, categorical, palette)
    gradient = find_colour_map(GRADIENT if cmap is None else cmap)
    return [
        _colour_categories(adata, name, rows, palettes[name])
        if name in palettes
        else _colour_numbers(adata, name, rows, gradient)
        for name, rows in rows_by_column.items()
    ]


def _colour_numbers(adata: AnnData, name: str, rows: Ints, cmap: Any) -> Annotation:
    """Return the annotation of a numeric column, whose gradient spans the finite values of these cells."""
    from matplotlib.colors import Normalize

    values = adata.obs[name].to_numpy(float, na_value=np.nan)[rows]
    finite_values = np.ma.masked_invalid(values)
    limits = (finite_values.min(), finite_values.max()) if finite_values.count() else (0, 1)
    scaled_values = Normalize(*limits)(finite_values)
    return Annotation(name, cmap(scaled_values), limits=limits, cmap=cmap)


def _colour_categories(adata: AnnData, name: str, rows: Ints, palette: dict[str, str]) -> Annotation:
    """Return the annotation of a column of categories, whose legend lists only those that these cells have."""
    from matplotlib.colors import to_rgba_array

    codes = pd.Categorical(adata.obs[name]).codes[rows]
    # A cell without a category has the code -1, which picks the last colour.
    colours = to_rgba_array([*palette.values(), _NO_CATEGORY_COLOUR])[codes]

    present_codes = set(np.unique(codes).tolist())
    legend = {label: palette[label] for code, label in enumerate(palette) if code in present_codes}
    if adata.obs[name].dtype != "category":
        # Plain text has no order of its own, so X2 comes before X10.
        legend = {str(label): legend[str(label)] for label in in_order(adata.obs[name].iloc[rows]).cat.categories}
    if -1 in present_codes:
        label = "missing" if "none" in legend else "none"
        legend[label] = _NO_CATEGORY_COLOUR
    return Annotation(name, colours, legend)


def colours_for_branches(annotations: Sequence[Annotation]) -> Floats | None:
    """Return the cells' colours in the first annotation, which also colour the tree; None unless it has categories."""
    if annotations and annotations[0].palette:
        return annotations[0].colours
    return None
