"""A quick estimate of what each change at one site would gain, so that only the best are fitted in full.

The cells keep the probabilities that the other sites give them, and doublets are taken not to care.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import summing, whole
from scphylo_panel.history import LOH, WIDER_LOH, is_loh, placement_cost, site_cost
from scphylo_panel.likelihood import sum_of_logs
from scphylo_panel.sites import Sites

# Where the new state begins: on a clone's branch, for its clade or for it alone; or on a new clone, which is a leaf
# under it, lies above it, or lies between it and its children.
CLADE, ALONE, LEAF, ABOVE, BELOW = range(5)
# What the other sites have on each branch: gains, any events, and losses of heterozygosity on the same chromosome.
_GAINS, _EVENTS, _NEARBY_LOH = range(3)


class PresentTree(NamedTuple):
    """The history that a change at one site is compared with.

    Attributes
    ----------
    parent, states
        For each clone, its parent and its genotype at the site.
    others
        Three by clones: the gains, all events and the nearby losses of heterozygosity that the other sites have there.
    """

    parent: Ints
    states: Ints
    others: Ints


class CellEvidence(NamedTuple):
    """What the cells say about one site.

    Attributes
    ----------
    clone_probabilities
        Clones by cells, under the present states.
    likelihoods
        Six by cells: the likelihood of each genotype under the rates to be tried, and then under the present rates.
    power
        The power of the likelihood.
    """

    clone_probabilities: Floats
    likelihoods: Floats
    power: float


@kernel
def changed(parent: Ints, states: Ints, node: int, state: int, where: int) -> tuple[Ints, Ints]:
    """The parents and the site's states after a change; a new clone is last."""
    n_old = len(parent)
    n_new = n_old + (where >= LEAF)
    parents = np.empty(n_new, np.int64)
    new = np.empty(n_new, np.int8)
    follows = np.zeros(n_old, np.bool_)
    new[-1] = state
    parents[-1] = parent[node] if where == ABOVE else node
    for other in range(n_old):
        above = parent[other]
        if other == node:
            follows[other] = True
        elif other > node and where not in (ALONE, LEAF):
            follows[other] = follows[above] and states[other] == states[above]
        new[other] = state if follows[other] and (other != node or where not in (LEAF, BELOW)) else states[other]
        parents[other] = n_old if (where == ABOVE and other == node) or (where == BELOW and above == node) else above
    return parents, new


@kernel
def _cost(sites: Sites, site: int, parent: Ints, states: Ints, others: Ints) -> float:
    cost, is_unplaced = site_cost(sites, site, parent, states)
    n_gains = np.zeros(len(parent), np.int64)
    n_clones = 0
    for node in range(len(parent)):
        before = states[parent[node]] if node else 0
        is_old = node < others.shape[1]
        n_gains[n_clones] = (before == 0 < states[node]) + (others[_GAINS, node] if is_old else 0)
        n_clones += node == 0 or before != states[node] or (is_old and others[_EVENTS, node] > 0)
        if is_loh(sites.pure_cost[site], parent[node], before, states[node]):
            cost += WIDER_LOH if is_old and others[_NEARBY_LOH, node] else LOH
    return cost + placement_cost(n_gains[:n_clones], whole(is_unplaced))


@kernel
def screen(sites: Sites, site: int, tree: PresentTree, base: Ints, cells: CellEvidence) -> Floats:
    """The gain, node, state, place and new clone's share (columns) of each change to the states `base`."""
    parent, present, others = tree
    chances, shown, power = cells
    n_clones, n_cells = chances.shape
    without = np.empty((n_clones, n_cells), np.float32)
    start = np.ones(n_cells, np.float32)
    for node in range(n_clones):
        old = shown[3 + present[node]]
        new = shown[base[node]]
        own = without[node]
        chance = chances[node]
        for cell in range(n_cells):
            own[cell] = chance[cell] / old[cell]
            start[cell] += own[cell] * new[cell] - chance[cell]
    before = _cost(sites, site, parent, present, others)
    found = np.empty((15 * n_clones, 5))
    n_found = 0
    ratio = np.empty(n_cells, np.float32)
    for node in range(n_clones):
        has_children = node + 1 < n_clones and parent[node + 1] == node
        for state in range(3):
            for where in range(5):
                if (
                    state == base[node]
                    or (where in (ALONE, BELOW) and not has_children)
                    or (where == ABOVE and not node)
                ):
                    continue
                parents, states = changed(parent, base, node, state, where)
                cost = _cost(sites, site, parents, states, others) - before
                if cost == np.inf:
                    continue
                for cell in range(n_cells):
                    ratio[cell] = start[cell]
                for other in range(n_clones):
                    if states[other] != base[other]:
                        _shift(ratio, np.float32(1), without[other], shown[base[other]], shown[state])
                share = 0.0
                donor = parents[-1]
                if where >= LEAF:
                    share = _share(ratio, without[donor], shown[base[donor]], shown[state])
                    _shift(ratio, np.float32(share), without[donor], shown[base[donor]], shown[state])
                for cell in range(n_cells):
                    ratio[cell] = max(ratio[cell], np.float32(1e-6))
                row = found[n_found]
                n_found = n_found + 1
                row[0] = power * sum_of_logs(ratio) - cost
                row[1] = node
                row[2] = state
                row[3] = where
                row[4] = share
    return found[:n_found]


@kernel
def _shift(ratio: Floats, share: np.float32, chance: Floats, old: Floats, new: Floats) -> None:
    for cell in range(len(ratio)):
        ratio[cell] += share * chance[cell] * (new[cell] - old[cell])


@summing
def _share(ratio: Floats, chance: Floats, old: Floats, new: Floats) -> float:
    """The share of a clone's cells that would take the new state, by three steps of EM."""
    share = np.float32(0.3)
    for _ in range(3):
        moved = np.float32(0)
        stayed = np.float32(0)
        for cell in range(len(ratio)):
            weight = chance[cell] / max(ratio[cell] + share * chance[cell] * (new[cell] - old[cell]), np.float32(1e-6))
            moved += weight * new[cell]
            stayed += weight * old[cell]
        moved = share * moved + np.float32(0.01)
        stayed = (np.float32(1) - share) * stayed + np.float32(0.01)
        share = min(max(moved / (moved + stayed), np.float32(1e-4)), np.float32(0.999))
    return float(share)
