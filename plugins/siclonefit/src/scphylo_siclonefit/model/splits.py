"""Splits and merges: reversible jumps that move some cells of a clone to a new leaf, or all of a leaf's to another.

The clone that is split, or merged into, is the home. The genotype of the leaf is summed out, and the others' are
kept. A merge is the reverse of a split, so both work out the acceptance ratio of the split, and a merge takes its
inverse. Cells are dealt out by sequential allocation (Dahl 2003).
"""

import math
from typing import NamedTuple

import numpy as np

from scphylo.plugin import integer, kernel, uniform
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined, whole
from scphylo_core.numerics.rng import shuffle
from scphylo_siclonefit.model.evidence import leaf_log_likelihood
from scphylo_siclonefit.model.messages import condition_on_leaves
from scphylo_siclonefit.model.placement import draw_leaf_genotype, hang_leaf, new_leaf_odds
from scphylo_siclonefit.model.state import (
    NONE,
    Attachment,
    Clones,
    Likelihoods,
    Rates,
    Workspace,
    detach,
    doublet_genotype,
    free_node,
    list_leaves,
)

# While a split allocates cells, the new clone is taken to differ from its home at this share of the sites.
_DIFFERING_SHARE = 0.1
# Bounds that keep a product over many sites finite, and that never rule a genotype out for good.
_LEAST_ODDS = 1e-99
_MOST_ODDS = 1e99
_LEAST_BELIEF = 1e-12


class _Split(NamedTuple):
    """A `home` clone, the `leaf` that splits off it, and the `members` of both, in the order that they are dealt out.

    A member is one side of a cell, numbered as twice the cell plus the side. The first stays at home, and the second
    founds the leaf.
    """

    home: int
    leaf: int
    members: Ints


@kernel
def splits_and_merges(
    clones: Clones, likelihoods: Likelihoods, rates: Rates, work: Workspace, n_tries: int, stream: Ints
) -> None:
    """Propose to move some cells of a random clone to a new one, or all cells of a random clone to another."""
    size = clones.size
    n_cells = len(clones.assignments)
    leaves = np.empty(len(size), np.int64)
    home_probability = np.empty(len(size))
    room_for_members = np.empty(2 * n_cells, np.int64)
    for _ in range(n_tries):
        n_leaves = list_leaves(size, leaves)
        is_split = uniform(stream) < 0.5
        chosen = leaves[integer(stream, n_leaves)]

        # Either way, the cells end up in two clones, with the leaf off the tree.
        if is_split:
            home = chosen
            leaf = free_node(clones.parent, whole(0), len(size))
            if size[home] == 1 or leaf == NONE:
                continue
            n_members = _list_members(clones.assignments, home, room_for_members, whole(0))
            split = _Split(home, leaf, room_for_members[:n_members])
            shuffle(stream, split.members)
            log_allocation = _allocate(clones, likelihoods, split, is_split, work.scratch, stream)
            place = Attachment(whole(NONE), 0.0, 0.0)
        else:
            if n_leaves == 1:
                continue
            leaf = chosen
            _weigh_homes(clones, leaf, home_probability)
            home = _draw_home(home_probability, stream)
            split = _Split(home, leaf, _order_for_merge(clones, home, leaf, room_for_members, stream))
            log_allocation = 0.0
            place = detach(clones.parent, clones.length, leaf)

        # The prior of the partition, and the likelihood of the leaf's cells there against that at home.
        n_home = size[home]
        n_leaf = size[leaf]
        log_ratio = math.lgamma(n_home) + math.lgamma(n_leaf) - math.lgamma(n_home + n_leaf) - log_allocation
        leaf_log_likelihood(clones, likelihoods, leaf, whole(0), n_cells, work.subtree)
        for site in range(clones.genotype.shape[1]):
            log_ratio -= work.subtree[clones.genotype[home, site], site]
        n_nodes = condition_on_leaves(clones, rates, work)
        place, leaf_odds = new_leaf_odds(clones, rates, work, n_nodes, place, stream)

        if is_split:
            draw_leaf_genotype(clones, rates, work, leaf, place, stream)
            _weigh_homes(clones, leaf, home_probability)
        n_clones_if_merged = n_leaves if is_split else n_leaves - 1
        log_ratio += leaf_odds + _log_choice_odds(home_probability[home], n_clones_if_merged, n_home, n_leaf)

        threshold = np.log(uniform(stream))
        # Retracing the allocation can only speak against a merge, so most merges are refused without it.
        if not is_split and threshold < -log_ratio:
            log_ratio -= _allocate(clones, likelihoods, split, is_split, work.scratch, stream)
        is_accepted = threshold < (log_ratio if is_split else -log_ratio)
        leaf_remains = is_accepted if is_split else not is_accepted
        if leaf_remains:
            hang_leaf(clones, leaf, place)
        else:
            _send_home(clones, split)


@inlined
def _cell_and_side(member: int) -> tuple[int, int]:
    """The cell and the side that a member's number stands for."""
    return member >> 1, member & 1


@kernel
def _list_members(assignments: Ints, leaf: int, members: Ints, n_listed: int) -> int:
    """Append the members of `leaf` to the `n_listed` that `members` holds, and return the new number."""
    for member in range(2 * len(assignments)):
        cell, side = _cell_and_side(member)
        if assignments[cell, side] == leaf:
            members[n_listed] = member
            n_listed += 1
    return n_listed


