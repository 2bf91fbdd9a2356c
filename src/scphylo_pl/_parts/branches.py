"""Drawing the branches of a tree, with one row per cell from the top down."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes
from scphylo_methods.clones.order import gathered_preorder
from scphylo_pl._parts.figure import INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A trunk longer than this share of the rest of the tree is shortened, and marked with a break.
_LONGEST_TRUNK = 0.25


@dataclass(frozen=True)
class Layout:
    """Where the nodes of a tree lie.

    Attributes
    ----------
    x, y
        The position of each node. Cell i of the tree's `cell_order` has the row from i to i + 1.
    reach
        The x of the rightmost node, or 1 if that is 0.
    shortened
        The node whose branch is drawn shorter than it is, or -1.
    """

    tree: Tree
    x: Floats
    y: Floats
    reach: float
    shortened: int
    to_scale: bool

    @property
    def cells(self) -> list[str]:
        """The cells from the top down."""
        return list(self.tree.cells[self.tree.cell_order])


def lay_out(tree: Tree, *, lengths: bool = True, ranks: Sequence[Ints] = ()) -> Layout:
    """Place the nodes: by branch length, or without lengths so that a clade's depth follows its size.

    Each of `ranks` gives every cell the rank of its group, or -1. Branches are turned so that the groups come in that
    order, and lie together where they can.
    """
    tree = tree.simplify().ladderize()
    if len(ranks):
        tree = _gather(tree, ranks)
    steps = np.zeros(tree.n_nodes) if tree.lengths is None else np.nan_to_num(tree.lengths).clip(0)
    steps[0] = 0
    to_scale = lengths and steps.any()
    shortened = -1
    if to_scale:
        x = tree.path_sums(steps)
        longest = int(np.argmax(steps * (tree.sizes >= 0.25 * tree.n_cells)))
        below = tree.is_under(np.arange(tree.n_nodes), longest)
        depth = x[below].max() - x[longest]
        if steps[longest] > 2 * _LONGEST_TRUNK * depth > 0 and steps[longest] > 3 * x[~below].max(initial=0):
            x[below] -= steps[longest] - _LONGEST_TRUNK * depth
            shortened = longest
    else:
        x = 1 - np.sqrt((tree.sizes - 1) / tree.n_cells)
        x[0] = 0
    return Layout(tree, x, _heights(tree), float(x.max()) or 1.0, shortened, bool(to_scale))


def _gather(tree: Tree, ranks: Sequence[Ints]) -> Tree:
    order = gathered_preorder(tree, ranks)
    cells = np.lexsort(list(ranks[::-1]))
    return keep_nodes(tree.replace(cells=tree.cells[cells], cell_nodes=tree.cell_nodes[cells]), order)


def _heights(tree: Tree) -> Floats:
    """Each node lies midway between the first and the last of its own cells and its children."""
    own = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    start = tree.spans[:, 0]
    top = np.where(own > 0, start + 0.5, np.inf).tolist()
    bottom = np.where(own > 0, start + own - 0.5, -np.inf).tolist()
    nodes = tree.postorder[:-1]
    for node, above in zip(nodes.tolist(), tree.parent[nodes].tolist(), strict=True):
        middle = (top[node] + bottom[node]) / 2
        top[above] = min(top[above], middle)
        bottom[above] = max(bottom[above], middle)
    return (np.array(top) + bottom) / 2


def branch_colours(tree: Tree, cell_colours: Floats | None) -> tuple[Floats, Floats]:
    """The colours of the branches and of the cells' twigs. A branch takes that of its cells if all have the same."""
    from matplotlib.colors import to_rgba

    start, stop = tree.spans.T
    colours = np.tile(to_rgba(INK), (tree.n_nodes, 1))
    tips = np.tile(to_rgba(INK), (tree.n_cells, 1))
    if cell_colours is not None:
        is_coloured = cell_colours[:, :3].min(axis=1) < 1
        tips[is_coloured] = cell_colours[is_coloured]
        changes = np.append(0, np.cumsum((tips[1:] != tips[:-1]).any(axis=1)))
        is_pure = changes[start] == changes[stop - 1]
        colours[is_pure] = tips[start[is_pure]]
    return colours, tips


