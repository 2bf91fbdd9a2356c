"""Cutting a tree into the groups of cells that explain the most variance.

Each cut takes one clade out of one group, so a group is a clade less the groups that were cut from it.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes, run_heads


@dataclass(frozen=True)
class Cut:
    """A way to part a group: the clade to take out, and the fall in the sum of squares."""

    node: int
    gain: float


class CladePartition:
    """A partition of the cells of a tree into groups of `smallest` or more.

    `values` is cells by features; or, to spare memory, pairs of some cells' positions and their rows.

    Attributes
    ----------
    tree
        The tree with its large clades alone.
    founders
        The top node of each group, the root first.
    total
        The sum of squares about the mean.
    """

    def __init__(self, tree: Tree, values: Floats | Iterable[tuple[Ints | slice, Floats]], smallest: int) -> None:
        # Clades too small to be a group never part, so only sums over the rest are needed.
        is_large = (tree.sizes >= smallest) & (run_heads(tree) == np.arange(tree.n_nodes)) | (tree.parent < 0)
        self.tree = keep_nodes(tree.replace(events=None), tree.preorder[is_large[tree.preorder]])
        self.smallest = smallest
        self.founders = [0]
        self._counts = np.bincount(self.tree.cell_nodes, minlength=self.tree.n_nodes)
        self._sums, self.total = group_moments(values, self.tree.cell_nodes, self.tree.n_nodes)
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
        return max(0.0, self.total - between_groups(self._sums, self._counts, self.groups()))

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
            size = part.subtree_sums(self._counts[nodes])
            sums = part.subtree_sums(self._sums[nodes])
            rest = size[0] - size
            sums -= size[:, None] * (sums[0] / size[0])
            gain = np.einsum("ij,ij->i", sums, sums) * size[0] / np.maximum(size * rest, 1)
            gain[np.minimum(size, rest) < self.smallest] = -1
            self._best[key] = Cut(int(nodes[gain.argmax()]), float(gain.max()))
        return self._best[key]


def group_moments(
    values: Floats | Iterable[tuple[Ints | slice, Floats]], groups: Ints, n_groups: int
) -> tuple[Floats, float]:
    """The float64 sum of the rows of `values` in each group, and the sum of squares about the mean of all."""
    if isinstance(values, np.ndarray):
        values = [(rows, values[rows]) for rows in blocks(*values.shape)]
    sums = np.zeros((n_groups, 0))
    squares = 0.0
    for cells, block in values:
        sums = sums if sums.shape[1] else np.zeros((n_groups, block.shape[1]))
        exact = block.astype(float)
        present, rows = np.unique(groups[cells], return_inverse=True)
        sums[present] += sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows))))) @ exact
        squares += float(np.einsum("ij,ij", exact, exact))
    total = squares - float((sums.sum(axis=0) ** 2).sum()) / len(groups)
    return sums, total if total > 1e-12 * squares else 0.0


def between_groups(sums: Floats, counts: Ints, groups: Ints) -> float:
    """The sum of squares between `groups` of parts, each of which has the `sums` of `counts` rows."""
    centre = sums.sum(axis=0) / counts.sum()
    between = 0.0
    for group in np.unique(groups):
        size = counts[groups == group].sum()
        between += size * float(((sums[groups == group].sum(axis=0) / size - centre) ** 2).sum())
    return between
