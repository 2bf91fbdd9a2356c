"""What a history costs: its negative log prior, and the margin that each cell pays for its label.

All kernels here take a tidy history, as its arrays `parent` and `states`.
"""

import math

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_panel.constants import Constants
from scphylo_panel.history import HETEROZYGOUS, HOMOZYGOUS, LOST, N_STATES, NORMAL, WILD, History
from scphylo_panel.layout import Layout


@kernel
def history_cost(constants: Constants, layout: Layout, parent: Ints, states: Ints) -> float:
    """The negative log prior of a history; infinite if it is impossible."""
    n_people = _count_people(parent)
    if n_people > 1 and not _founders_differ_in_germline(layout, parent, states):
        return np.inf

    cost = clone_cost(constants, layout) * (len(parent) - 1) + constants.person * (n_people - 1)
    cost += _mutation_cost(constants, layout, parent, states, n_people)
    is_loh = loh_events(layout, parent, states)
    cost += _loh_cost(constants, layout, parent, states, is_loh)
    cost += constants.contradiction * _has_opposed_lineages(parent, states, is_loh)
    cost += _copy_change_cost(constants, layout, parent, states, n_people)
    unread_cost = constants.unread_event + constants.unmarked_margin * layout.n_cells
    return cost + unread_cost * _count_unread_events(layout, parent, states)


@kernel
def _founders_differ_in_germline(layout: Layout, parent: Ints, states: Ints) -> bool:
    """Whether some founder differs from the first in a way that somatic mutations do not explain.

    That is at a common variant, or at one of unknown frequency for which one of the two is homozygous.
    """
    for node in range(1, len(parent)):
        if parent[node] >= 0:
            continue
        for site in range(len(layout.is_common)):
            has_homozygote = max(states[0, site], states[node, site]) == HOMOZYGOUS
            is_telling = layout.is_common[site] or (layout.is_unknown[site] and has_homozygote)
            if is_telling and states[0, site] != states[node, site]:
                return True
    return False


@kernel
def clone_cost(constants: Constants, layout: Layout) -> float:
    """What a clone costs. Among more cells, chance offers more small groups, so this grows with their log."""
    return constants.clone + math.log1p(layout.n_cells / constants.few_cells)


@kernel
def germline_events(layout: Layout, parent: Ints, states: Ints) -> Bools:
    """Clones by columns: whether the clone is a founder, and its person is taken to have inherited the variant."""
    is_polymorphic = _polymorphic_sites(layout, parent, states)
    is_germline = np.zeros(states.shape, np.bool_)
    for site in range(len(layout.is_common)):
        if is_polymorphic[site]:
            for node in range(len(parent)):
                is_germline[node, site] = parent[node] < 0 and states[node, site] != WILD
    return is_germline


def count_somatic_events(layout: Layout, history: History) -> Ints:
    """For each clone, the events on the way to it, losses too, without the variants that its person inherited."""
    n_events = (history.is_event & ~germline_events(layout, history.parent, history.states)).sum(axis=1)
    for node in np.flatnonzero(~history.is_founder):
        n_events[node] += n_events[history.parent[node]]
    return n_events


@kernel
def _count_people(parent: Ints) -> int:
    n_people = 0
    for above in parent:
        n_people += above < 0
    return n_people


@kernel
def _polymorphic_sites(layout: Layout, parent: Ints, states: Ints) -> Bools:
    """For each site, whether each person inherited its genotype by chance.

    A variant of unknown frequency counts as such if two people share it, or if one of several has two copies of it.
    """
    is_polymorphic = layout.is_common.copy()
    if _count_people(parent) == 1:
        return is_polymorphic
    for site in range(len(is_polymorphic)):
        n_copies = 0
        for node in range(len(parent)):
            if parent[node] < 0:
                n_copies += states[node, site]
        is_polymorphic[site] |= layout.is_unknown[site] and n_copies > 1
    return is_polymorphic


