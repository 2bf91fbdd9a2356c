"""The search: collapse the branches that do not pay, place the cells afresh, and repeat."""

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree.recursions import preorder, subtree_sums
from scphylo_core.tree.splits import Topology
from scphylo_methods.refinement.evidence import BranchEvidence, weigh_branches
from scphylo_methods.refinement.missed import split_by_chromosome, split_by_marker
from scphylo_methods.refinement.placing import CellPlacer, make_placer, placing_weights
from scphylo_methods.refinement.profiles import Counts, Profiles, count_calls, first_rates, fit_profiles
from scphylo_methods.refinement.regraft import regraft
from scphylo_methods.refinement.rules import BranchRules
from scphylo_methods.refinement.sites import Sites
from scphylo_methods.refinement.strays import leaves_out_only_strays


class Search:
    """A tree that is being refined, over the cells at `rows` of `observed` (cells by markers).

    Its root is the last common ancestor of those cells, and parents come before their children.

    Attributes
    ----------
    parent
        The parent of each node.
    cell_nodes
        The node of each cell in `rows`.
    """

    parent: Ints
    cell_nodes: Ints
    counts: Counts
    profiles: Profiles
    evidence: BranchEvidence

    def __init__(self, start: Topology, observed: Ints, rows: Ints, sites: Sites, rules: BranchRules) -> None:
        self._observed = observed
        self._rows = rows
        self._sites = sites
        self._rules = rules
        self._adopt(Topology(start.parent, start.cell_nodes[rows]))
        self._rates = first_rates(self.parent, self.counts, sites.is_absent_in_normal, rules)

    def run(self, n_rounds: int) -> None:
        """Prune the tree, and then `n_rounds` times improve it and prune it again."""
        self.prune()
        for round_number in range(n_rounds):
            placed = Topology(self.parent, self.placer().place(self._observed, self._rows))
            split = split_by_chromosome if round_number % 2 else split_by_marker
            self._adopt(split(placed, self._observed, self._rows, self.profiles.has, self._sites))
            # On noisy calls, the moves that save changes differ from seed to seed.
            if not self._sites.stray_length:
                self._regraft()
            self.prune()

    def placer(self) -> CellPlacer:
        """A placer that finds the likeliest node of the present tree for any cell."""
        return make_placer(self.parent, self.profiles, placing_weights(self._sites), self.counts.cells)

    def prune(self) -> None:
        """Collapse branches until all that are left pass."""
        while True:
            self._fit_profiles()
            self.evidence = weigh_branches(self.parent, self.counts, self.profiles, self._sites, self._rules)
            is_by_strays = leaves_out_only_strays(self.parent, self.counts, self.profiles, self._sites, self._rules)
            sizes = subtree_sums(self.parent, np.arange(len(self.parent)), self.counts.cells)
            is_one_cell = (sizes == 1) & (self.parent >= 0)
            fails = (self.evidence.margins <= 0) | is_one_cell | is_by_strays
            if not fails.any():
                return
            self._collapse(collapsed_together(self.parent, fails, self.evidence.gains))

    def _collapse(self, is_collapsed: Bools) -> None:
        """Collapse these branches, and add their counts to those of the nodes that absorb them."""
        new_ids = self._keep(~is_collapsed)
        old_ids = np.arange(len(new_ids))
        merge = sparse.csr_array((np.ones(len(new_ids), np.float32), (new_ids, old_ids)))
        self.counts = Counts(merge @ self.counts.shown, merge @ self.counts.lacked, merge @ self.counts.cells)

    def _regraft(self) -> None:
        """Move subtrees to where they need fewer changes. A change in an unreliable or redundant marker is cheap."""
        self._fit_profiles()
        reliability = 1 - self._rates.false_positive - self._rates.false_negative
        costs = reliability**2 / self._sites.redundancy
        moved = regraft(self.parent, self.profiles.has, costs / np.median(costs), self.counts.cells)
        self._adopt(Topology(moved, self.cell_nodes))

    def _fit_profiles(self) -> None:
        """Fit the profiles to the present tree, and update the error rates from them."""
        self.profiles = fit_profiles(
            self.parent, self.counts, self._sites.is_absent_in_normal, self._rates, self._rules
        )
        self._rates = self.profiles.rates

    def _adopt(self, tree: Topology) -> None:
        """Take over `tree`, without its empty branches and with one node for each clade."""
        order, rank, _ = preorder(tree.parent)
        sizes = subtree_sums(tree.parent, order, np.bincount(tree.cell_nodes, minlength=len(order)))
        is_new_clade = (sizes > 0) & (sizes < sizes[tree.parent])
        self.parent = np.append(-1, rank[tree.parent[order[1:]]])
        self.cell_nodes = rank[tree.cell_nodes]
        self._keep(is_new_clade[order])
        self.counts = count_calls(self._observed, self._rows, self.cell_nodes, len(self.parent))

    def _keep(self, is_kept: Bools) -> Ints:
        """Collapse all other branches. Returns the new id of each node, or of the node that absorbed it."""
        is_kept[0] = True
        new_ids = np.cumsum(is_kept) - 1
        for node in np.flatnonzero(~is_kept).tolist():
            new_ids[node] = new_ids[self.parent[node]]
        kept_parents = self.parent[is_kept]
        self.parent = np.append(-1, new_ids[kept_parents[1:]])
        self.cell_nodes = new_ids[self.cell_nodes]
        return new_ids


def collapsed_together(parent: Ints, fails: Bools, gains: Floats) -> Bools:
    """Which of the failing branches go in one step: the weakest first, and never two that follow each other.

    The changes of a collapsed branch pass to its neighbour, which may then pay. A branch that gains nothing has
    nothing to pass on, and always goes.
    """
    goes = fails & (gains <= 0)
    loses_child = np.zeros(len(parent), bool)
    loses_child[parent[goes]] = True
    undecided = np.flatnonzero(fails & ~goes)
    for node in undecided[np.argsort(gains[undecided], kind="stable")].tolist():
        if not goes[parent[node]] and not loses_child[node]:
            goes[node] = True
            loses_child[parent[node]] = True
    return goes