@inlined
def _order_for_merge(clones: Clones, home: int, leaf: int, room: Ints, stream: Ints) -> Ints:
    """The members of both clones, in a random order in which a split could have dealt them out."""
    n_home = _list_members(clones.assignments, home, room, whole(0))
    n_members = _list_members(clones.assignments, leaf, room, n_home)
    members = room[:n_members]
    stays = integer(stream, n_home)
    founds = n_home + integer(stream, n_members - n_home)
    members[0], members[stays] = members[stays], members[0]
    members[1], members[founds] = members[founds], members[1]
    shuffle(stream, members[2:])
    return members


@kernel
def _allocate(
    clones: Clones, likelihoods: Likelihoods, split: _Split, is_split: bool, belief: Floats, stream: Ints
) -> float:
    """Deal the members to the home or the leaf one by one, or for a merge retrace that. Returns its log probability.

    `belief` (genotypes by sites) is overwritten. It is the probability of the leaf's genotype, which is learnt from
    the members that have joined the leaf so far.
    """
    home, leaf, members = split
    assignments = clones.assignments
    genotype = clones.genotype
    codes = likelihoods.codes
    likelihood = likelihoods.by_code
    n_states, n_sites = belief.shape
    for state in range(n_states):
        for site in range(n_sites):
            is_as_home = genotype[home, site] == state
            belief[state, site] = 1 - _DIFFERING_SHARE if is_as_home else _DIFFERING_SHARE / (n_states - 1)

    n_moved = 0
    log_probability = 0.0
    for turn in range(1, len(members)):
        cell, side = _cell_and_side(members[turn])
        other_leaf = whole(assignments[cell, 1 - side])
        is_singlet = other_leaf == NONE
        # A split and its retracing must see the same, so a doublet's other side counts as at home in both.
        if is_singlet or other_leaf == leaf:
            other_leaf = home

        # The founder has no choice. Each later member goes by the sizes so far, and by its fit to either clone.
        joins_leaf = True
        if turn > 1:
            odds = n_moved / (turn - n_moved)
            for site in range(n_sites):
                code = codes[cell, site]
                other_genotype = genotype[other_leaf, site]
                at_leaf = 0.0
                for state in range(n_states):
                    apparent = state if is_singlet else doublet_genotype(state, other_genotype)
                    at_leaf += belief[state, site] * likelihood[code, apparent]
                at_home = likelihood[code, doublet_genotype(genotype[home, site], other_genotype)]
                odds = min(max(odds * at_leaf / at_home, _LEAST_ODDS), _MOST_ODDS)
            joins_leaf = uniform(stream) * (1 + odds) < odds if is_split else assignments[cell, side] == leaf
            log_probability += np.log((odds if joins_leaf else 1.0) / (1 + odds))
        if not joins_leaf:
            continue

        n_moved += 1
        assignments[cell, side] = leaf
        # Bayes' rule, with the new member's entries.
        for site in range(n_sites):
            total = 0.0
            for state in range(n_states):
                apparent = state if is_singlet else doublet_genotype(state, genotype[other_leaf, site])
                belief[state, site] *= likelihood[codes[cell, site], apparent]
                total += belief[state, site]
            for state in range(n_states):
                belief[state, site] = belief[state, site] / total + _LEAST_BELIEF

    clones.size[home] = len(members) - n_moved
    clones.size[leaf] = n_moved
    return log_probability


@inlined
def _send_home(clones: Clones, split: _Split) -> None:
    """Put all members in the home clone, which leaves the leaf empty."""
    assignments = clones.assignments
    for member in split.members:
        cell, side = _cell_and_side(member)
        assignments[cell, side] = split.home
    clones.size[split.home] = len(split.members)
    clones.size[split.leaf] = 0


@kernel
def _weigh_homes(clones: Clones, leaf: int, probability: Floats) -> None:
    """Fill in the probability that a merge of `leaf` goes into each other clone: higher, the more alike they are."""
    total = 0.0
    for home in range(len(clones.size)):
        probability[home] = 0.0
        if home != leaf and clones.size[home] > 0:
            # One more than the Hamming distance, so that equal genotypes have a finite weight.
            distance = 1.0
            for site in range(clones.genotype.shape[1]):
                distance += clones.genotype[home, site] != clones.genotype[leaf, site]
            probability[home] = 1 / (distance * distance)
            total += probability[home]
    for home in range(len(clones.size)):
        probability[home] /= total


@inlined
def _draw_home(probability: Floats, stream: Ints) -> int:
    """Draw a clone by its `probability`. Whatever rounding leaves over goes to the last that is possible."""
    remaining = uniform(stream)
    home = whole(NONE)
    for candidate in range(len(probability)):
        if remaining > 0 and probability[candidate] > 0:
            home = candidate
        remaining -= probability[candidate]
    return home


@inlined
def _log_choice_odds(home_probability: float, n_clones_if_merged: int, n_home: int, n_leaf: int) -> float:
    """The log odds of choosing this merge against choosing this split, each with these first two members."""
    n_members = n_home + n_leaf
    merge_probability = home_probability / ((n_clones_if_merged + 1.0) * n_home * n_leaf)
    n_possible_splits = n_clones_if_merged * n_members * (n_members - 1.0)
    return np.log(merge_probability * n_possible_splits)
