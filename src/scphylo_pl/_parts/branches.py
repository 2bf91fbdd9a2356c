"""Drawing the branches of a tree that has been laid out.

The cells that sit at a node, and have no branch of their own, are drawn as short twigs beside that node.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.tree import Tree
from scphylo_pl._parts.figure import INK, height_in_points
from scphylo_pl._parts.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The length of a twig, as a share of the tree's width.
_TWIG_SHARE = 0.025
# In rows of at most this many points, single twigs would merge, so the twigs of a node become one band.
_THIN_ROW = 2.5
# A tree with fewer nodes has room for thicker lines.
_FEW_NODES = 60
# The branches of a tree with more nodes are saved as an image, which keeps a PDF or SVG file small.
_MOST_VECTOR_NODES = 20_000
# Where the scale bar lies, as a share of the height of the axes.
_SCALE_BAR_Y = -0.015


def branch_colours(tree: Tree, cell_colours: Floats | None) -> tuple[Floats, Floats]:
    """Return the RGBA colours of the branches, shape (n_nodes, 4), and of the twigs, shape (n_cells, 4).

    `cell_colours` and the twigs are in the order of the rows. A branch takes the colour of its cells if all have the
    same. Other branches, and the twigs of white cells, are dark grey.
    """
    from matplotlib.colors import to_rgba

    node_colours = np.tile(to_rgba(INK), (tree.n_nodes, 1))
    twig_colours = np.tile(to_rgba(INK), (tree.n_cells, 1))
    if cell_colours is None:
        return node_colours, twig_colours

    rgb = cell_colours[:, :3]
    is_coloured = rgb.min(axis=1) < 1
    twig_colours[is_coloured] = cell_colours[is_coloured]

    # A clade has one colour if its first and last rows lie in the same run of equal colours.
    starts_run = (twig_colours[1:] != twig_colours[:-1]).any(axis=1)
    run_of_row = np.append(0, np.cumsum(starts_run))
    first_row, stop_row = tree.spans.T
    has_one_colour = run_of_row[first_row] == run_of_row[stop_row - 1]
    node_colours[has_one_colour] = twig_colours[first_row[has_one_colour]]
    return node_colours, twig_colours


def draw_branches(ax: Axes, layout: Layout, cell_colours: Floats | None = None) -> None:
    """Draw the tree in `ax`. `cell_colours` has the RGBA colour of each row; shape (n_cells, 4)."""
    from matplotlib.collections import LineCollection

    tree = layout.tree
    node_colours, twig_colours = branch_colours(tree, cell_colours)
    row_height = height_in_points(ax) / tree.n_cells
    # The more of the page a clade takes, the thicker its branch.
    thickest = 1.0 if tree.n_nodes < _FEW_NODES else 0.6
    line_widths = np.clip(0.2 * np.sqrt(tree.sizes * row_height), 0.25, thickest)

    if row_height > _THIN_ROW:
        _draw_single_twigs(ax, layout, twig_colours, line_widths.min())
    else:
        _draw_twig_bands(ax, layout, twig_colours)

    # Each node has two lines: its branch, and the vertical line from which its children and twigs start.
    horizontal_lines = _shapes((layout.parent_x, layout.y), (layout.x, layout.y))
    lines = [*horizontal_lines, *_vertical_lines(layout)]
    node_of_line = np.tile(np.arange(tree.n_nodes), 2)
    branches = LineCollection(lines, colors=node_colours[node_of_line], linewidths=line_widths[node_of_line])
    branches.set(capstyle="projecting", rasterized=tree.n_nodes > _MOST_VECTOR_NODES)
    ax.add_collection(branches)
    if layout.shortened >= 0:
        _mark_break(ax, layout)

    twig_length = _TWIG_SHARE * layout.width
    ax.set(xlim=(-0.02 * layout.width, layout.width + 1.5 * twig_length), ylim=(tree.n_cells, 0))
    ax.set_axis_off()


def _shapes(*vertices: tuple[Array, Array]) -> list[Floats]:
    """Return lines or polygons for matplotlib, each of shape (n_vertices, 2).

    Each of `vertices` is the x and the y of one vertex in all the shapes.
    """
    points = [np.column_stack(vertex) for vertex in vertices]
    return list(np.stack(points, axis=1))


def _has_twigs(tree: Tree) -> Bools:
    """Return whether each node holds cells that get twigs; shape (n_nodes,). A leaf with one cell needs none."""
    holds_cells = np.bincount(tree.cell_nodes, minlength=tree.n_nodes) > 0
    is_root = tree.parent < 0
    return holds_cells & ((tree.sizes > 1) | is_root)


def _twig_rows(tree: Tree) -> tuple[Ints, Ints]:
    """Return the first row of the cells that sit at each node, and the row after their last; each (n_nodes,)."""
    first_row, _ = tree.spans.T
    n_own_cells = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    return first_row, first_row + n_own_cells


def _vertical_lines(layout: Layout) -> list[Floats]:
    """Return for each node the line, of shape (2, 2), that spans its twigs and the branches of its children."""
    tree = layout.tree
    has_twigs = _has_twigs(tree)
    first_row, stop_row = _twig_rows(tree)
    top = np.where(has_twigs, first_row + 0.5, layout.y)
    bottom = np.where(has_twigs, np.maximum(layout.y, stop_row - 0.5), layout.y)
    # Every node but the root, which is node 0, extends the line of its parent.
    np.minimum.at(top, tree.parent[1:], layout.y[1:])
    np.maximum.at(bottom, tree.parent[1:], layout.y[1:])
    return _shapes((layout.x, top), (layout.x, bottom))


def _draw_single_twigs(ax: Axes, layout: Layout, twig_colours: Floats, line_width: float) -> None:
    """Draw a twig for each cell that sits at a node."""
    from matplotlib.collections import LineCollection

    row_nodes = layout.row_nodes
    rows = np.flatnonzero(_has_twigs(layout.tree)[row_nodes])
    left = layout.x[row_nodes[rows]]
    right = left + _TWIG_SHARE * layout.width
    y = rows + 0.5
    twigs = _shapes((left, y), (right, y))
    ax.add_collection(LineCollection(twigs, colors=twig_colours[rows], linewidths=line_width))


def _draw_twig_bands(ax: Axes, layout: Layout, twig_colours: Floats) -> None:
    """Draw one band for the cells that sit at each node, in the colour of the first of them."""
    from matplotlib.collections import PolyCollection

    has_twigs = _has_twigs(layout.tree)
    first_row, stop_row = _twig_rows(layout.tree)
    top = first_row[has_twigs]
    bottom = stop_row[has_twigs]
    left = layout.x[has_twigs]
    right = left + _TWIG_SHARE * layout.width
    bands = _shapes((left, top), (right, top), (right, bottom), (left, bottom))
    ax.add_collection(PolyCollection(bands, fc=twig_colours[top], alpha=0.5, lw=0))


def _mark_break(ax: Axes, layout: Layout) -> None:
    """Write `//` over the middle of the branch that was shortened."""
    node = layout.shortened
    middle = (layout.x[node] + layout.parent_x[node]) / 2
    white_box = {"facecolor": "white", "linewidth": 0, "pad": 0}
    ax.text(middle, layout.y[node], "//", ha="center", va="center", color=INK, bbox=white_box)


def draw_scale(ax: Axes, layout: Layout, unit: str) -> None:
    """Put a scale bar under the tree, if its branches are to scale. `unit` is a plural, such as "events"."""
    if not layout.to_scale:
        return
    length = _round_down(layout.width / 3)
    if length == 1:
        unit = unit.removesuffix("s")

    # x is in the unit of the tree, and y in shares of the axes.
    transform = ax.get_xaxis_transform()
    ax.plot([0, length], [_SCALE_BAR_Y, _SCALE_BAR_Y], transform=transform, color=INK, linewidth=1, clip_on=False)
    label = f"{length:g} {unit}"
    ax.annotate(label, (0, _SCALE_BAR_Y), (0, -3), xycoords=transform, textcoords="offset points", va="top")


def _round_down(limit: float) -> float:
    """Return the largest number up to `limit` that is 1, 2 or 5 times a power of ten."""
    power = 10 ** np.floor(np.log10(limit))
    # The tolerance keeps a limit that is itself round from losing a step to rounding errors.
    factor = max(factor for factor in (1, 2, 5) if factor * power <= limit * 1.001)
    return power * factor
