"""The frame that plots of one row per cell share: tree, annotation bars, matrices, legends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_data.inputs.trees import TreeLike, resolve_tree, tree_key
from scphylo_data.storage.checks import obs_column
from scphylo_data.storage.store import stored_keys
from scphylo_methods.clones.keys import DEFAULT_KEY
from scphylo_methods.clones.order import ancestors_first, clone_levels, stored_ranks
from scphylo_pl._parts.annotations import Annotation, column_names
from scphylo_pl._parts.branches import Layout, draw_branches, draw_scale, lay_out
from scphylo_pl._parts.figure import INK, columns
from scphylo_pl._parts.legends import Legends

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More rows than this would not show in print, so larger samples are thinned evenly.
_MOST_ROWS = 4000
# Widths in inches: of an annotation bar, and of the column of legends.
_BAR = 0.14
_LEGENDS = 1.25


def arrange(adata: AnnData, tree: TreeLike, color: str | Sequence[str] | None, lengths: bool = True) -> Layout:
    """Lay out the tree, keeping the categories of `color` together.

    Clones of `sp.tl.clones` go first, in the order that their own tree has. Then comes the first column.
    """
    found = resolve_tree(adata, tree)
    columns = column_names(color)
    levels = next(filter(None, (clone_levels(adata, column) for column in columns or [DEFAULT_KEY])), [])
    ranks = [stored_ranks(adata, key, found.cells) for key in levels]
    if columns and columns[0] not in levels and (first := obs_column(adata, columns[0])).dtype.kind not in "iuf":
        ranks.append(ancestors_first(found, pd.Categorical(first).codes[adata.obs_names.get_indexer(found.cells)]))
    return lay_out(found, lengths=lengths, ranks=ranks)


def shown_rows(adata: AnnData, cells: Sequence[str], most: int = _MOST_ROWS) -> Ints:
    """The positions in `adata` of the cells that get a row in an image, from the top down."""
    rows = adata.obs_names.get_indexer(cells)
    n_shown = min(len(rows), most)
    return rows[((np.arange(n_shown) + 0.5) * len(rows) / n_shown).astype(int)]


def length_unit(adata: AnnData, tree: TreeLike) -> str:
    """What a stored tree's branch lengths count, if its back end said so."""
    if tree is None or (isinstance(tree, str) and tree in stored_keys(adata)):
        return str(adata.uns[tree_key(adata, tree)]["extra"].get("length_unit", ""))
    return ""


def draw_frame(
    ax: Axes,
    layout: Layout | None,
    bars: list[Annotation],
    *,
    unit: str = "",
    tree_width: float | None = 1.9,
    widths: Sequence[float | None] = (None,),
    keyed: bool = False,
) -> tuple[Axes, list[Axes], Legends]:
    """Draw the tree and the bars in `ax`. Returns the tree's panel, a blank one per width, and the legends."""
    has_legends = keyed or bool(bars) or None in widths
    sizes = [tree_width if layout else 0.01, *[_BAR] * len(bars), *widths, _LEGENDS if has_legends else 0.01]
    tree_panel, *panels, legend_panel = columns(ax, sizes)
    tree_panel.set_axis_off()
    if layout:
        draw_branches(tree_panel, layout, bars[0].colours if bars and bars[0].palette else None)
        draw_scale(tree_panel, layout, unit)
    legends = Legends(legend_panel)
    for bar, panel in zip(bars, panels, strict=False):
        bar.draw_bar(panel)
        bar.draw_legend(legends)
    return tree_panel, panels[len(bars) :], legends


def draw_matrix(ax: Axes, image: Array, n_cells: int, cmap: object, low: float, high: float) -> None:
    """Show `image` over the rows of `n_cells` cells and an x from 0 to 1, without blending colours."""
    extent = (0, 1, n_cells, 0)
    shown = ax.imshow(image, aspect="auto", interpolation="nearest", interpolation_stage="data", extent=extent)
    shown.set(cmap=cmap, clim=(low, high))
    ax.set_yticks([])
    ax.spines[:].set(visible=True, linewidth=0.4, color=INK)
