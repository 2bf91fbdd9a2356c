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
        """Without doublings. Of several branches over the same cells, the last gets the events."""
        return cls._of_nodes(tree, _last_of_each_clade(tree))

    @classmethod
    def of_forest(cls, tree: Tree, tops: Ints) -> Self:
        """For unrelated subtrees, whose `tops` are the root's children. Nothing is said of the branches above those."""
        is_kept = _last_of_each_clade(tree)
        is_kept[tree.root] = False
        skeleton = cls._of_nodes(tree, is_kept)
        return replace(skeleton, nodes=np.where(np.isin(skeleton.nodes, tops), -1, skeleton.nodes))

    @classmethod
    def _of_nodes(cls, tree: Tree, is_kept: Bools) -> Self:
        kept = tree.preorder[is_kept[tree.preorder]]
        # The last entry stands for the node -1, above the root, whose row is that of the normal genome.
        own_rows = np.zeros(tree.n_nodes + 1, int)
        own_rows[kept] = 1 + np.arange(len(kept))
        rows = own_rows[np.append(tree.nearest_marked(is_kept), -1)]
        is_crowded = tree.sizes[tree.cell_nodes] > 1
        parent = np.concatenate([[-1], rows[tree.parent[kept]], rows[tree.cell_nodes[is_crowded]]])
        return cls(
            lineage_of(parent, np.ones(len(parent), int)),
            np.concatenate([[-1], kept, np.full(is_crowded.sum(), -1)]),
            rows[:-1],
            np.where(is_crowded, len(kept) + np.cumsum(is_crowded), rows[tree.cell_nodes]),
        )

    def with_doublings(self, rows: Ints) -> Self:
        """With one more doubling on the branch above each of `rows`, and a row for the genome just before it."""
        counts = 1 + np.isin(np.arange(len(self.nodes)), rows)
        moved = np.cumsum(counts) - 1
        parent = np.repeat(np.append(-1, moved[self.lineage.parent[1:]]), counts)
        factor = np.repeat(self.lineage.factor, counts)
        parent[moved[rows]] = moved[rows] - 1
        factor[moved[rows]] = 2
        return type(self)(
            lineage_of(parent, factor), np.repeat(self.nodes, counts), moved[self.rows], moved[self.leaves]
        )


def _last_of_each_clade(tree: Tree) -> Bools:
    """Whether each node has cells below it, and no child that has them all."""
    is_last = tree.sizes > 0
    has_all = (tree.sizes == tree.sizes[tree.parent]) & (tree.parent >= 0)
    is_last[tree.parent[has_all]] = False
    return is_last