@kernel
def _mutation_cost(constants: Constants, layout: Layout, parent: Ints, states: Ints, n_people: int) -> float:
    """The cost of the people's inherited genotypes, and of the mutations that arise or are lost on the branches."""
    cost = 0.0
    gains_on_branch = np.zeros(len(parent), np.int64)
    has_mutation = np.zeros(len(parent), np.bool_)
    has_loss = np.zeros(len(parent), np.bool_)
    unmarked_cost = constants.unmarked_margin * layout.n_cells
    is_polymorphic = _polymorphic_sites(layout, parent, states)
    n_unplaced = 0
    for site in range(len(layout.is_common)):
        is_inherited = is_polymorphic[site]
        # An inherited variant of unknown frequency has a place on the tree like any other, or people would spare that.
        gains_on_branch[0] += is_inherited and layout.is_unknown[site]
        n_gains = 0
        founder = 0
        for node in range(len(parent)):
            after = states[node, site]
            if after == HOMOZYGOUS and not layout.is_ternary:
                return np.inf
            if parent[node] < 0:
                founder = node
                if is_inherited:
                    cost += layout.germline_cost[site, after]
                    continue
                # Hardly anyone inherits two copies of a variant that is known to be rare.
                is_rare = not layout.is_unknown[site] and not layout.is_on_sex_chromosome[site]
                cost += constants.loh * (is_rare and after == HOMOZYGOUS)
            before = states[parent[node], site] if parent[node] >= 0 else WILD
            if before == after:
                continue
            if before == HOMOZYGOUS:
                return np.inf
            if before == WILD:
                n_gains += 1
                gains_on_branch[node] += 1
                has_mutation[node] |= not layout.is_common[site]
                cost += constants.contradiction * is_inherited
                continue
            has_loss[node] = True
            could_be_germline = is_inherited or (
                layout.is_unknown[site] and n_people == 1 and states[founder, site] > 0
            )
            if after == WILD and not could_be_germline:
                cost += constants.somatic_loss + unmarked_cost
        cost += (constants.second_gain + unmarked_cost) * max(n_gains - 1, 0)
        if n_gains == 0 and layout.is_seen[site] and not is_inherited:
            n_unplaced += 1

    n_doubtful = _count_doubtful(layout, parent, states, has_mutation, has_loss)
    return cost + unmarked_cost * n_doubtful + _placement_cost(gains_on_branch, n_unplaced)


@kernel
def _count_doubtful(layout: Layout, parent: Ints, states: Ints, has_mutation: Bools, has_loss: Bools) -> int:
    """The number of clones that errors could imitate: those with no new mutation, or that have lost an allele.

    So that an LOH and another person are weighed alike, each of several people counts too, but for one without events.
    """
    n_doubtful = 0
    n_people = _count_people(parent)
    has_normal_founder = False
    for node in range(len(parent)):
        if parent[node] >= 0:
            n_doubtful += has_loss[node] or not has_mutation[node]
            continue
        is_normal = not has_mutation[node]
        for region in range(len(layout.is_common), states.shape[1]):
            is_normal &= states[node, region] == NORMAL
        has_normal_founder |= is_normal
    if n_people == 1:
        return n_doubtful
    return n_doubtful + n_people - has_normal_founder


@kernel
def _placement_cost(gains_on_branch: Ints, n_unplaced: int) -> float:
    """The negative log chance that the mutations fall on their branches, if the branches' rates are unknown."""
    n_branches = len(gains_on_branch)
    n_gains = n_unplaced
    cost = -math.lgamma(n_branches)
    for count in gains_on_branch:
        cost -= math.lgamma(count + 1)
        n_gains += count
    return cost + math.lgamma(n_gains + n_branches)


@kernel
def _needs_loh(before: int, after: int, had_one_copy: bool) -> bool:
    """Whether a change of genotype needs a loss of heterozygosity. A mutation on a lone copy is homozygous without."""
    return before != after and (before == HETEROZYGOUS or (after == HOMOZYGOUS and not had_one_copy))


@kernel
def _on_one_copy(region_of_site: Ints, states: Ints) -> Bools:
    """Clones by sites: whether the clone has lost a copy of the site's region."""
    is_on_one_copy = np.zeros((len(states), len(region_of_site)), np.bool_)
    for site, region in enumerate(region_of_site):
        if region >= 0:
            for node in range(len(states)):
                is_on_one_copy[node, site] = states[node, region] == LOST
    return is_on_one_copy


@kernel
def loh_events(layout: Layout, parent: Ints, states: Ints) -> Bools:
    """Clones by sites: whether the clone's branch needs a loss of heterozygosity there. A founder's never does."""
    is_on_one_copy = _on_one_copy(layout.region, states)
    is_loh = np.zeros_like(is_on_one_copy)
    for node, above in enumerate(parent):
        if above < 0:
            continue
        for site in range(is_loh.shape[1]):
            had_one_copy = layout.is_on_sex_chromosome[site] | is_on_one_copy[above, site]
            is_loh[node, site] = _needs_loh(states[above, site], states[node, site], had_one_copy)
    return is_loh


