"""The nodes of a tree whose profiles have to be found."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scphylo_core.numerics.arrays import Ints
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
        sizes, is_kept = tree.sizes, tree.sizes > 0
        is_kept[tree.parent[(sizes == sizes[tree.parent]) & (tree.parent >= 0)]] = False
        kept, own_rows = tree.preorder[is_kept[tree.preorder]], np.zeros(tree.n_nodes + 1, int)
        own_rows[kept] = 1 + np.arange(len(kept))
        rows = own_rows[np.append(tree.nearest_marked(is_kept), -1)]
        is_crowded = sizes[tree.cell_nodes] > 1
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
        parent[moved[rows]], factor[moved[rows]] = moved[rows] - 1, 2
        return type(self)(
            lineage_of(parent, factor), np.repeat(self.nodes, counts), moved[self.rows], moved[self.leaves]
        )
