"""What plots with one row per cell share: the order of the rows, and a frame of tree, bars, matrices and legends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import TreeLike, resolve_tree, tree_key
from scphylo_data.storage.checks import obs_column
from scphylo_data.storage.store import stored_keys
from scphylo_methods.clones.keys import DEFAULT_KEY
from scphylo_methods.clones.order import ancestors_first, clone_levels, stored_ranks
from scphylo_pl._parts.annotations import Annotation, colours_for_branches, column_names, is_numeric
from scphylo_pl._parts.branches import draw_branches, draw_scale
from scphylo_pl._parts.figure import POINTS_PER_INCH, Columns, width_in_points
from scphylo_pl._parts.layout import Layout, lay_out
from scphylo_pl._parts.legends import Legends
from scphylo_pl._parts.parts import name_part
from scphylo_pl._parts.text import LINE_SPACING, font_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The number of cells up to which their names stay legible.
MOST_NAMED_CELLS = 60
# More rows than this would not show in print, so larger samples are thinned evenly.
_MOST_ROWS = 4000
# The width in inches of a panel that has nothing to show.
_EMPTY_WIDTH = 0.01
# The tree's share of the width, if it stands beside a matrix.
TREE_SHARE = 0.16


class Frame(NamedTuple):
    """The parts of a figure that a plot may still draw in: the tree's panel, the blank panels, and the legends."""

    tree_panel: Axes
    panels: list[Axes]
    legends: Legends


def asks_for_tree(adata: AnnData, tree: TreeLike) -> bool:
    """Whether a `tree=` argument stands for a tree. `False` does not, nor does None if no tree is stored."""
    if tree is None:
        return bool(stored_keys(adata, having="tree"))
    return tree is not False


def length_unit(adata: AnnData, tree: TreeLike) -> str:
    """Return what a stored tree's branch lengths count, as "events"; empty if its back end did not say."""
    is_stored = tree is None or (isinstance(tree, str) and tree in stored_keys(adata))
    if not is_stored:
        return ""
    record = adata.uns[tree_key(adata, tree)]
    return str(record["extra"].get("length_unit", ""))


def arrange(adata: AnnData, tree: TreeLike, color: str | Sequence[str] | None, lengths: bool = True) -> Layout:
    """Return the layout of :func:`arrange_resolved` for the tree that a `tree=` argument stands for."""
    return arrange_resolved(adata, resolve_tree(adata, tree), color, lengths)


def arrange_resolved(
    adata: AnnData, cell_tree: Tree, color: str | Sequence[str] | None, lengths: bool = True
) -> Layout:
    """Return a layout that keeps the categories of `color` together, for a tree over some or all cells of `adata`.

    Clones of `sp.tl.clones` count most, in the order that their own tree has. Then comes the first column.
    """
    names = column_names(color)
    clone_keys = _first_clone_levels(adata, names or [DEFAULT_KEY])
    ranks = [stored_ranks(adata, key, cell_tree.cells) for key in clone_keys]

    if names and names[0] not in clone_keys:
        first_column = obs_column(adata, names[0])
        if not is_numeric(first_column):
            rows = adata.obs_names.get_indexer(cell_tree.cells)
            categories = pd.Categorical(first_column).codes[rows]
            ranks.append(ancestors_first(cell_tree, categories))
    return lay_out(cell_tree, lengths=lengths, ranks=ranks)


def _first_clone_levels(adata: AnnData, names: list[str]) -> list[str]:
    """Return the keys of the clones and subclones of the first column that `sp.tl.clones` made; empty if none."""
    for name in names:
        keys = clone_levels(adata, name)
        if keys:
            return keys
    return []


def cell_rows(
    adata: AnnData, tree: TreeLike, color: str | Sequence[str] | None, *, lengths: bool = True
) -> tuple[Layout | None, list[str]]:
    """Return the layout of the tree, or None if there is none to draw; and the cells' names from the top down.

    Without a tree, the cells are sorted by the first column of `color`.
    """
    if asks_for_tree(adata, tree):
        layout = arrange(adata, tree, color, lengths)
        return layout, layout.cells

    names = column_names(color)
    if names and names[0] in adata.obs:
        sorted_column = adata.obs[names[0]].sort_values(kind="stable")
        return None, list(sorted_column.index)
    return None, list(adata.obs_names)


def shown_rows(adata: AnnData, cells: Sequence[str], most: int = _MOST_ROWS) -> Ints:
    """Return the positions in `adata` of the cells that get a row in an image: up to `most`, evenly spaced."""
    rows = adata.obs_names.get_indexer(cells)
    n_shown = min(len(rows), most)
    centres = (np.arange(n_shown) + 0.5) * len(rows) / n_shown
    return rows[centres.astype(int)]


def every_nth(items: Ints, most: int) -> Ints:
    """Return every n-th of `items`, for the smallest n that leaves at most `most`."""
    step = 1 + (len(items) - 1) // most
    return items[::step]


def draw_frame(
    ax: Axes,
    layout: Layout | None,
    bars: list[Annotation],
    *,
    unit: str = "",
    tree_share: float | None = TREE_SHARE,
    widths: Sequence[float | None] = (None,),
    legend: bool = True,
) -> Frame:
    """Draw the tree and the annotation bars in `ax`, and return the frame with a blank panel for each of `widths`.

    Widths are in inches. Those that are None share the rest, as does the tree without a `tree_share`. Each legend takes
    its room from those, so add all legends before you fit labels to a panel.
    """
    # A bar is as wide as its name below it.
    bar_widths = [LINE_SPACING * font_size("xtick.labelsize") / POINTS_PER_INCH] * len(bars)
    tree_width = None if tree_share is None else tree_share * width_in_points(ax) / POINTS_PER_INCH
    columns = Columns(ax, [_EMPTY_WIDTH if layout is None else tree_width, *bar_widths, *widths, _EMPTY_WIDTH])
    tree_panel, *middle_panels, legend_panel = columns.panels
    bar_panels = middle_panels[: len(bars)]
    blank_panels = middle_panels[len(bars) :]
    matrices = ["matrix", *(f"matrix {number + 1}" for number in range(1, len(widths)))][: len(widths)]
    bar_names = [f"{bar.name} bar" if bar.name in ("tree", "legend", *matrices) else bar.name for bar in bars]
    for panel, name in zip(columns.panels, ["tree", *bar_names, *matrices, "legend"], strict=True):
        name_part(panel, name)

    tree_panel.set_axis_off()
    legend_panel.set_axis_off()
    if layout is not None:
        draw_branches(tree_panel, layout, colours_for_branches(bars))
        draw_scale(tree_panel, layout, unit)

    legends = Legends(legend_panel if legend else None, columns)
    for bar, panel in zip(bars, bar_panels, strict=True):
        bar.draw_bar(panel)
        bar.draw_legend(legends)
    return Frame(tree_panel, blank_panels, legends)
