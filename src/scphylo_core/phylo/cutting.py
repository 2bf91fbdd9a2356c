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

# The gain of a cut that would leave too few cells on one side. Real gains are never negative.
_NOT_ALLOWED = -1
# The most rounds in which all cuts are redone, in case tied cuts keep trading places.
_MOST_REFINING_ROUNDS = 10
# A sum of squares about the mean that is below this share of the sum about zero is only rounding error.
_ROUNDING_SHARE = 1e-12


@dataclass(frozen=True)
class Cut:
    """A way to divide a group in two.

    Attributes
    ----------
    node
        The node whose clade is taken out, in the `tree` of the partition.
    gain
        The fall in the sum of squares within groups.
    """

    node: int
    gain: float


class CladePartition:
    """A partition of the cells of a tree into groups, which starts as one group and is divided by :meth:`cut`.

    A group is known by its founder, which is its top node.

    Parameters
    ----------
    tree
        The tree of cells.
    values
        The features of the cells, shape (n_cells, n_features). To spare memory, they may come in blocks instead, as
        pairs of some cells' positions and their rows.
    smallest
        The fewest cells that a group may have.

    Attributes
    ----------
    tree
        The tree with only the clades that are large enough to be a group, numbered in preorder. All nodes that the
        methods take and return are nodes of this tree.
    founders
        The founder of each group, the root first.
    total
        The sum of squares about the mean of all cells.
    """

    def __init__(self, tree: Tree, values: Floats | Iterable[tuple[Ints | slice, Floats]], smallest: int) -> None:
        # Clades too small to be a group are never cut, so only sums over the rest are needed.
        is_large = tree.sizes >= smallest
        is_run_head = run_heads(tree) == np.arange(tree.n_nodes)
        is_kept = (is_large & is_run_head) | (tree.parent < 0)
        self.tree = keep_nodes(tree.replace(events=None), tree.preorder[is_kept[tree.preorder]])
        self.smallest = smallest
        self.founders = [self.tree.root]

        # The number of cells at each node, and the sum of their features.
        self._counts = np.bincount(self.tree.cell_nodes, minlength=self.tree.n_nodes)
        self._sums, self.total = group_moments(values, self.tree.cell_nodes, self.tree.n_nodes)
        self._best_cut_of_group: dict[bytes, Cut] = {}

    def groups(self, founders: list[int] | None = None) -> Ints:
        """Return the founder of each node's group, shape (n_nodes,), among `founders` or else the present ones."""
        is_founder = np.isin(np.arange(self.tree.n_nodes), founders or self.founders)
        return self.tree.nearest_marked(is_founder)

    def labels(self) -> Ints:
        """Return the founder of each cell's group, shape (n_cells,)."""
        return self.groups()[self.tree.cell_nodes]

    def means(self) -> dict[int, Floats]:
        """Return the mean features of each group, shape (n_features,), by founder."""
        groups = self.groups()
        means = {}
        for founder in self.founders:
            in_group = groups == founder
            means[founder] = self._sums[in_group].sum(axis=0) / self._counts[in_group].sum()
        return means

    def within(self) -> float:
        """Return the sum of squares that is left within the groups."""
        explained = between_groups(self._sums, self._counts, self.groups())
        return max(0.0, self.total - explained)

    def cut(self) -> Cut | None:
        """Make the cut with the greatest gain and return it, or return None if no group can be divided."""
        best = self._best_cut(self.founders)
        if best.gain < 0:
            return None
        self.founders.append(best.node)
        return best

    def refine(self) -> None:
        """Undo each cut in turn and make the best one given the others, until none moves."""
        for _ in range(_MOST_REFINING_ROUNDS):
            founders_before = set(self.founders)
            for founder in self.founders[1:]:
                others = [other for other in self.founders if other != founder]
                replacement = self._best_cut(others)
                self.founders = [*others, replacement.node]
            if set(self.founders) == founders_before:
                return

    def _best_cut(self, founders: list[int]) -> Cut:
        """Return the best cut of any of the groups that these founders make."""
        groups = self.groups(founders)
        cuts = []
        for founder in founders:
            nodes = np.flatnonzero(groups == founder)
            # A cut changes only one group, so the best cuts of the others are remembered.
            key = nodes.tobytes()
            if key not in self._best_cut_of_group:
                self._best_cut_of_group[key] = self._best_cut_within(nodes)
            cuts.append(self._best_cut_of_group[key])
        return max(cuts, key=lambda cut: cut.gain)

    def _best_cut_within(self, nodes: Ints) -> Cut:
        """Return the best cut of the group with these nodes. They are sorted, so the founder is the first."""
        parent_in_group = np.searchsorted(nodes, self.tree.parent[nodes[1:]])
        group_tree = Tree(np.append(-1, parent_in_group))
        n_inside = group_tree.subtree_sums(self._counts[nodes])
        n_cells = n_inside[group_tree.root]
        n_outside = n_cells - n_inside

        # Each clade's sum of deviations from the group's mean. It is formed in place, since it may be large.
        deviations = group_tree.subtree_sums(self._sums[nodes])
        group_mean = deviations[group_tree.root] / n_cells
        deviations -= n_inside[:, None] * group_mean

        # The sum of squares between a clade and the rest, as in an analysis of variance with two groups.
        squared_norms = np.einsum("ij,ij->i", deviations, deviations)
        gains = squared_norms * n_cells / np.maximum(n_inside * n_outside, 1)
        gains[np.minimum(n_inside, n_outside) < self.smallest] = _NOT_ALLOWED
        best = gains.argmax()
        return Cut(int(nodes[best]), float(gains[best]))


