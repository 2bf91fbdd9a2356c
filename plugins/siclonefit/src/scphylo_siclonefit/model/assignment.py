"""Moving cells between the clones that exist, as singlets or as doublets, by Gibbs sampling.

Under the Chinese restaurant process, each side of a cell joins a clone in proportion to that clone's size.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import categorical, kernel, uniform
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined, summing, whole
from scphylo_siclonefit.model.state import (
    FIRST,
    HOMOZYGOUS,
    NONE,
    SECOND,
    Clones,
    Likelihoods,
    Rates,
    assign,
    list_leaves,
)


class Candidates(NamedTuple):
    """Room for the assignments that are open to one cell.

    Attributes
    ----------
    pairs
        Candidates by 2: the leaf of each side, as in `Clones.assignments`.
    log_weights
        The log of each candidate's prior weight, to which :func:`add_log_likelihoods` adds the cell's fit.
    leaves
        Room to list the leaves that hold a cell.
    """

    pairs: Ints
    log_weights: Floats
    leaves: Ints


@kernel
def new_candidates(clones: Clones, rates: Rates) -> Candidates:
    """Empty Candidates with room for any one cell."""
    room = len(clones.size)
    # A cell that alone holds a clone has two candidates within it, beside one with each other clone.
    n_candidates = room + 2
    if rates.doublet_rate > 0:
        n_candidates += room * (room + 1) // 2
    return Candidates(np.empty((n_candidates, 2), np.int64), np.empty(n_candidates), np.empty(room, np.int64))


@inlined
def _doublet_weight(size: Ints, doublet_rate: float, concentration: float) -> float:
    """The prior weight of being a doublet, for each cell in the clone of the second side."""
    n_assigned = 0
    for leaf in range(len(size)):
        n_assigned += size[leaf]
    return doublet_rate / (n_assigned + 1 + concentration)


@inlined
def list_all_assignments(size: Ints, rates: Rates, candidates: Candidates) -> int:
    """List every clone and pair of clones for a cell that is in none, with their priors. Returns their number."""
    pairs, log_weights, leaves = candidates
    n_leaves = list_leaves(size, leaves)
    singlet_weight = 1 - rates.doublet_rate
    for rank in range(n_leaves):
        pairs[rank, FIRST] = leaves[rank]
        pairs[rank, SECOND] = NONE
        log_weights[rank] = np.log(singlet_weight * size[leaves[rank]])

    n_candidates = n_leaves
    if rates.doublet_rate > 0:
        doublet_weight = _doublet_weight(size, rates.doublet_rate, rates.concentration)
        log_singlet = np.log(singlet_weight)
        # Two different clones can come in either order.
        log_mixed = np.log(2 * doublet_weight)
        for rank in range(n_leaves):
            leaf = leaves[rank]
            for other in range(rank):
                pairs[n_candidates, FIRST] = leaf
                pairs[n_candidates, SECOND] = leaves[other]
                # The singlets' weights hold the logs of the two sizes already.
                log_weights[n_candidates] = log_mixed + log_weights[rank] + log_weights[other] - 2 * log_singlet
                n_candidates += 1
            pairs[n_candidates, FIRST] = leaf
            pairs[n_candidates, SECOND] = leaf
            log_weights[n_candidates] = np.log(doublet_weight * size[leaf] * (size[leaf] + 1))
            n_candidates += 1
    return n_candidates


@inlined
def list_other_sides(size: Ints, partner: int, candidates: Candidates) -> int:
    """List every clone for one side of a doublet whose other side stays in `partner`. Returns their number."""
    pairs, log_weights, leaves = candidates
    n_leaves = list_leaves(size, leaves)
    for rank in range(n_leaves):
        pairs[rank, FIRST] = leaves[rank]
        pairs[rank, SECOND] = partner
        log_weights[rank] = np.log(size[leaves[rank]])
    return n_leaves


@inlined
def _list_assignments_with(size: Ints, rates: Rates, emptied: int, candidates: Candidates) -> int:
    """List the assignments that put a cell back in the leaf that taking it out has `emptied`. Returns their number."""
    pairs, log_weights, leaves = candidates
    doublet_weight = _doublet_weight(size, rates.doublet_rate, rates.concentration)
    # The cell may be a singlet there, or have both sides there.
    pairs[0, FIRST] = emptied
    pairs[0, SECOND] = NONE
    log_weights[0] = np.log(1 - rates.doublet_rate)
    pairs[1, FIRST] = emptied
    pairs[1, SECOND] = emptied
    log_weights[1] = np.log(doublet_weight)

    n_candidates = 2
    for rank in range(list_leaves(size, leaves)):
        pairs[n_candidates, FIRST] = leaves[rank]
        pairs[n_candidates, SECOND] = emptied
        log_weights[n_candidates] = np.log(2 * doublet_weight * size[leaves[rank]])
        n_candidates += 1
    return n_candidates


@summing
def add_log_likelihoods(
    genotype: Ints, log_ratios: Floats, cell: int, pairs: Ints, log_weights: Floats, n_candidates: int
) -> None:
    """Add to the log weight of each candidate the cell's log-likelihood there, less that of an unmutated cell."""
    is_ternary = len(log_ratios) > 1
    # This is the sampler's hottest loop. Unsigned indices and sums without branches let it vectorise.
    for candidate in range(n_candidates):
        first = np.uint32(pairs[candidate, FIRST])
        second = first if pairs[candidate, SECOND] < 0 else np.uint32(pairs[candidate, SECOND])
        total = np.float32(0)
        for site in range(genotype.shape[1]):
            is_mutated = (genotype[first, site] | genotype[second, site]) > 0
            total += log_ratios[0, cell, site] * np.float32(is_mutated)
        if is_ternary:
            for site in range(genotype.shape[1]):
                is_homozygous = (genotype[first, site] & genotype[second, site]) == HOMOZYGOUS
                gain_over_heterozygous = log_ratios[1, cell, site] - log_ratios[0, cell, site]
                total += gain_over_heterozygous * np.float32(is_homozygous)
        log_weights[candidate] += total


