"""The tree alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from anndata import AnnData

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import TreeLike
from scphylo_pl._parts.annotations import colour_cells
from scphylo_pl._parts.branches import Layout, lay_out
from scphylo_pl._parts.figure import FONT, INK, canvas, finish, plot
from scphylo_pl._parts.legends import shorten
from scphylo_pl._parts.panels import arrange, draw_frame, length_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Cells up to which names stay legible.
_MOST_LABELS = 60


@plot
def tree(
    adata: AnnData | Tree,
    *,
    tree: TreeLike = None,
    color: str | Sequence[str] | None = None,
    labels: bool | None = None,
    supports: bool = False,
    lengths: bool = True,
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
        if color is not None:
            raise InputError("`color` needs an AnnData: call `sp.pl.tree(adata, tree=your_tree, color=...)`.")
        layout = lay_out(adata, lengths=lengths)
        bars = []
        unit = ""
    else:
        layout = arrange(adata, tree, color, lengths)
        bars = colour_cells(adata, color, layout.cells)
        unit = length_unit(adata, tree)
    names = [shorten(cell, 44) for cell in layout.cells]
    labels = len(names) <= _MOST_LABELS if labels is None else labels

    frame = canvas(ax, figsize, margins=False)
    size = float(np.clip(0.9 * frame.bbox.height * 72 / frame.figure.dpi / len(names), 1, FONT))
    widths = [0.66 * size * max(map(len, names)) / 72] if labels else []
    panel, others, legends = draw_frame(frame, layout, bars, unit=unit, tree_width=None, widths=widths)
    if labels:
        _name_cells(panel, others[0], layout, names, size)
    if supports and layout.tree.supports is not None:
        shown = (layout.tree.supports >= 0.5) & (layout.tree.sizes > 1) & (layout.tree.parent >= 0)
        style = {
            "s": 12,
            "cmap": "Greys",
            "vmin": 0.5,
            "vmax": 1,
            "edgecolors": INK,
            "linewidths": 0.3,
            "zorder": 3,
        }
        panel.scatter(layout.x[shown], layout.y[shown], c=layout.tree.supports[shown], **style)  # type: ignore[arg-type]
        legends.gradient("support", "Greys", 0.5, 1)
    frame.set_title(f"{len(names):,} cells" if title is None else title)
    return finish(frame, is_own=ax is None, show=show, save=save)


def _name_cells(tree_panel: Axes, panel: Axes, layout: Layout, names: list[str], size: float) -> None:
    rows = np.arange(len(names)) + 0.5
    tips = layout.x[layout.tree.cell_nodes[layout.tree.cell_order]]
    tree_panel.hlines(rows, tips, tree_panel.get_xlim()[1], color="#cccccc", linewidth=0.4, ls=":", zorder=0)
    panel.set(ylim=(len(names), 0))
    panel.set_axis_off()
    for row, name in zip(rows, names, strict=True):
        panel.text(0, row, name, va="center", size=size)
