"""Placing the nodes of a tree, with the root on the left and one row per cell from the top down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes
from scphylo_methods.clones.order import gathered_preorder

# The trunk is the longest branch that leads to at least this share of the cells.
_TRUNK_CELL_SHARE = 0.25
# A long trunk is drawn at this share of the depth of its clade, and marked with a break.
_SHORTENED_TRUNK = 0.25
# A trunk is long if that would more than halve it, and if it is this many times as long as all outside its clade.
_TRUNK_EXCESS = 3


@dataclass(frozen=True)
class Layout:
    """Where the nodes of a tree lie.

    Attributes
    ----------
    tree
        The tree as it is drawn: simplified, and numbered in the order of the picture.
    x
        The distance of each node from the root; shape (n_nodes,).
    y
        The place of each node in rows; shape (n_nodes,). Cell i of `tree.cell_order` has the row from i to i + 1.
    width
        The x of the rightmost node, or 1 if that is 0.
    shortened
        The node whose branch is drawn shorter than it is, or -1.
    to_scale
        Whether x is in the unit of the branch lengths. Otherwise it lies between 0 and 1.
    """

    tree: Tree
    x: Floats
    y: Floats
    width: float
    shortened: int
    to_scale: bool

    @property
    def cells(self) -> list[str]:
        """The names of the cells from the top down."""
        return list(self.tree.cells[self.tree.cell_order])

    @property
    def row_nodes(self) -> Ints:
        """The node that holds the cell of each row; shape (n_cells,)."""
        return self.tree.cell_nodes[self.tree.cell_order]

    @property
    def parent_x(self) -> Floats:
        """The x at which each node's branch begins; shape (n_nodes,). The root, node 0, has a branch of length 0."""
        return self.x[np.maximum(self.tree.parent, 0)]


def lay_out(tree: Tree, *, lengths: bool = True, ranks: Sequence[Ints] = ()) -> Layout:
    """Return the layout of a tree: by branch length, or without lengths so that a clade's depth follows its size.

    Each of `ranks` gives every cell the rank of its group, or -1. Branches are turned so that the groups come in that
    order, and lie together where they can.
    """
    tree = tree.simplify().ladderize()
    if len(ranks):
        tree = _gather_groups(tree, ranks)

    branch_lengths = _drawn_lengths(tree)
    to_scale = bool(lengths and branch_lengths.any())
    if to_scale:
        x, shortened = _x_by_length(tree, branch_lengths)
    else:
        x = _x_by_clade_size(tree)
        shortened = -1
    width = float(x.max()) or 1.0
    return Layout(tree, x, _node_rows(tree), width, shortened, to_scale)


def _gather_groups(tree: Tree, ranks: Sequence[Ints]) -> Tree:
    """Return the tree with its nodes, and the cells of each node, reordered so that groups lie together."""
    node_order = gathered_preorder(tree, ranks)
    # lexsort sorts by its last key first.
    cell_order = np.lexsort(list(ranks[::-1]))
    tree = tree.replace(cells=tree.cells[cell_order], cell_nodes=tree.cell_nodes[cell_order])
    return keep_nodes(tree, node_order)


def _drawn_lengths(tree: Tree) -> Floats:
    """Return each branch's length, with 0 for the root and for unknown or negative lengths; shape (n_nodes,)."""
    if tree.lengths is None:
        return np.zeros(tree.n_nodes)
    lengths = np.nan_to_num(tree.lengths).clip(0)
    lengths[0] = 0
    return lengths


def _x_by_length(tree: Tree, lengths: Floats) -> tuple[Floats, int]:
    """Return each node's distance from the root, and the node whose long trunk was shortened in it, or -1."""
    x = tree.path_sums(lengths)
    is_large_clade = tree.sizes >= _TRUNK_CELL_SHARE * tree.n_cells
    trunk = int(np.argmax(lengths * is_large_clade))
    is_in_clade = tree.is_under(np.arange(tree.n_nodes), trunk)
    depth_inside = x[is_in_clade].max() - x[trunk]
    depth_outside = x[~is_in_clade].max(initial=0)

    short_length = _SHORTENED_TRUNK * depth_inside
    is_long = lengths[trunk] > 2 * short_length and lengths[trunk] > _TRUNK_EXCESS * depth_outside
    if not is_long or depth_inside == 0:
        return x, -1
    x[is_in_clade] -= lengths[trunk] - short_length
    return x, trunk


def _x_by_clade_size(tree: Tree) -> Floats:
    """Return an x for each node that rises from 0 at the root to 1 at single cells; shape (n_nodes,)."""
    # The square root leaves room for the many small clades near the tips.
    x = 1 - np.sqrt((tree.sizes - 1) / tree.n_cells)
    x[0] = 0
    return x


def _node_rows(tree: Tree) -> Floats:
    """Return each node's y, midway between the first and the last of its own cells and children; shape (n_nodes,)."""
    n_own_cells = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    # A node's own cells take the first rows of its clade.
    first_row, _ = tree.spans.T
    top = np.where(n_own_cells > 0, first_row + 0.5, np.inf).tolist()
    bottom = np.where(n_own_cells > 0, first_row + n_own_cells - 0.5, -np.inf).tolist()

    nodes = tree.postorder[:-1]
    for node, parent in zip(nodes.tolist(), tree.parent[nodes].tolist(), strict=True):
        middle = (top[node] + bottom[node]) / 2
        top[parent] = min(top[parent], middle)
        bottom[parent] = max(bottom[parent], middle)
    return (np.array(top) + np.array(bottom)) / 2