@inlined
def draw_candidate(clones: Clones, cell: int, candidates: Candidates, n_candidates: int, stream: Ints) -> None:
    """Assign the cell by the weights. The two sides of a doublet have no order, so they get a random one."""
    candidate = categorical(stream, candidates.log_weights, n_candidates)
    first = candidates.pairs[candidate, FIRST]
    second = candidates.pairs[candidate, SECOND]
    if second >= 0 and uniform(stream) < 0.5:
        first, second = second, first
    assign(clones.size, clones.assignments, cell, first, second)


@kernel
def move_cells(clones: Clones, likelihoods: Likelihoods, rates: Rates, stream: Ints) -> None:
    """Draw each cell's clones given the rest, among the assignments that leave no clone empty."""
    candidates = new_candidates(clones, rates)
    size = clones.size
    assignments = clones.assignments
    log_ratios = likelihoods.log_ratios
    no_leaf = whole(NONE)
    for cell in range(len(assignments)):
        first = whole(assignments[cell, FIRST])
        second = whole(assignments[cell, SECOND])
        assign(size, assignments, cell, no_leaf, no_leaf)
        empties_first = size[first] == 0
        empties_second = second >= 0 and second != first and size[second] == 0

        has_no_choice = empties_first and (empties_second or rates.doublet_rate == 0)
        if has_no_choice:
            assign(size, assignments, cell, first, second)
            continue
        if empties_first or empties_second:
            emptied = first if empties_first else second
            n_candidates = _list_assignments_with(size, rates, emptied, candidates)
        else:
            n_candidates = list_all_assignments(size, rates, candidates)
        add_log_likelihoods(clones.genotype, log_ratios, cell, candidates.pairs, candidates.log_weights, n_candidates)
        draw_candidate(clones, cell, candidates, n_candidates, stream)
