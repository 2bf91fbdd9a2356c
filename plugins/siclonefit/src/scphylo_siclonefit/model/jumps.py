"""The moves that change the number of clones: births and deaths, splits and merges.

Each hangs one leaf on the tree, or takes one off. That leaf's genotype is summed out, and the others' are kept.
"""

import math

import numpy as np

from scphylo.plugin import integer, kernel, log_add, uniform
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import flag, whole
from scphylo_core.numerics.rng import shuffle
from scphylo_siclonefit.model.assignment import draw_candidate, new_candidates, weigh_candidates
from scphylo_siclonefit.model.evidence import exponentiate, gather
from scphylo_siclonefit.model.messages import carry, condition, draw_states, log_importance, propose_place
from scphylo_siclonefit.model.state import (
    NONE,
    Attachment,
    Clones,
    Data,
    Rates,
    Workspace,
    assign,
    attach,
    combined,
    detach,
    free_node,
    list_leaves,
)

# While a split allocates cells, the new clone is taken to differ from the old one at this share of sites.
_DIFFERING = 0.1


@kernel
def leaf_odds(
    clones: Clones, rates: Rates, work: Workspace, n_nodes: int, place: Attachment, stream: Ints
) -> tuple[Attachment, float]:
    """The part of a log acceptance ratio that comes from a new leaf with the log-likelihood `work.evidence`.

    The tree lacks the leaf, and its messages are current. A place with the edge NONE is drawn here.
    """
    scale = exponentiate(work.evidence)
    length = place.length if place.edge >= 0 else -np.log(uniform(stream)) / rates.length_rate
    proposed = propose_place(clones, rates, work, n_nodes, length, stream)
    place = place if place.edge >= 0 else proposed
    prior = rates.concentration * rates.length_rate / (n_nodes - 1)
    return place, scale + np.log(prior) + log_importance(clones, rates, work, place)


@kernel
def _draw_genotype(clones: Clones, rates: Rates, work: Workspace, leaf: int, place: Attachment, stream: Ints) -> None:
    carry(rates, place.length, flag(False), work.matrix, work.joint, work.spare)
    draw_states(work.spare, work.evidence, clones.genotype[leaf], stream)


@kernel
def _hang(clones: Clones, leaf: int, place: Attachment) -> None:
    joint = free_node(clones.parent, len(clones.size), len(clones.parent) - 1)
    attach(clones.parent, clones.length, leaf, joint, place)


@kernel
def _log_total(weights: Floats, n: int) -> float:
    total = -np.inf
    for i in range(n):
        total = log_add(total, weights[i])
    return total


