"""Moving the tree with the genotypes summed out, and then drawing genotypes and branch lengths."""

import numpy as np

from scphylo.plugin import integer, kernel, uniform
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import flag, inlined, whole
from scphylo_siclonefit.model.evidence import exponentiate, leaf_log_likelihood
from scphylo_siclonefit.model.messages import (
    DOWN,
    carry,
    draw_genotype,
    fill_known,
    fill_transitions,
    pass_both_ways,
    pass_up,
)
from scphylo_siclonefit.model.placement import log_importance, propose_place
from scphylo_siclonefit.model.state import FIRST, SECOND, Clones, Likelihoods, Rates, Workspace, attach, detach

# The first two nodes of the preorder are the root and its only child, which cannot be regrafted.
_N_FIXED_NODES = 2
# Proposals per branch and sweep, which share one count of the changes.
_LENGTH_TRIES = 3
# The width of the window from which the log of a length's multiplier is drawn.
_LENGTH_WINDOW = 3


@kernel
def move_tree(
    clones: Clones, likelihoods: Likelihoods, rates: Rates, work: Workspace, n_tries: int, stream: Ints
) -> None:
    """Regraft `n_tries` subtrees, and draw the genotype of every node.

    Two clones that share a doublet cannot be summed out apart. They keep their genotypes while the tree moves,
    and are then drawn one at a time.
    """
    room = len(clones.size)
    shares_doublet = _find_shared_doublets(clones.assignments, room)
    for leaf in range(room):
        if shares_doublet[leaf]:
            fill_known(clones.genotype[leaf], work.below[leaf])
        elif clones.size[leaf] > 0:
            _fill_from_cells(clones, likelihoods, leaf, work.below[leaf])

    n_nodes = pass_up(clones, rates, work)
    if n_nodes > _N_FIXED_NODES:
        for _ in range(n_tries):
            position = _N_FIXED_NODES + integer(stream, n_nodes - _N_FIXED_NODES)
            _regraft(clones, rates, work, whole(work.order[position]), stream)

    # Draw the genotypes from the root down, each given its parent's and the likelihood of its subtree.
    parent_message = work.at_attachment
    prior = work.scratch
    for position in range(1, n_nodes):
        node = whole(work.order[position])
        fill_known(clones.genotype[clones.parent[node]], parent_message)
        carry(rates, clones.length[node], flag(DOWN), work.transitions, parent_message, prior)
        if node < room and shares_doublet[node]:
            _fill_from_cells(clones, likelihoods, node, work.below[node])
        draw_genotype(prior, work.below[node], clones.genotype[node], stream)


@inlined
def _find_shared_doublets(assignments: Ints, room: int) -> Bools:
    """For each of the `room` leaves, whether it shares a doublet with another leaf."""
    shares_doublet = np.zeros(room, np.bool_)
    for cell in range(len(assignments)):
        first = assignments[cell, FIRST]
        second = assignments[cell, SECOND]
        if second >= 0 and second != first:
            shares_doublet[first] = True
            shares_doublet[second] = True
    return shares_doublet


@inlined
def _fill_from_cells(clones: Clones, likelihoods: Likelihoods, leaf: int, message: Floats) -> None:
    """Fill `message` with the likelihood of all cells at `leaf`, under each genotype."""
    leaf_log_likelihood(clones, likelihoods, leaf, whole(0), len(clones.assignments), message)
    exponentiate(message)


@inlined
def _regraft(clones: Clones, rates: Rates, work: Workspace, node: int, stream: Ints) -> None:
    """Prune the subtree of `node`, and regraft it by a Metropolis-Hastings step. The upward messages stay current."""
    n_states, n_sites = work.subtree.shape
    for state in range(n_states):
        for site in range(n_sites):
            work.subtree[state, site] = work.below[node, state, site]
    junction = whole(clones.parent[node])
    old_place = detach(clones.parent, clones.length, node)

    n_nodes = pass_both_ways(clones, rates, work)
    new_place = propose_place(clones, rates, work, n_nodes, old_place.length, stream)
    log_ratio = log_importance(clones, rates, work, new_place) - log_importance(clones, rates, work, old_place)
    is_accepted = np.log(uniform(stream)) < log_ratio
    attach(clones.parent, clones.length, node, junction, new_place if is_accepted else old_place)
    pass_up(clones, rates, work)


@kernel
def move_lengths(clones: Clones, rates: Rates, work: Workspace, changes: Ints, stream: Ints) -> None:
    """Move each branch length by Metropolis-Hastings steps, given the genotypes at its ends.

    It fills `changes` with the number of sites for each node, genotype above it, and genotype of its own.
    """
    n_states = changes.shape[1]
    for node in range(len(clones.parent)):
        for top in range(n_states):
            for bottom in range(n_states):
                changes[node, top, bottom] = 0
        parent = clones.parent[node]
        if parent < 0:
            continue
        for site in range(clones.genotype.shape[1]):
            changes[node, clones.genotype[parent, site], clones.genotype[node, site]] += 1

        # The first attempt proposes the present length and is always accepted, which gives the density to beat.
        present_density = -np.inf
        for attempt in range(_LENGTH_TRIES + 1):
            length = clones.length[node]
            if attempt > 0:
                length *= np.exp(_LENGTH_WINDOW * (uniform(stream) - 0.5))
            density = _log_branch(rates.exponents, rates.projectors, length, changes[node], work.transitions)
            # The exponential prior, as a density of the log of the length.
            density += np.log(length) - rates.length_rate * length
            if np.log(uniform(stream)) < density - present_density:
                clones.length[node] = length
                present_density = density


@kernel
def log_history(clones: Clones, exponents: Floats, projectors: Floats, changes: Ints, transitions: Floats) -> float:
    """The log probability of the `changes` on all branches. `transitions` is overwritten."""
    total = 0.0
    for node in range(len(clones.parent)):
        if clones.parent[node] >= 0:
            total += _log_branch(exponents, projectors, clones.length[node], changes[node], transitions)
    return total


@kernel
def _log_branch(exponents: Floats, projectors: Floats, length: float, changes: Ints, transitions: Floats) -> float:
    """The log probability of the `changes` (genotypes above by genotypes below) on one branch of `length`."""
    fill_transitions(exponents, projectors, length, transitions)
    total = 0.0
    for top in range(len(transitions)):
        for bottom in range(len(transitions)):
            total += changes[top, bottom] * np.log(transitions[top, bottom])
    return total
