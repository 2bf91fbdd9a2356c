"""A quick estimate of what each change at one site would gain, so that only the best are fitted in full.

The cells keep the probabilities that the other sites give them, and doublets are taken not to care.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import summing, whole
from scphylo_panel.constants import Constants
from scphylo_panel.history import HOMOZYGOUS, N_STATES, tidied
from scphylo_panel.layout import Layout
from scphylo_panel.likelihood import sum_of_logs
from scphylo_panel.prior import history_cost, margins

# Where the new genotype begins: on a clone's branch, for its clade or for it alone; or on a new clone, which is a leaf
# under it, lies above it, or lies between it and its children.
CLADE, ALONE, LEAF, ABOVE, BELOW = range(5)
N_PLACES = 5
# A change, with the `share` of its parent's cells that a new clone takes, and its estimated `gain` in log units.
CHANGE = np.dtype([("node", int), ("genotype", int), ("place", int), ("share", float), ("gain", float)])

# A change that falls well short of this share of the best gain is not fitted.
SHARE_OF_BEST = 0.7
# No cell is taken to lose more than this factor of its likelihood, since the estimate is rough.
_LEAST_RATIO = np.float32(1e-6)
# The share of a new clone is fitted in so many steps, and its odds are kept within a bound.
_SHARE_STEPS = 3
_LEAST_ODDS = np.float32(1e-4)


class Clones(NamedTuple):
    """The fields of a history, as kernels take them."""

    parent: Ints
    states: Ints
    shares: Floats


class Costs(NamedTuple):
    """What the costs of a history depend on. `sample_sizes` counts the cells of each sample."""

    constants: Constants
    layout: Layout
    sample_sizes: Ints


class CellEvidence(NamedTuple):
    """What the cells say about one site.

    Attributes
    ----------
    without_site
        Clones by cells: the present probability of the clone, divided by the cell's likelihood there at this site.
    likelihoods
        Genotypes by cells, under the error rates that are to be tried.
    doublet
        Each cell's probability of holding two clones.
    """

    without_site: Floats
    likelihoods: Floats
    doublet: Floats


@kernel
def changed_genotypes(parent: Ints, genotypes: Ints, node: int, genotype: int, place: int) -> Ints:
    """The clones' genotypes at the site after a change. Descendants follow, up to their own next event there."""
    changed = genotypes.copy()
    follows = np.zeros(len(parent), np.bool_)
    follows[node] = True
    if place not in (LEAF, BELOW):
        changed[node] = genotype
    if place in (ALONE, LEAF):
        return changed
    for other in range(node + 1, len(parent)):
        above = parent[other]
        follows[other] = above >= 0 and follows[above] and genotypes[other] == genotypes[above]
        if follows[other]:
            changed[other] = genotype
    return changed


@kernel
def apply_change(clones: Clones, site: int, base: Ints, change: Array) -> Clones:
    """The tidy history in which the site has the genotypes `base`, but for the one `change` in this array."""
    node = change[0].node
    place = change[0].place
    n_old = len(clones.parent)
    donor = clones.parent[node] if place == ABOVE else node
    genotypes = changed_genotypes(clones.parent, base, node, change[0].genotype, place)

    # A new clone is always added, as a copy of its donor. Tidying removes it if it does not differ.
    parent = np.empty(n_old + 1, np.int64)
    states = np.empty((n_old + 1, clones.states.shape[1]), np.int8)
    shares = np.empty((len(clones.shares), n_old + 1))
    for clone in range(n_old + 1):
        source = clone if clone < n_old else donor
        parent[clone] = clones.parent[clone] if clone < n_old else donor
        for column in range(states.shape[1]):
            states[clone, column] = clones.states[source, column]
        states[clone, site] = genotypes[source]
        for sample in range(len(shares)):
            shares[sample, clone] = clones.shares[sample, source]
        if clone < n_old and ((place == ABOVE and clone == node) or (place == BELOW and parent[clone] == node)):
            parent[clone] = n_old
    if place >= LEAF:
        states[n_old, site] = change[0].genotype
    for sample in range(len(shares)):
        shares[sample, n_old] *= change[0].share
        shares[sample, donor] *= 1 - change[0].share
    return Clones(*tidied(parent, states, shares))


@kernel
def total_cost(costs: Costs, clones: Clones) -> float:
    """The negative log prior of a history, plus the margins that its cells pay."""
    cost = history_cost(costs.constants, costs.layout, clones.parent, clones.states)
    paid = margins(costs.constants, len(costs.layout.is_common), clones.parent, clones.states, clones.shares)
    for sample in range(len(paid)):
        for clone in range(len(clones.parent)):
            n_cells = costs.sample_sizes[sample] * clones.shares[sample, clone]
            cost += n_cells * paid[sample, clone]
    return cost