@kernel
def births_and_deaths(clones: Clones, data: Data, rates: Rates, work: Workspace, n_tries: int, stream: Ints) -> None:
    """Propose a clone of its own for a random cell, or for one half of a doublet; or the end of such a clone."""
    size = clones.size
    assignments = clones.assignments
    candidates = new_candidates(clones, rates)
    n_cells = len(assignments)
    nobody = whole(NONE)
    n_nodes = whole(0)
    for _ in range(n_tries):
        n_leaves = list_leaves(size, candidates.leaves)
        is_birth = uniform(stream) < 0.5
        if is_birth:
            cell = integer(stream, n_cells)
            leaf = free_node(clones.parent, whole(0), len(size))
            is_half = rates.doublet_rate > 0 and uniform(stream) < 0.5
            side = integer(stream, 2) if is_half else 0
            if leaf < 0 or (is_half and assignments[cell, 1] < 0):
                continue
        else:
            cell = whole(0)
            leaf = candidates.leaves[integer(stream, n_leaves)]
            if size[leaf] > 1 or n_leaves == 1:
                continue
            while assignments[cell, 0] != leaf and assignments[cell, 1] != leaf:
                cell += 1
            is_half = assignments[cell, 1] >= 0
            side = int(assignments[cell, 1] == leaf)
        first = whole(assignments[cell, 0])
        second = whole(assignments[cell, 1])
        partner = whole(assignments[cell, 1 - side]) if is_half else nobody
        assign(size, assignments, cell, partner, nobody)
        n_others = n_leaves if is_birth else n_leaves - 1
        if list_leaves(size, candidates.leaves) < n_others:
            assign(size, assignments, cell, first, second)
            continue
        n_candidates = weigh_candidates(clones, data, rates, cell, partner, flag(False), candidates)
        # The chance of choosing this death, over that of choosing this birth.
        choice = n_cells / (n_others + 1) * (1 if rates.doublet_rate == 0 else 4 if is_half else 2)
        log_ratio = np.log(choice * (1 if is_half else 1 - rates.doublet_rate)) - _log_total(
            candidates.log_weights, n_candidates
        )

        assign(size, assignments, cell, partner if side else leaf, leaf if side else partner)
        gather(clones, data, leaf, cell, cell + 1, work.evidence)
        place = Attachment(nobody, 0.0, 0.0) if is_birth else detach(clones.parent, clones.length, leaf)
        if n_nodes == 0 or not is_birth:
            n_nodes = condition(clones, rates, work)
        place, odds = leaf_odds(clones, rates, work, n_nodes, place, stream)
        if (np.log(uniform(stream)) < (log_ratio + odds) * (1 if is_birth else -1)) == is_birth:
            if is_birth:
                _draw_genotype(clones, rates, work, leaf, place, stream)
            _hang(clones, leaf, place)
            n_nodes = whole(0)
        elif is_birth:
            assign(size, assignments, cell, first, second)
        else:
            draw_candidate(clones, cell, candidates, n_candidates, stream)


@kernel
def _allocate(
    clones: Clones, data: Data, work: Workspace, members: Ints, home: int, leaf: int, is_split: bool, stream: Ints
) -> float:
    """Assign `members` to `home` or `leaf` one by one, or retrace that. Returns its log chance.

    A member is twice its cell, plus its side. The first stays at home and the second founds the leaf, whose
    genotype is learnt from those that join it.
    """
    assignments = clones.assignments
    genotype = clones.genotype
    codes = data.codes
    chance = data.chance
    belief = work.spare
    n_states, n_sites = belief.shape
    for state in range(n_states):
        for i in range(n_sites):
            belief[state, i] = 1 - _DIFFERING if genotype[home, i] == state else _DIFFERING / (n_states - 1)
    n_moved = 0
    total = 0.0
    for turn in range(1, len(members)):
        cell = members[turn] >> 1
        side = members[turn] & 1
        other = whole(assignments[cell, 1 - side])
        is_single = other < 0
        other = home if other < 0 or other == leaf else other
        moves = True
        if turn > 1:
            odds = n_moved / (turn - n_moved)
            for i in range(n_sites):
                code = codes[cell, i]
                mean = 0.0
                for state in range(n_states):
                    mean += belief[state, i] * chance[code, state if is_single else combined(state, genotype[other, i])]
                odds = min(
                    max(odds * mean / chance[code, combined(genotype[home, i], genotype[other, i])], 1e-99), 1e99
                )
            moves = uniform(stream) * (1 + odds) < odds if is_split else assignments[cell, side] == leaf
            total += np.log((odds if moves else 1.0) / (1 + odds))
        if moves:
            n_moved += 1
            assignments[cell, side] = leaf
            for i in range(n_sites):
                mean = 0.0
                for state in range(n_states):
                    belief[state, i] *= chance[
                        codes[cell, i], state if is_single else combined(state, genotype[other, i])
                    ]
                    mean += belief[state, i]
                for state in range(n_states):
                    belief[state, i] = belief[state, i] / mean + 1e-12
    clones.size[home] = len(members) - n_moved
    clones.size[leaf] = n_moved
    return total


