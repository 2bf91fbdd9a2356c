"""Moving cells between the clones that exist, as singlets or as doublets."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import categorical, kernel, uniform
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import flag, inlined, summing, whole
from scphylo_siclonefit.model.state import NONE, Clones, Data, Rates, assign, list_leaves


class Candidates(NamedTuple):
    """A cell's possible assignments, as `pairs` of leaves with their `log_weights`; and room to list the `leaves`."""

    pairs: Ints
    log_weights: Floats
    leaves: Ints


@kernel
def new_candidates(clones: Clones, rates: Rates) -> Candidates:
    """Room for the candidates of one cell."""
    room = len(clones.size)
    n_candidates = room + 2 + (room * (room + 1) // 2 if rates.doublet_rate > 0 else 0)
    return Candidates(np.empty((n_candidates, 2), np.int64), np.empty(n_candidates), np.empty(room, np.int64))


@summing
def _add_fits(genotype: Ints, ratios: Floats, cell: int, pairs: Ints, weights: Floats, n_candidates: int) -> None:
    """Add the cell's log-likelihood to the weight of each candidate."""
    for candidate in range(n_candidates):
        first = np.uint32(pairs[candidate, 0])
        total = np.float32(0)
        second = first if pairs[candidate, 1] < 0 else np.uint32(pairs[candidate, 1])
        for i in range(genotype.shape[1]):
            total += ratios[0, cell, i] * np.float32((genotype[first, i] | genotype[second, i]) > 0)
        if len(ratios) > 1:
            for i in range(genotype.shape[1]):
                is_homozygous = (genotype[first, i] & genotype[second, i]) == 2
                total += (ratios[1, cell, i] - ratios[0, cell, i]) * np.float32(is_homozygous)
        weights[candidate] += total


@inlined
def weigh_candidates(
    clones: Clones, data: Data, rates: Rates, cell: int, partner: int, is_free: bool, candidates: Candidates
) -> int:
    """List and weigh the assignments open to a cell that has been taken out of its clones, and count them.

    With a `partner` that is not `is_free`, the cell is still in that clone, and only its other half is assigned.
    With a free one, the cell is all that holds that clone, so only the candidates that include it count.
    """
    pairs, weights, leaves = candidates
    size = clones.size
    n_leaves = list_leaves(clones.size, leaves)
    n_candidates = 0
    n_assigned = 0
    for k in range(n_leaves):
        n_assigned += size[leaves[k]]
    single = 1 - rates.doublet_rate
    double = rates.doublet_rate / (n_assigned + 1 + rates.concentration)
    if partner >= 0 and is_free:
        pairs[0, 0] = partner
        pairs[0, 1] = NONE
        weights[0] = np.log(single)
        pairs[1, 0] = partner
        pairs[1, 1] = partner
        weights[1] = np.log(double)
        n_candidates = 2
    for k in range(n_leaves):
        leaf = leaves[k]
        share = single if partner < 0 else 2 * double if is_free else 1.0
        pairs[n_candidates, 0] = leaf
        pairs[n_candidates, 1] = partner
        weights[n_candidates] = np.log(share * size[leaf])
        n_candidates += 1
    if partner < 0 and double > 0:
        alone = np.log(single)
        both = np.log(2 * double)
        for k in range(n_leaves):
            for other in range(k + 1):
                pairs[n_candidates, 0] = leaves[k]
                pairs[n_candidates, 1] = leaves[other]
                weights[n_candidates] = both + weights[k] + weights[other] - 2 * alone
                n_candidates += 1
            weights[n_candidates - 1] = np.log(double * size[leaves[k]] * (size[leaves[k]] + 1))
    _add_fits(clones.genotype, data.ratios, cell, pairs, weights, n_candidates)
    return n_candidates


@inlined
def draw_candidate(clones: Clones, cell: int, candidates: Candidates, n_candidates: int, stream: Ints) -> None:
    """Assign the cell by the weights. The two halves of a doublet have no order, so they get a random one."""
    candidate = categorical(stream, candidates.log_weights, n_candidates)
    first = candidates.pairs[candidate, 0]
    second = candidates.pairs[candidate, 1]
    if second >= 0 and uniform(stream) < 0.5:
        first, second = second, first
    assign(clones.size, clones.assignments, cell, first, second)


@kernel
def move_cells(clones: Clones, data: Data, rates: Rates, stream: Ints) -> None:
    """Draw each cell's clones given the rest, among those that leave no clone empty."""
    candidates = new_candidates(clones, rates)
    size = clones.size
    assignments = clones.assignments
    nobody = whole(NONE)
    for cell in range(len(assignments)):
        first = whole(assignments[cell, 0])
        second = whole(assignments[cell, 1])
        assign(size, assignments, cell, nobody, nobody)
        holds_first = size[first] == 0
        holds_second = second >= 0 and second != first and size[second] == 0
        if holds_first and (holds_second or rates.doublet_rate == 0):
            assign(size, assignments, cell, first, second)
        else:
            held = first if holds_first else second if holds_second else nobody
            draw_candidate(
                clones,
                cell,
                candidates,
                weigh_candidates(clones, data, rates, cell, held, flag(True), candidates),
                stream,
            )
