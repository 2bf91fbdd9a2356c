"""The tree alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from anndata import AnnData

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import TreeLike
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.colours import PaletteLike
from scphylo_pl._parts.figure import INK, POINTS_PER_INCH, canvas, finish, height_in_points, plot
from scphylo_pl._parts.layout import Layout, lay_out
from scphylo_pl._parts.panels import MOST_NAMED_CELLS, Frame, arrange, draw_frame, length_unit
from scphylo_pl._parts.text import font_size, text_width
from scphylo_pl._parts.words import CELL_NAME_LENGTH, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A branch with less support gets no mark.
_LEAST_MARKED_SUPPORT = 0.5


@plot
def tree(
    adata: AnnData | Tree,
    *,
    tree: TreeLike = None,
    color: str | Sequence[str] | None = None,
    labels: bool | None = None,
    supports: bool = False,
    lengths: bool = True,
    palette: PaletteLike = None,
    cmap: Any = None,
    legend: bool = True,
    title: str | None = None,
    figsize: tuple[float, float] = (7, 7),
    ax: Axes | None = None,
    show: bool | None = None,
    save: PathLike | None = None,
) -> Figure | None:
    """Draw a tree of cells.

    Parameters
    ----------
    adata
        Holds the tree and the annotations; or a Tree by itself.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    color
        Columns of `obs` to show as bars. The first also colours the branches.
    labels
        Name the cells; by default, if there are at most 60.
    supports
        Mark the branches with a support of at least 0.5, the darker the higher.
    lengths
        Draw branches to scale, if they have lengths. A long trunk is shortened, and marked with `//`.
    palette
        Colours for the categories: a mapping from labels, a list in the order of the categories, or a colour map.
    cmap
        The colour map of numeric columns.
    legend
        Whether to draw the legends.
    title
        Text above the plot.
    figsize
        Width and height in inches.
    ax, show, save

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> figure = sp.pl.tree(adata, color="true_clone", show=False)
    """
    if isinstance(adata, Tree):
        if color is not None or palette is not None or cmap is not None:
            raise InputError("`color` needs an AnnData: call `sp.pl.tree(adata, tree=your_tree, color=...)`.")
        layout = lay_out(adata, lengths=lengths)
        bars = []
        unit = ""
    else:
        layout = arrange(adata, tree, color, lengths)
        bars = colour_cells(adata, color, layout.cells, palette, cmap)
        unit = length_unit(adata, tree)
    n_cells = layout.tree.n_cells
    if labels is None:
        labels = n_cells <= MOST_NAMED_CELLS

    whole = canvas(ax, figsize, margins=False)
    if labels:
        names = [shorten(cell, CELL_NAME_LENGTH) for cell in layout.cells]
        row_height = height_in_points(whole) / n_cells
        name_size = float(np.clip(0.8 * row_height, 1, font_size()))
        names_width = text_width("\n".join(names), name_size) / POINTS_PER_INCH
        frame = draw_frame(whole, layout, bars, unit=unit, tree_share=None, legend=legend, widths=[names_width])
        _name_cells(frame, layout, names, name_size)
    else:
        frame = draw_frame(whole, layout, bars, unit=unit, tree_share=None, legend=legend, widths=[])
    if supports:
        _mark_supports(frame, layout)
    whole.set_title(f"{n_cells:,} cells" if title is None else title)
    return finish(whole, is_own=ax is None, show=show, save=save)


def _name_cells(frame: Frame, layout: Layout, names: list[str], size: float) -> None:
    """Write the cells' names in the frame's blank panel, with a dotted line from each cell's node."""
    row_centres = np.arange(len(names)) + 0.5
    node_x = layout.x[layout.row_nodes]
    _, right_edge = frame.tree_panel.get_xlim()
    frame.tree_panel.hlines(row_centres, node_x, right_edge, color="#cccccc", linewidth=0.4, ls=":", zorder=0)

    (panel,) = frame.panels
    panel.set(ylim=(len(names), 0))
    panel.set_axis_off()
    for y, name in zip(row_centres, names, strict=True):
        panel.text(0, y, name, va="center", size=size)


def _mark_supports(frame: Frame, layout: Layout) -> None:
    """Put a dot on each supported clade of several cells, the darker the higher its support, if the tree has any."""
    tree = layout.tree
    if tree.supports is None:
        return
    is_marked = (tree.supports >= _LEAST_MARKED_SUPPORT) & (tree.sizes > 1) & (tree.parent >= 0)
    frame.tree_panel.scatter(
        layout.x[is_marked],
        layout.y[is_marked],
        c=tree.supports[is_marked],
        s=12,
        cmap="Greys",
        vmin=_LEAST_MARKED_SUPPORT,
        vmax=1,
        edgecolors=INK,
        linewidths=0.3,
        zorder=3,
    )
    frame.legends.gradient("support", "Greys", _LEAST_MARKED_SUPPORT, 1)
