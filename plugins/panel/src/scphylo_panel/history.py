"""A tree of clones with their genotypes, the ways to edit it, and what its events cost."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree.recursions import preorder
from scphylo_panel.sites import Sites

# The prior, in log units. Each gain also pays for the choice of its branch.
CLONE = 2.5
LOH = 5.0
SECOND_GAIN = 7.0
# A mutation that is lost again, beyond its loss of heterozygosity: a tumour seldom sheds what it was selected for.
SOMATIC_LOSS = 2.0
# A common variant that is not germline; and one more site in a loss of heterozygosity, which may keep either allele.
NOT_GERMLINE = 10.0
WIDER_LOH = 0.7


@dataclass(frozen=True)
class History:
    """Clones, of which the first is the root, and each comes after its parent.

    Attributes
    ----------
    genotypes
        Clones by sites: 0, 1 or 2.
    shares
        Samples by clones.
    """

    parent: Ints
    genotypes: Ints
    shares: Floats

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def inherited(self) -> Ints:
        """The genotypes at the top of each clone's branch."""
        return np.where(self.parent[:, None] < 0, np.int8(0), self.genotypes[self.parent])

    @cached_property
    def key(self) -> bytes:
        """A key that is equal for histories with the same clones and branches, in any order."""
        return b"".join(sorted(map(bytes, 3 * self.inherited + self.genotypes)))

    @cached_property
    def mean_genotype(self) -> Floats:
        """At each site, over the cells."""
        return self.shares.sum(axis=0) @ self.genotypes / len(self.shares)

    def under(self, node: int) -> Bools:
        """Which clones are at or below `node`."""
        is_under = np.arange(len(self)) == node
        for other in range(node + 1, len(self)):
            is_under[other] = is_under[self.parent[other]]
        return is_under

    def with_clone(self, above: int, donor: int, share: float, children: Ints | Bools) -> "History":
        """With one more clone, like `above` and below it, that takes `children` and a share of `donor`'s cells.

        It is last, so the result must be tidied.
        """
        parent = np.append(self.parent, above)
        shares = np.column_stack([self.shares, share * self.shares[:, donor]])
        parent[:-1][children] = len(self)
        shares[:, donor] *= 1 - share
        return History(parent, np.vstack([self.genotypes, self.genotypes[above]]), shares)

    def replayed(self, parent: Ints, before: Ints, after: Ints) -> "History":
        """On the tree `parent`, with the genotypes that these events give. One whose state is not there is void."""
        return replace(self, parent=parent, genotypes=_replay(parent, preorder(parent)[0], before, after)).tidy()

    def tidy(self) -> "History":
        """In preorder, and with each clone that is like its parent merged into it."""
        return History(*_tidy(self.parent, preorder(self.parent)[0], self.genotypes, self.shares))


@kernel
def _replay(parent: Ints, order: Ints, before: Ints, after: Ints) -> Ints:
    genotypes = np.empty_like(after)
    for node in order:
        for site in range(after.shape[1]):
            state = genotypes[parent[node], site] if parent[node] >= 0 else 0
            genotypes[node, site] = after[node, site] if state == before[node, site] else state
    return genotypes


@kernel
def _tidy(parent: Ints, order: Ints, genotypes: Ints, shares: Floats) -> tuple[Ints, Ints, Floats]:
    new = np.empty(len(parent), np.int64)
    n_kept = 0
    parents = np.empty(len(parent), np.int64)
    kept = np.empty_like(genotypes)
    for node in order:
        differs = parent[node] < 0
        for site in range(genotypes.shape[1]):
            kept[n_kept, site] = genotypes[node, site]
            differs |= genotypes[node, site] != genotypes[parent[node], site]
        if differs:
            parents[n_kept] = new[parent[node]] if parent[node] >= 0 else -1
            new[node] = n_kept
            n_kept = n_kept + 1
        else:
            new[node] = new[parent[node]]
    merged = np.zeros((len(shares), n_kept))
    for sample in range(len(shares)):
        for node in order:
            merged[sample, new[node]] += shares[sample, node]
    return parents[:n_kept], kept[:n_kept], merged


@kernel
def site_cost(sites: Sites, site: int, parent: Ints, states: Ints) -> tuple[float, bool]:
    """What the gains of a site cost, apart from the choice of their branches; and whether it has none."""
    cost = 0.0
    n_gains = 0
    for node in range(len(parent)):
        before = states[parent[node]] if parent[node] >= 0 else 0
        after = states[node]
        if before != after and (before == 2 or (after == 2 and sites.pure_cost[site] == np.inf)):
            return np.inf, False
        n_gains += before == 0 < after
        cost += SOMATIC_LOSS * (after == 0 < before and states[0] == 0)
        if before == 0 < after and parent[node] >= 0 and sites.is_common[site]:
            cost += NOT_GERMLINE
    # A variant that is seen but not placed pays for the clone that it would make, so that a rare mutation need not.
    is_unplaced = n_gains == 0 and sites.is_seen[site]
    return cost + CLONE * is_unplaced + max(n_gains - 1, 0) * SECOND_GAIN, is_unplaced


@kernel
def placement_cost(n_events: Ints, n_unplaced: int) -> float:
    """The negative log chance that the events fall on their branches, if all shares of the branches are as likely."""
    cost = CLONE * (len(n_events) - 1) - math.lgamma(len(n_events))
    total = n_unplaced + len(n_events)
    for count in n_events:
        cost = cost - math.lgamma(count + 1)
        total = total + count
    return cost + math.lgamma(total)


@kernel
def is_loh(pure_cost: float, parent: int, before: int, after: int) -> bool:
    """Whether a change needs a loss of heterozygosity. The germline and a man's X can be pure without."""
    return before != after and (before == 1 or (after == 2 and parent >= 0 and pure_cost > 0))


@kernel
def history_cost(sites: Sites, parent: Ints, genotypes: Ints) -> float:
    """The negative log prior. One loss of heterozygosity strikes a run of whole regions on a chromosome."""
    n_sites = genotypes.shape[1]
    cost = 0.0
    n_unplaced = 0
    states = np.empty(len(parent), np.int8)
    n_events = np.zeros(len(parent), np.int64)
    for site in range(n_sites):
        for node in range(len(parent)):
            states[node] = genotypes[node, site]
            n_events[node] += states[node] > 0 and (node == 0 or genotypes[parent[node], site] == 0)
        own, is_unplaced = site_cost(sites, site, parent, states)
        cost = cost + own
        n_unplaced = n_unplaced + is_unplaced
    for node in range(1, len(parent)):
        open_on = -1
        struck = -1
        spared = -1
        for site in range(n_sites):
            before = genotypes[parent[node], site]
            after = genotypes[node, site]
            if is_loh(sites.pure_cost[site], parent[node], before, after):
                cost += WIDER_LOH if open_on == sites.chromosome[site] else LOH
                open_on = sites.chromosome[site]
                struck = sites.region[site]
            elif before == 1:
                open_on = -1
                spared = sites.region[site]
            if struck == spared >= 0:
                return np.inf
    return cost + placement_cost(n_events, n_unplaced)
