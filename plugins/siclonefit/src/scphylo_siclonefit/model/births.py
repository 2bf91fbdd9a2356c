"""Births and deaths: reversible jumps that give one cell a clone of its own, or end such a clone.

The genotype of that clone is summed out, and the others' are kept. A death is the reverse of a birth, so both work
out the acceptance ratio of the birth, and a death takes its inverse.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import integer, kernel, log_add, uniform
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import whole
from scphylo_siclonefit.model.assignment import (
    add_log_likelihoods,
    draw_candidate,
    list_all_assignments,
    list_other_sides,
    new_candidates,
)
from scphylo_siclonefit.model.evidence import leaf_log_likelihood
from scphylo_siclonefit.model.messages import condition_on_leaves
from scphylo_siclonefit.model.placement import draw_leaf_genotype, hang_leaf, new_leaf_odds
from scphylo_siclonefit.model.state import (
    FIRST,
    NONE,
    SECOND,
    Attachment,
    Clones,
    Likelihoods,
    Rates,
    Workspace,
    assign,
    detach,
    free_node,
    list_leaves,
)

# In place of the number of nodes, when the messages are not those of the present tree.
_STALE = 0


class _Founder(NamedTuple):
    """The only member of a clone that is born or dies.

    Attributes
    ----------
    leaf
        The clone; NONE if the move is not possible.
    cell, side
        The member. A singlet has only the side FIRST.
    is_half
        Whether the member is one side of a doublet, whose other side stays where it is.
    """

    leaf: int
    cell: int
    side: int
    is_half: bool


@kernel
def births_and_deaths(
    clones: Clones, likelihoods: Likelihoods, rates: Rates, work: Workspace, n_tries: int, stream: Ints
) -> None:
    """Propose a clone of its own for a random cell, or for one side of a doublet; or the end of such a clone."""
    size = clones.size
    assignments = clones.assignments
    candidates = new_candidates(clones, rates)
    pairs, log_weights, leaves = candidates
    no_leaf = whole(NONE)
    n_nodes = whole(_STALE)
    for _ in range(n_tries):
        n_leaves = list_leaves(size, leaves)
        is_birth = uniform(stream) < 0.5
        if is_birth:
            leaf, cell, side, is_half = _choose_birth(clones, rates.doublet_rate > 0, stream)
        else:
            leaf, cell, side, is_half = _choose_death(clones, leaves[integer(stream, n_leaves)], n_leaves)
        if leaf == NONE:
            continue

        # Take the founder out. No other clone may be left empty by that.
        old_first = whole(assignments[cell, FIRST])
        old_second = whole(assignments[cell, SECOND])
        partner = whole(assignments[cell, 1 - side]) if is_half else no_leaf
        assign(size, assignments, cell, partner, no_leaf)
        n_other_clones = n_leaves if is_birth else n_leaves - 1
        if list_leaves(size, leaves) < n_other_clones:
            assign(size, assignments, cell, old_first, old_second)
            continue

        # Weigh all that the founder could join instead of having its own clone.
        if is_half:
            n_candidates = list_other_sides(size, partner, candidates)
        else:
            n_candidates = list_all_assignments(size, rates, candidates)
        add_log_likelihoods(clones.genotype, likelihoods.log_ratios, cell, pairs, log_weights, n_candidates)
        log_ratio = _log_founder_odds(len(assignments), n_other_clones, rates.doublet_rate, is_half)
        log_ratio -= _log_sum(log_weights, n_candidates)

        # Weigh its own clone, against the tree without that leaf.
        if side == FIRST:
            assign(size, assignments, cell, leaf, partner)
        else:
            assign(size, assignments, cell, partner, leaf)
        leaf_log_likelihood(clones, likelihoods, leaf, cell, cell + 1, work.subtree)
        place = Attachment(no_leaf, 0.0, 0.0) if is_birth else detach(clones.parent, clones.length, leaf)
        if n_nodes == _STALE or not is_birth:
            n_nodes = condition_on_leaves(clones, rates, work)
        place, leaf_odds = new_leaf_odds(clones, rates, work, n_nodes, place, stream)
        log_ratio += leaf_odds

        is_accepted = np.log(uniform(stream)) < (log_ratio if is_birth else -log_ratio)
        leaf_remains = is_accepted if is_birth else not is_accepted
        if leaf_remains:
            if is_birth:
                draw_leaf_genotype(clones, rates, work, leaf, place, stream)
            hang_leaf(clones, leaf, place)
            n_nodes = whole(_STALE)
        elif is_birth:
            assign(size, assignments, cell, old_first, old_second)
        else:
            draw_candidate(clones, cell, candidates, n_candidates, stream)


@kernel
def _choose_birth(clones: Clones, has_doublets: bool, stream: Ints) -> _Founder:
    """A random cell, or half of the time one side of it if the model has doublets; and a free leaf for it."""
    cell = integer(stream, len(clones.assignments))
    leaf = free_node(clones.parent, whole(0), len(clones.size))
    is_half = has_doublets and uniform(stream) < 0.5
    side = integer(stream, whole(2)) if is_half else FIRST
    is_singlet = clones.assignments[cell, SECOND] < 0
    if is_half and is_singlet:
        leaf = NONE
    return _Founder(leaf, cell, side, is_half)


@kernel
def _choose_death(clones: Clones, leaf: int, n_leaves: int) -> _Founder:
    """The only member of `leaf`. A clone with more members cannot die, and neither can the last one."""
    if clones.size[leaf] > 1 or n_leaves == 1:
        return _Founder(whole(NONE), whole(0), whole(FIRST), False)
    assignments = clones.assignments
    cell = 0
    while assignments[cell, FIRST] != leaf and assignments[cell, SECOND] != leaf:
        cell += 1
    side = SECOND if assignments[cell, SECOND] == leaf else FIRST
    return _Founder(leaf, cell, side, assignments[cell, SECOND] >= 0)


@kernel
def _log_founder_odds(n_cells: int, n_other_clones: int, doublet_rate: float, is_half: bool) -> float:
    """The log odds of choosing this death against this birth. For a whole cell they include its prior as a singlet."""
    odds = n_cells / (n_other_clones + 1)
    if doublet_rate == 0:
        return np.log(odds)
    # A birth also tosses a coin for a whole cell or a half, and for a half another one for the side.
    if is_half:
        return np.log(odds * 4)
    return np.log(odds * 2 * (1 - doublet_rate))


@kernel
def _log_sum(log_weights: Floats, n_weights: int) -> float:
    """The log of the sum of the first `n_weights` weights."""
    total = -np.inf
    for index in range(n_weights):
        total = log_add(total, log_weights[index])
    return total