@kernel
def screen(costs: Costs, clones: Clones, site: int, base: Ints, cells: CellEvidence, least_fit: float) -> Array:
    """The changes to the site's genotypes `base`, as `CHANGE`, that may be worth fitting.

    Their log-likelihood must rise by `least_fit`, plus `SHARE_OF_BEST` of the best gain so far.
    """
    parent = clones.parent
    n_clones = len(parent)
    cost_before = total_cost(costs, clones)
    # Each cell's likelihood over its present one: first with `base`, and then after a change.
    base_ratio = cells.doublet.copy()
    for clone in range(n_clones):
        _add_product(base_ratio, cells.without_site[clone], cells.likelihoods[base[clone]])
    ratio = np.empty_like(base_ratio)

    changes = np.zeros(n_clones * N_STATES * N_PLACES, CHANGE)
    n_found = 0
    best_gain = 0.0
    for node in range(n_clones):
        has_children = node + 1 < n_clones and parent[node + 1] == node
        for genotype in range(N_STATES if costs.layout.is_ternary else HOMOZYGOUS):
            for place in range(N_PLACES):
                needs_children = place in (ALONE, BELOW)
                if genotype == base[node] or (needs_children and not has_children):
                    continue
                if place == ABOVE and (parent[node] < 0 or genotype == base[parent[node]]):
                    continue
                genotypes = changed_genotypes(parent, base, node, genotype, place)
                for cell in range(len(ratio)):
                    ratio[cell] = base_ratio[cell]
                for clone in range(n_clones):
                    if genotypes[clone] != base[clone]:
                        _move_cells(ratio, np.float32(1), cells, clone, whole(base[clone]), whole(genotypes[clone]))
                share = 0.0
                if place >= LEAF:
                    donor = parent[node] if place == ABOVE else node
                    share = _best_share(ratio, cells, donor, whole(base[donor]), genotype)
                    _move_cells(ratio, np.float32(share), cells, donor, whole(base[donor]), genotype)
                for cell in range(len(ratio)):
                    ratio[cell] = max(ratio[cell], _LEAST_RATIO)
                fit = sum_of_logs(ratio)
                if fit < least_fit + SHARE_OF_BEST * best_gain:
                    continue

                change = changes[n_found : n_found + 1]
                change[0].node = node
                change[0].genotype = genotype
                change[0].place = place
                change[0].share = share
                change[0].gain = fit + cost_before - total_cost(costs, apply_change(clones, site, base, change))
                best_gain = max(best_gain, change[0].gain)
                n_found += change[0].gain > -np.inf
    return changes[:n_found]


@kernel
def _add_product(total: Floats, first: Floats, second: Floats) -> None:
    for cell in range(len(total)):
        total[cell] += first[cell] * second[cell]


@kernel
def _move_cells(ratio: Floats, share: np.float32, cells: CellEvidence, clone: int, old: int, new: int) -> None:
    """Change each cell's `ratio` as if a `share` of the clone had the genotype `new` in place of `old`."""
    weight = cells.without_site[clone]
    with_old = cells.likelihoods[old]
    with_new = cells.likelihoods[new]
    for cell in range(len(ratio)):
        ratio[cell] += share * weight[cell] * (with_new[cell] - with_old[cell])


@summing
def _best_share(ratio: Floats, cells: CellEvidence, clone: int, old: int, new: int) -> float:
    """The share of a clone's cells that should take the genotype `new` in place of `old`.

    Each step multiplies its odds by the pull of the cells that prefer `new` over the pull of the others. Unlike EM,
    this is not slowed by cells without reads.
    """
    weight = cells.without_site[clone]
    with_old = cells.likelihoods[old]
    with_new = cells.likelihoods[new]
    zero = np.float32(0)
    odds = np.float32(0.3)
    for _ in range(_SHARE_STEPS):
        share = odds / (np.float32(1) + odds)
        upward = _LEAST_ODDS
        downward = _LEAST_ODDS
        for cell in range(len(ratio)):
            difference = weight[cell] * (with_new[cell] - with_old[cell])
            slope = difference / max(ratio[cell] + share * difference, _LEAST_RATIO)
            upward += max(slope, zero)
            downward += max(-slope, zero)
        odds = min(max(odds * upward / downward, _LEAST_ODDS), np.float32(1) / _LEAST_ODDS)
    return float(odds / (1 + odds))
