"""Cutting a tree into the groups of cells that explain the most variance.

Each cut carves one clade out of one group, so a group is a clade less the groups carved from it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scphylo_core.arrays import Floats, Ints
from scphylo_core.reshape import keep_nodes, run_heads
from scphylo_core.tree import Tree


@dataclass(frozen=True)
class Cut:
    """A way to part a group: the clade to carve out, and the fall in the sum of squares."""

    node: int
    gain: float


class Carving:
    """A partition of the cells of `tree`, whose `values` are cells by features, into groups of `smallest` or more.

    Attributes
    ----------
    founders
        The top node of each group, the root first. Nodes are those of `tree`, the large clades alone.
    """

    def __init__(self, tree: Tree, values: Floats, smallest: int) -> None:
        # Clades too small to be a group never part, so only sums over the rest are needed.
        is_large = (tree.sizes >= smallest) & (run_heads(tree) == np.arange(tree.n_nodes)) | (tree.parent < 0)
        self.tree = keep_nodes(tree.replace(events=None), tree.preorder[is_large[tree.preorder]])
        self.smallest = smallest
        self.founders = [0]
        self._counts = np.bincount(self.tree.cell_nodes, minlength=self.tree.n_nodes)
        self._sums = group_sums(values, self.tree.cell_nodes, self.tree.n_nodes)
        squares = np.einsum("ij,ij->i", values, values).sum(dtype=float)
        self.total = float(squares - (self._sums.sum(axis=0) ** 2).sum() / len(values))
        self._best: dict[bytes, Cut] = {}

    def groups(self, founders: list[int] | None = None) -> Ints:
        """For each node, the founder of its group."""
        return self.tree.nearest_marked(np.isin(np.arange(self.tree.n_nodes), founders or self.founders))

    def labels(self) -> Ints:
        """For each cell, the founder of its group."""
        return self.groups()[self.tree.cell_nodes]

    def means(self) -> dict[int, Floats]:
        """The mean of the values in each group, by founder."""
        groups = self.groups()
        return {f: self._sums[groups == f].sum(axis=0) / self._counts[groups == f].sum() for f in self.founders}

    def within(self) -> float:
        """The sum of squares left within the groups."""
        groups, centre = self.groups(), self._sums.sum(axis=0) / self._counts.sum()
        between = sum(self._counts[groups == f].sum() * ((m - centre) ** 2).sum() for f, m in self.means().items())
        return max(0.0, self.total - float(between))

    def cut(self) -> Cut | None:
        """Make the best cut, if one is possible."""
        best = self._best_cut(self.founders)
        if best.gain < 0:
            return None
        self.founders.append(best.node)
        return best

    def refine(self) -> None:
        """Redo each cut in the light of the others, until none moves."""
        for _ in range(10):
            before = set(self.founders)
            for founder in self.founders[1:]:
                others = [other for other in self.founders if other != founder]
                self.founders = [*others, self._best_cut(others).node]
            if set(self.founders) == before:
                return

    def _best_cut(self, founders: list[int]) -> Cut:
        groups = self.groups(founders)
        return max((self._best_within(np.flatnonzero(groups == f)) for f in founders), key=lambda cut: cut.gain)

    def _best_within(self, nodes: Ints) -> Cut:
        key = nodes.tobytes()
        if key not in self._best:
            parent = np.append(-1, np.searchsorted(nodes, self.tree.parent[nodes[1:]]))
            part = Tree(parent)
            size, sums = part.subtree_sums(self._counts[nodes]), part.subtree_sums(self._sums[nodes])
            rest = size[0] - size
            sums -= size[:, None] * (sums[0] / size[0])
            gain = np.einsum("ij,ij->i", sums, sums) * size[0] / np.maximum(size * rest, 1)
            gain[np.minimum(size, rest) < self.smallest] = -1
            self._best[key] = Cut(int(nodes[gain.argmax()]), float(gain.max()))
        return self._best[key]


def group_sums(values: Floats, groups: Ints, n_groups: int) -> Floats:
    """The float64 sum of the rows of `values` in each group."""
    sums = np.zeros((n_groups, values.shape[1]))
    for start in range(0, len(values), 2000):
        present, rows = np.unique(groups[start : start + 2000], return_inverse=True)
        members = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        sums[present] += members @ values[start : start + 2000].astype(float)
    return sums