@kernel
def _loh_cost(constants: Constants, layout: Layout, parent: Ints, states: Ints, is_loh: Bools) -> float:
    """The cost of the losses of heterozygosity. Each strikes a run of sites on a chromosome."""
    is_on_one_copy = _on_one_copy(layout.region, states)
    cost = 0.0
    for node, above in enumerate(parent):
        if above < 0:
            continue
        chromosome_of_run = -1
        last_struck = -1
        last_spared = -1
        for site in range(is_loh.shape[1]):
            neighbourhood = layout.neighbourhood[site]
            was_heterozygous = states[above, site] == HETEROZYGOUS
            if is_loh[node, site]:
                # A deletion has been paid for already.
                is_continued = is_on_one_copy[node, site] or chromosome_of_run == layout.chromosome[site]
                cost += constants.wider_event if is_continued else constants.loh
                cost += constants.contradiction * (last_spared == neighbourhood != last_struck)
                chromosome_of_run = layout.chromosome[site]
                last_struck = neighbourhood
            elif is_on_one_copy[node, site] and states[node, site] == HETEROZYGOUS:
                was_so = was_heterozygous and is_on_one_copy[above, site]
                cost += constants.contradiction * (not was_so)
            elif was_heterozygous:
                cost += constants.contradiction * (last_struck == neighbourhood != last_spared)
                chromosome_of_run = -1
                last_spared = neighbourhood
    return cost


@kernel
def _has_opposed_lineages(parent: Ints, states: Ints, is_loh: Bools) -> bool:
    """Whether two children of one founder have each become homozygous for a variant by an LOH.

    A tumour seldom begins so, but the cells of two people always look so.
    """
    n_lineages = np.zeros(len(parent), np.int64)
    for node, above in enumerate(parent):
        if above < 0 or parent[above] >= 0:
            continue
        for site in range(is_loh.shape[1]):
            if is_loh[node, site] and states[node, site] == HOMOZYGOUS:
                n_lineages[above] += 1
                if n_lineages[above] > 1:
                    return True
                break
    return False


@kernel
def _copy_change_cost(constants: Constants, layout: Layout, parent: Ints, states: Ints, n_people: int) -> float:
    """The cost of the deletions and gains. A region changes once, and a lone founder is normal."""
    cost = 0.0
    # The regions of a chromosome are adjacent, so it is enough to remember where each kind of change was last met.
    last_chromosome = np.empty(N_STATES, np.int64)
    for node, above in enumerate(parent):
        last_chromosome[:] = -1
        for region in range(len(layout.is_common), states.shape[1]):
            before = states[above, region] if above >= 0 else NORMAL
            after = states[node, region]
            if before == after:
                continue
            if before != NORMAL or (above < 0 and n_people == 1):
                return np.inf
            is_continued = last_chromosome[after] == layout.chromosome[region]
            cost += constants.wider_event if is_continued else constants.copy_change
            last_chromosome[after] = layout.chromosome[region]
    return cost


@kernel
def open_clones(layout: Layout, parent: Ints, states: Ints) -> Bools:
    """Samples by clones: whether the sample can hold the clone, which it can if it read an event on its branch."""
    is_open = np.zeros((len(layout.is_read), len(parent)), np.bool_)
    for sample in range(len(is_open)):
        for node in range(len(parent)):
            is_open[sample, node] = parent[node] < 0
            for column in range(states.shape[1]):
                if layout.is_read[sample, column] and states[node, column] != states[parent[node], column]:
                    is_open[sample, node] = True
                    break
    return is_open


@kernel
def _count_unread_events(layout: Layout, parent: Ints, states: Ints) -> int:
    """The number of pairs of a sample and a site that it never read, at which one of its clones has an event."""
    if len(layout.is_read) == 1:
        return 0
    is_open = open_clones(layout, parent, states)
    n_unread = 0
    for sample in range(len(is_open)):
        for site in range(len(layout.is_common)):
            if layout.is_read[sample, site]:
                continue
            founder = 0
            for node in range(len(parent)):
                if parent[node] < 0:
                    founder = node
                elif is_open[sample, node] and states[node, site] != states[founder, site]:
                    n_unread += 1
                    break
    return n_unread


@kernel
def margins(constants: Constants, n_sites: int, parent: Ints, states: Ints, shares: Floats) -> Floats:
    """Samples by clones: what a cell pays, in log units, for being in the clone.

    It pays for its branches, and for the information in its clone and in each copy number that some clone has changed.
    """
    n_branches = np.zeros(len(parent))
    n_people = _count_people(parent)
    for node in range(len(parent)):
        n_branches[node] = n_branches[parent[node]] + 1 if parent[node] >= 0 else 0

    paid = np.empty_like(shares)
    share_of_state = np.empty(N_STATES)
    for sample in range(len(shares)):
        for node in range(len(parent)):
            # Several people hang from the tree's root by a branch each, as they would if they were clones.
            paid[sample, node] = constants.branch_margin * (n_branches[node] + (n_people > 1))
            paid[sample, node] -= constants.margin * np.log(shares[sample, node])
        for region in range(n_sites, states.shape[1]):
            share_of_state[:] = 0
            is_changed = False
            for node in range(len(parent)):
                share_of_state[states[node, region]] += shares[sample, node]
                is_changed |= states[node, region] != NORMAL
            if is_changed:
                for node in range(len(parent)):
                    paid[sample, node] -= constants.copy_margin * np.log(share_of_state[states[node, region]])
    return paid
