"""The search: collapse the branches that do not pay, place the cells afresh, regraft, and repeat."""

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree.recursions import preorder, subtree_sums
from scphylo_core.tree.splits import Topology
from scphylo_sitka.refine.evidence import Evidence, weigh_branches
from scphylo_sitka.refine.missed import with_missed_clades
from scphylo_sitka.refine.profiles import Counts, Placer, Profiles, count_calls, fit_profiles
from scphylo_sitka.refine.regraft import regraft
from scphylo_sitka.refine.sites import Sites

# The share of failing branches that go at once. The rest may pay when their neighbours' changes pass to them.
_COLLAPSED_AT_ONCE = 2 / 3
# With jitter, a subtree moves only for a saving of this many standard deviations. Lesser ones differ between seeds.
_NOISY_DEVIATIONS = 3


class Refinement:
    """A tree over the `rows` of `observed`, rooted at their last common ancestor, with parents before children."""

    parent: Ints
    nodes: Ints
    counts: Counts
    profiles: Profiles
    evidence: Evidence

    def __init__(self, start: Topology, observed: Ints, rows: Ints, sites: Sites, n_rounds: int) -> None:
        self._observed, self.rows, self._sites = observed, rows, sites
        self._rates: Floats | None = None
        self._adopt(start.parent, start.cell_nodes[rows])
        self._prune()
        deviations = _NOISY_DEVIATIONS if sites.reach else 0
        for round_number in range(n_rounds):
            placed = Topology(self.parent, self.placer.place(observed, rows))
            if not round_number:
                placed = with_missed_clades(placed, observed, rows, self.profiles.has, sites)
            self._adopt(*placed)
            self._fit()
            costs = (1 - self.profiles.rates.sum(axis=0)) ** 2 / sites.redundancy
            moved = regraft(self.parent, self.profiles.has, costs / np.median(costs), self.counts.cells, deviations)
            self._adopt(moved, self.nodes)
            self._prune()

    @property
    def placer(self) -> Placer:
        """What finds the best node for any cell."""
        return Placer.of(self.parent, self.profiles, self._sites.for_placing, self.counts.cells)

    def _adopt(self, parent: Ints, nodes: Ints) -> None:
        """Take this tree, less its empty branches and with one node for each clade."""
        order = preorder(parent)[0]
        sizes = subtree_sums(parent, order, np.bincount(nodes, minlength=len(parent)))
        rank = np.argsort(order)
        self.parent, self.nodes = np.append(-1, rank[parent[order[1:]]]), rank[nodes]
        self._keep(((sizes > 0) & (sizes < sizes[parent]))[order])
        self.counts = count_calls(self._observed, self.rows, self.nodes, len(self.parent))

    def _keep(self, is_kept: Bools) -> Ints:
        """Collapse all other branches. Returns the new number of each node, or of the one that absorbed it."""
        holder, number = [0] * len(self.parent), np.cumsum(is_kept) - is_kept[0]
        for node, above in enumerate(self.parent[1:].tolist(), 1):
            holder[node] = number[node] if is_kept[node] else holder[above]
        renamed = np.array(holder)
        self.parent, self.nodes = np.append(-1, renamed[self.parent[1:][is_kept[1:]]]), renamed[self.nodes]
        return renamed

    def _fit(self) -> None:
        self.profiles = fit_profiles(self.parent, self.counts, self._sites.orients, self._rates)
        self._rates = self.profiles.rates

    def _prune(self) -> None:
        while True:
            self._fit()
            self.evidence = weigh_branches(self.parent, self.counts, self.profiles, self._sites)
            total, failing = self.evidence.total, np.flatnonzero(self.evidence.margin < 0)
            if not len(failing):
                return
            is_kept, loses_child = np.ones(len(total), bool), np.zeros(len(total), bool)
            failing = failing[np.argsort(total[failing], kind="stable")]
            for node in failing[: 1 + int(_COLLAPSED_AT_ONCE * len(failing))].tolist():
                above = self.parent[node]
                if total[node] <= 0 or (is_kept[above] and not loses_child[node]):
                    is_kept[node], loses_child[above] = False, True
            renamed = self._keep(is_kept)
            merge = sparse.csr_array((np.ones(len(renamed), np.float32), (renamed, np.arange(len(renamed)))))
            self.counts = Counts(*(merge @ part for part in self.counts))