def draw_branches(ax: Axes, layout: Layout, cell_colours: Floats | None = None) -> None:
    """Draw the tree, with its cells' colours in drawing order."""
    from matplotlib.collections import LineCollection, PolyCollection

    tree = layout.tree
    x = layout.x
    y = layout.y
    start = tree.spans[:, 0]
    colours, tips = branch_colours(tree, cell_colours)
    row_points = ax.bbox.height * 72 / ax.figure.dpi / tree.n_cells
    widths = np.clip(0.2 * np.sqrt(tree.sizes * row_points), 0.25, 1.0 if tree.n_nodes < 60 else 0.6)

    # The cells that sit at a node itself are a band beside it, or single twigs where there is room.
    own = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    holders = np.flatnonzero((own > 0) & ((tree.sizes > 1) | (tree.parent < 0)))
    twig = 0.025 * layout.reach
    top = y.copy()
    bottom = y.copy()
    top[holders] = start[holders] + 0.5
    bottom[holders] = np.maximum(y, start + own - 0.5)[holders]
    np.minimum.at(top, tree.parent[1:], y[1:])
    np.maximum.at(bottom, tree.parent[1:], y[1:])
    above = np.append(0, x[tree.parent[1:]])
    lines = np.concatenate([np.column_stack([above, y, x, y]), np.column_stack([x, top, x, bottom])])
    nodes = np.tile(np.arange(tree.n_nodes), 2)
    if row_points > 2.5:
        holder = tree.cell_nodes[tree.cell_order]
        rows = np.flatnonzero(np.isin(holder, holders))
        twigs = np.column_stack([x[holder[rows]], rows + 0.5, x[holder[rows]] + twig, rows + 0.5])
        ax.add_collection(LineCollection(list(twigs.reshape(-1, 2, 2)), colors=tips[rows], linewidths=widths.min()))
    else:
        left = x[holders]
        first = start[holders]
        last = (start + own)[holders]
        corners = np.column_stack([left, first, left + twig, first, left + twig, last, left, last])
        ax.add_collection(PolyCollection(list(corners.reshape(-1, 4, 2)), fc=tips[first], alpha=0.5, lw=0))
    branches = LineCollection(list(lines.reshape(-1, 2, 2)), colors=colours[nodes], linewidths=widths[nodes])
    branches.set(capstyle="projecting", rasterized=tree.n_nodes > 20_000)
    ax.add_collection(branches)
    if layout.shortened >= 0:
        middle = (x[layout.shortened] + above[layout.shortened]) / 2
        gap = {"facecolor": "white", "linewidth": 0, "pad": 0}
        ax.text(middle, y[layout.shortened], "//", ha="center", va="center", size=8, color=INK, bbox=gap)
    ax.set(xlim=(-0.02 * layout.reach, layout.reach + 1.5 * twig), ylim=(tree.n_cells, 0))
    ax.set_axis_off()


def draw_scale(ax: Axes, layout: Layout, unit: str) -> None:
    """Put a scale bar under the tree, if its branches are to scale."""
    if layout.to_scale:
        power = 10 ** np.floor(np.log10(layout.reach / 3))
        length = power * max(step for step in (1, 2, 5) if step * power <= layout.reach / 3 * 1.001)
        below = ax.get_xaxis_transform()
        ax.plot([0, length], [-0.015] * 2, transform=below, color=INK, linewidth=1, clip_on=False)
        label = f"{length:g} {unit.removesuffix('s') if length == 1 else unit}"
        ax.annotate(label, (0, -0.015), (0, -3), xycoords=below, textcoords="offset points", va="top", size=7)
