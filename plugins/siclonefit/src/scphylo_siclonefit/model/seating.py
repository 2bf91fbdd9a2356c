"""Moving cells between the clones that exist, as singlets or as doublets."""

import numpy as np

from scphylo_core.arrays import Floats, Ints
from scphylo_core.jit import flag, inlined, kernel, summing, whole
from scphylo_core.rng import categorical, uniform
from scphylo_siclonefit.model.state import NONE, Clones, Data, Rates, list_leaves, seat

# The ways to seat a cell, as pairs of leaves; their log weights; and the leaves.
Menu = tuple[Ints, Floats, Ints]


@kernel
def new_menu(clones: Clones, rates: Rates) -> Menu:
    """Room for the ways to seat one cell."""
    room = len(clones.size)
    n_ways = room + 2 + (room * (room + 1) // 2 if rates.doublet_rate > 0 else 0)
    return np.empty((n_ways, 2), np.int64), np.empty(n_ways), np.empty(room, np.int64)


@summing
def _add_fits(genotype: Ints, ratios: Floats, cell: int, ways: Ints, weights: Floats, n_ways: int) -> None:
    """Add the cell's log-likelihood to the weight of each way."""
    for way in range(n_ways):
        first, total = np.uint32(ways[way, 0]), np.float32(0)
        second = first if ways[way, 1] < 0 else np.uint32(ways[way, 1])
        for i in range(genotype.shape[1]):
            total += ratios[0, cell, i] * np.float32((genotype[first, i] | genotype[second, i]) > 0)
        if len(ratios) > 1:
            for i in range(genotype.shape[1]):
                is_homozygous = (genotype[first, i] & genotype[second, i]) == 2
                total += (ratios[1, cell, i] - ratios[0, cell, i]) * np.float32(is_homozygous)
        weights[way] += total


@inlined
def weigh_ways(clones: Clones, data: Data, rates: Rates, cell: int, partner: int, is_free: bool, menu: Menu) -> int:
    """List and weigh the ways to seat a cell that has left its seats, and count them.

    With a `partner` that is not `is_free`, the cell still sits there, and only its other half is seated.
    With a free one, the cell is all that holds that clone, so only the ways that include it count.
    """
    ways, weights, leaves = menu
    size, n_leaves, n_ways, n_seated = clones.size, list_leaves(clones.size, leaves), 0, 0
    for k in range(n_leaves):
        n_seated += size[leaves[k]]
    single, double = 1 - rates.doublet_rate, rates.doublet_rate / (n_seated + 1 + rates.concentration)
    if partner >= 0 and is_free:
        ways[0, 0], ways[0, 1], weights[0] = partner, NONE, np.log(single)
        ways[1, 0], ways[1, 1], weights[1] = partner, partner, np.log(double)
        n_ways = 2
    for k in range(n_leaves):
        leaf = leaves[k]
        share = single if partner < 0 else 2 * double if is_free else 1.0
        ways[n_ways, 0], ways[n_ways, 1], weights[n_ways] = leaf, partner, np.log(share * size[leaf])
        n_ways += 1
    if partner < 0 and double > 0:
        alone, both = np.log(single), np.log(2 * double)
        for k in range(n_leaves):
            for other in range(k + 1):
                ways[n_ways, 0], ways[n_ways, 1] = leaves[k], leaves[other]
                weights[n_ways] = both + weights[k] + weights[other] - 2 * alone
                n_ways += 1
            weights[n_ways - 1] = np.log(double * size[leaves[k]] * (size[leaves[k]] + 1))
    _add_fits(clones.genotype, data.ratios, cell, ways, weights, n_ways)
    return n_ways


@inlined
def take_way(clones: Clones, cell: int, menu: Menu, n_ways: int, stream: Ints) -> None:
    """Seat the cell by the weights. The two halves of a doublet have no order, so they get a random one."""
    way = categorical(stream, menu[1], n_ways)
    first, second = menu[0][way, 0], menu[0][way, 1]
    if second >= 0 and uniform(stream) < 0.5:
        first, second = second, first
    seat(clones.size, clones.seats, cell, first, second)


@kernel
def move_cells(clones: Clones, data: Data, rates: Rates, stream: Ints) -> None:
    """Draw each cell's seats given the rest, among the ways that leave no clone empty."""
    menu, size, seats, nobody = new_menu(clones, rates), clones.size, clones.seats, whole(NONE)
    for cell in range(len(seats)):
        first, second = whole(seats[cell, 0]), whole(seats[cell, 1])
        seat(size, seats, cell, nobody, nobody)
        holds_first, holds_second = size[first] == 0, second >= 0 and second != first and size[second] == 0
        if holds_first and (holds_second or rates.doublet_rate == 0):
            seat(size, seats, cell, first, second)
        else:
            held = first if holds_first else second if holds_second else nobody
            take_way(clones, cell, menu, weigh_ways(clones, data, rates, cell, held, flag(True), menu), stream)
