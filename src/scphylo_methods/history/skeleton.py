"""The nodes of a tree whose profiles have to be found."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.phylo.fewest_events import Lineage, lineage_of
from scphylo_core.tree import Tree


@dataclass(frozen=True)
class Skeleton:
    """A tree in rows: the normal genome, each branching, each cell, and each genome as it was when it doubled.

    Attributes
    ----------
    lineage
        The parent of each row, and whether its branch starts with a doubling. Row 0 is the normal genome.
    nodes
        For each row, the node of the tree whose branch it ends or lies on; -1 for the normal genome, and for a cell
        that shares its node.
    rows
        For each node of the tree, the row with its profile.
    leaves
        For each cell, its row.
    """

    lineage: Lineage
    nodes: Ints
    rows: Ints
    leaves: Ints

    @classmethod
    def of(cls, tree: Tree) -> Self:
        """The skeleton of `tree`, without doublings. Of several branches over the same cells, the last gets a row."""
        return cls._of_nodes(tree, _last_of_each_clade(tree))

    @classmethod
    def of_forest(cls, tree: Tree, tops: Ints) -> Self:
        """The skeleton of unrelated subtrees, whose `tops` are the root's children. Their branches get no events."""
        is_kept = _last_of_each_clade(tree)
        is_kept[tree.root] = False
        skeleton = cls._of_nodes(tree, is_kept)
        is_top = np.isin(skeleton.nodes, tops)
        return replace(skeleton, nodes=np.where(is_top, -1, skeleton.nodes))

    @classmethod
    def _of_nodes(cls, tree: Tree, is_kept: Bools) -> Self:
        """The skeleton whose rows are the normal genome, the kept nodes in preorder, and cells that share a node."""
        kept = tree.preorder[is_kept[tree.preorder]]
        own_row = np.zeros(tree.n_nodes, int)
        own_row[kept] = 1 + np.arange(len(kept))
        # Any other node has the row of the nearest kept node above it, or else that of the normal genome.
        nearest_kept = tree.nearest_marked(is_kept)
        node_rows = np.where(nearest_kept >= 0, own_row[nearest_kept], 0)
        kept_parents = tree.parent[kept]
        parent_rows = np.where(kept_parents >= 0, node_rows[kept_parents], 0)

        # A cell that is alone in its clade is a leaf already. Any other hangs from its node's row as a new leaf.
        needs_row = tree.sizes[tree.cell_nodes] > 1
        n_new = np.count_nonzero(needs_row)
        cell_rows = node_rows[tree.cell_nodes]
        leaves = cell_rows.copy()
        leaves[needs_row] = 1 + len(kept) + np.arange(n_new)

        parent = np.concatenate([[-1], parent_rows, cell_rows[needs_row]])
        nodes = np.concatenate([[-1], kept, np.full(n_new, -1)])
        return cls(lineage_of(parent, np.ones(len(parent), int)), nodes, node_rows, leaves)

    def with_doublings(self, rows: Ints) -> Self:
        """The skeleton with one more doubling on the branch above each of `rows`.

        Each such row becomes two: first the genome just before the doubling, and then the old row as its child.
        """
        n_copies = np.ones(len(self.nodes), int)
        n_copies[rows] = 2
        new_row = np.cumsum(n_copies) - 1
        parent = np.repeat(np.append(-1, new_row[self.lineage.parent[1:]]), n_copies)
        factor = np.repeat(self.lineage.factor, n_copies)

        doubled = new_row[rows]
        parent[doubled] = doubled - 1
        factor[doubled] = 2
        return type(self)(
            lineage=lineage_of(parent, factor),
            nodes=np.repeat(self.nodes, n_copies),
            rows=new_row[self.rows],
            leaves=new_row[self.leaves],
        )


def unnamed_tree(parent: Ints, cell_nodes: Ints) -> Tree:
    """A tree whose cells are known only by their positions."""
    names = [str(position) for position in range(len(cell_nodes))]
    return Tree(parent, names, cell_nodes)


def _last_of_each_clade(tree: Tree) -> Bools:
    """Whether each node has cells below it, and no child that has them all."""
    is_last = tree.sizes > 0
    has_all_of_parent = (tree.sizes == tree.sizes[tree.parent]) & (tree.parent >= 0)
    is_last[tree.parent[has_all_of_parent]] = False
    return is_last