def group_moments(
    values: Floats | Iterable[tuple[Ints | slice, Floats]], groups: Ints, n_groups: int
) -> tuple[Floats, float]:
    """Sum the features of the cells by group, and measure their total variation.

    Parameters
    ----------
    values
        The features, shape (n_cells, n_features), or blocks of them as pairs of some cells' positions and their rows.
    groups
        Each cell's group, shape (n_cells,).
    n_groups
        The number of groups, some of which may be empty.

    Returns
    -------
    The float64 sums, shape (n_groups, n_features), and the sum of squares about the mean of all cells.
    """
    if isinstance(values, np.ndarray):
        values = [(rows, values[rows]) for rows in blocks(*values.shape)]

    sums = np.zeros((n_groups, 0))
    squares_about_zero = 0.0
    for cells, block in values:
        # The number of features is known only once a block has come.
        if sums.shape[1] == 0:
            sums = np.zeros((n_groups, block.shape[1]))
        features = block.astype(float)
        n_rows = len(features)
        present_groups, group_of_row = np.unique(groups[cells], return_inverse=True)
        membership = sparse.csr_array((np.ones(n_rows), (group_of_row, np.arange(n_rows))))
        sums[present_groups] += membership @ features
        squares_about_zero += float(np.einsum("ij,ij", features, features))

    feature_totals = sums.sum(axis=0)
    squares_about_mean = squares_about_zero - float((feature_totals**2).sum()) / len(groups)
    has_variation = squares_about_mean > _ROUNDING_SHARE * squares_about_zero
    return sums, squares_about_mean if has_variation else 0.0


def between_groups(sums: Floats, counts: Ints, groups: Ints) -> float:
    """Return the sum of squares between groups, as in an analysis of variance, from sums over parts of the groups.

    Parameters
    ----------
    sums
        The sum of the features of the cells in each part, shape (n_parts, n_features).
    counts
        The number of cells in each part, shape (n_parts,).
    groups
        The group of each part, shape (n_parts,).
    """
    overall_mean = sums.sum(axis=0) / counts.sum()
    between = 0.0
    for group in np.unique(groups):
        in_group = groups == group
        n_cells = counts[in_group].sum()
        group_mean = sums[in_group].sum(axis=0) / n_cells
        between += n_cells * float(((group_mean - overall_mean) ** 2).sum())
    return between