@kernel
def _weigh_homes(clones: Clones, leaf: int, weights: Floats) -> None:
    """The chance that a merge of `leaf` goes into each other clone: higher, the more alike they are."""
    total = 0.0
    for home in range(len(clones.size)):
        weights[home] = 0.0
        if home != leaf and clones.size[home] > 0:
            distance = 1.0
            for i in range(clones.genotype.shape[1]):
                distance += clones.genotype[home, i] != clones.genotype[leaf, i]
            weights[home] = 1 / (distance * distance)
            total += weights[home]
    for home in range(len(clones.size)):
        weights[home] /= total


@kernel
def _list_members(assignments: Ints, leaf: int, members: Ints, count: int) -> int:
    for member in range(2 * len(assignments)):
        if assignments[member >> 1, member & 1] == leaf:
            members[count] = member
            count += 1
    return count


@kernel
def splits_and_merges(clones: Clones, data: Data, rates: Rates, work: Workspace, n_tries: int, stream: Ints) -> None:
    """Propose to move some cells of a random clone to a new one, or all cells of a random clone to another."""
    size = clones.size
    assignments = clones.assignments
    zero = whole(0)
    leaves = np.empty(len(size), np.int64)
    homes = np.empty(len(size))
    everyone = np.empty(2 * len(assignments), np.int64)
    for _ in range(n_tries):
        n_leaves = list_leaves(size, leaves)
        is_split = uniform(stream) < 0.5
        home = leaf = leaves[integer(stream, n_leaves)]
        if is_split:
            leaf = free_node(clones.parent, zero, len(size))
            if size[home] == 1 or leaf < 0:
                continue
            members = everyone[: _list_members(assignments, home, everyone, zero)]
            shuffle(stream, members)
            log_allocation = _allocate(clones, data, work, members, home, leaf, is_split, stream)
            place = Attachment(whole(NONE), 0.0, 0.0)
        else:
            if n_leaves == 1:
                continue
            _weigh_homes(clones, leaf, homes)
            left = uniform(stream)
            for candidate in range(len(size)):
                home = candidate if left > 0 and homes[candidate] > 0 else home
                left -= homes[candidate]
            members = everyone[
                : _list_members(assignments, leaf, everyone, _list_members(assignments, home, everyone, zero))
            ]
            stays = integer(stream, size[home])
            founds = size[home] + integer(stream, size[leaf])
            members[0], members[stays] = members[stays], members[0]
            members[1], members[founds] = members[founds], members[1]
            shuffle(stream, members[2:])
            log_allocation = 0.0
            place = detach(clones.parent, clones.length, leaf)

        gather(clones, data, leaf, zero, len(assignments), work.evidence)
        n_all = len(members)
        n_home = size[home]
        n_leaf = size[leaf]
        log_ratio = math.lgamma(n_home) + math.lgamma(n_leaf) - math.lgamma(n_all) - log_allocation
        for i in range(work.evidence.shape[1]):
            log_ratio -= work.evidence[clones.genotype[home, i], i]
        place, odds = leaf_odds(clones, rates, work, condition(clones, rates, work), place, stream)
        if is_split:
            _draw_genotype(clones, rates, work, leaf, place, stream)
            _weigh_homes(clones, leaf, homes)
        n_merged = n_leaves if is_split else n_leaves - 1
        # The chance of choosing this merge and its first two members, over that of choosing this split and them.
        choice = homes[home] / ((n_merged + 1.0) * n_home * n_leaf) * (n_merged * n_all * (n_all - 1.0))
        log_ratio += odds + np.log(choice)
        threshold = np.log(uniform(stream))
        # Retracing the allocation can only speak against a merge, so most merges are refused without it.
        if not is_split and threshold < -log_ratio:
            log_ratio -= _allocate(clones, data, work, members, home, leaf, is_split, stream)
        if (threshold < (log_ratio if is_split else -log_ratio)) == is_split:
            _hang(clones, leaf, place)
        else:
            for member in members:
                assignments[member >> 1, member & 1] = home
            size[home] = n_all
            size[leaf] = 0
