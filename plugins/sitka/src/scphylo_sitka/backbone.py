"""The backbone of a binary tree of cells: the clades that its search starts from, and large clades' supports."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scphylo.plugin import Tree
from scphylo_core.tree.splits import Topology, transfer_supports

# A clade is large from this many cells, and this share of them: half of it is then still worth a refit.
_LARGE_CELLS = 20
_LARGE_SHARE = 0.02


class Backbone(NamedTuple):
    """The default preset's `tree`, and its `refits` to halves of the cells, in which other cells have the node -1."""

    tree: Tree
    refits: list[Topology]


def with_transfer_supports(tree: Tree, others: Iterable[Topology]) -> Tree:
    """`tree` with transfer supports against `others` for its large clades, as one stray cell breaks an exact one."""
    smaller_side = np.minimum(tree.sizes, tree.n_cells - tree.sizes)
    large = np.flatnonzero(smaller_side >= max(_LARGE_CELLS, _LARGE_SHARE * tree.n_cells))
    supports = np.array(tree.supports)
    supports[large] = transfer_supports(Topology(tree.parent, tree.cell_nodes), others, large)
    return tree.replace(supports=supports)


def within_backbone(detailed: Tree, backbone: Tree) -> Tree:
    """The clades of `backbone`, with the cells at each of its nodes arranged as they are in `detailed`."""
    parent = np.array(backbone.parent)
    cell_nodes = np.array(backbone.cell_nodes)
    for node in np.unique(backbone.cell_nodes):
        rows = np.flatnonzero(backbone.cell_nodes == node)
        part = detailed.subset(detailed.cells[rows]).simplify()
        # The part's nodes are numbered after all others, and its root hangs from `node`.
        first_id = len(parent)
        cell_nodes[rows] = first_id + part.cell_nodes
        parent = np.append(parent, np.where(part.parent < 0, node, first_id + part.parent))
    return Tree(parent, detailed.cells, cell_nodes)
