"""Whether a branch explains more than it costs to say which cells are below it.

Any noisy marker can be fitted by a clade of the cells that show it, and gains just what choosing them costs. So a
branch pays only if changes on several chromosomes agree, or if one change is too long for jitter and too common for
false segments.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.tree.recursions import subtree_sums
from scphylo_sitka.refine.profiles import Counts, Profiles, changes
from scphylo_sitka.refine.sites import Sites

# Log units charged for picking a change: less for a new change point or a long level than for one that jitter makes.
_FIRM_COST, _SHAKY_COST = 3.0, 7.0
# A lone change that jitter could make must also gain this share of the cost of choosing from the parent's whole clade.
_LONE_SHARE = 0.6
# A few noisy cells lack some trunk changes by chance. They cut the trunk in two only by this many long events.
_FEW_CELLS, _MANY_EVENTS = 5, 4
# The noisiest cells, up to this share, also lack short events together. They need one of this many times the reach.
_NOISIEST, _PLAIN = 0.05, 3
# A branch costs this times the log of the cells at its fuller end, among which the search could try many groups.
_BRANCH_COST = 2.0


class Evidence(NamedTuple):
    """In log units: per node, its changes' `total` and the `margin` over its costs; per change, its own `gain`."""

    total: Floats
    margin: Floats
    gain: Floats


def choice_cost(chosen: Floats, among: Floats) -> Floats:
    """The log units that it takes to say which of some cells are chosen."""
    share = chosen / np.maximum(among, 1e-9)
    return -xlogy(chosen, share) - xlogy(among - chosen, 1 - share)


def weigh_branches(parent: Ints, counts: Counts, profiles: Profiles, sites: Sites) -> Evidence:
    """The evidence for each branch. One with a negative margin is better collapsed."""
    n_nodes, n_blocks, own = len(parent), int(sites.block.max()) + 1, counts.cells
    node, marker = changes(parent, profiles.has)
    is_gain, block = profiles.has[node, marker], node * n_blocks + sites.block[marker]
    extent = _extent(block, marker, sites)
    is_long = extent >= sites.reach
    is_shaky = ~is_long & ((sites.n_bins[marker] > 0) | sites.is_flank[marker] | ~is_gain)
    wrong, known = (rows[(~is_gain).astype(int), marker] for rows in (profiles.wrong, profiles.known))
    error = np.clip(wrong / np.maximum(known, 1), _false_segments(profiles, sites, float(own.sum())), 0.5)

    def gain_of(ones: Floats, zeros: Floats) -> Floats:
        """How much likelier these calls are as a change than as errors of the cells without it."""
        hits, size = np.where(is_gain, ones, zeros), ones + zeros
        fit = -choice_cost(hits, size)
        pooled = fit + choice_cost(wrong + hits, known + size) - choice_cost(wrong, known)
        pooled *= hits * known >= wrong * size
        alone = fit - hits * np.log(error) - (size - hits) * np.log1p(-error)
        return np.where(is_long & (hits > error * size), np.maximum(pooled, alone), pooled)

    def best_per_block(gains: Floats) -> Floats:
        best = np.zeros(n_nodes * n_blocks)
        np.maximum.at(best, block, gains)
        return best.reshape(n_nodes, n_blocks)

    sums = np.zeros((4, *profiles.has.shape), np.float32)
    _sum_heirs(parent.astype(np.int64), profiles.has, counts.ones, counts.zeros, sums)
    ones, zeros, child_ones, child_zeros = sums[:, node, marker].astype(float)
    gain = gain_of(ones, zeros) - np.where(is_shaky, _SHAKY_COST, _FIRM_COST)
    # Without the branch, a change could move to its largest child, so only the other cells speak for the branch.
    total = best_per_block(np.minimum(gain, gain_of(ones - child_ones, zeros - child_zeros))).sum(axis=1)
    sizes = subtree_sums(parent, np.arange(n_nodes), own)
    gains = best_per_block(gain)
    # Nothing above the root tells its children apart, so short changes must pay for parting from all other cells.
    n_long = (best_per_block(gain * is_long) > 0).sum(axis=1)
    is_basal = (parent == 0) & (n_long == 0)
    n_outside, has_plain = sizes[0] - sizes, np.bincount(node, extent >= _PLAIN * sites.reach, n_nodes) > 0
    is_weak = ((n_outside < _FEW_CELLS) & (n_long < _MANY_EVENTS)) | ((n_outside < _NOISIEST * sizes[0]) & ~has_plain)
    cuts_trunk = (parent == 0) & is_weak & (sites.reach > 0)
    rest = np.where(is_basal, n_outside, own[parent])
    clade_cost = choice_cost(sizes, sizes + rest) + _BRANCH_COST * np.log1p(np.maximum(own, rest) * (rest > 0))
    margin = np.minimum(total - choice_cost(own, own + own[parent]), gains.sum(axis=1) - clade_cost) - 1e-3
    # The ways in which one change point can stray exclude each other, and so would pay for each other's branches.
    is_backed = (np.bincount(node, ~is_shaky & (gain > 0), n_nodes) > 0) | ((gains > 0).sum(axis=1) > 1)
    is_backed |= gains.sum(axis=1) >= _LONE_SHARE * choice_cost(sizes, np.maximum(sizes[parent], sizes))
    margin[(sizes < 2) | cuts_trunk | ~is_backed], margin[0] = -1, np.inf
    return Evidence(total, margin, gain)


def _extent(block: Ints, marker: Ints, sites: Sites) -> Floats:
    """For each change of a level, the bins of all such changes in its block; 0 for a change point."""
    if not sites.reach or not len(marker):
        return np.zeros(len(marker))
    length, group = sites.n_bins[marker], block * 3 + sites.track[marker]
    # A segment that changes by several copies has a marker for each.
    _, once = np.unique((group * sites.genome + sites.first_bin[marker]) * 2 + (length > 0), return_index=True)
    return (length > 0) * np.bincount(group[once], length[once])[group]


def _false_segments(profiles: Profiles, sites: Sites, n_cells: float) -> float:
    """The share of a cell's genome that long false segments raise, or lower."""
    lengths = sites.n_bins * (sites.n_bins >= sites.reach)
    return max(float(profiles.wrong.sum(axis=0) @ lengths) / (2 * sites.genome), 0.1) / n_cells


@kernel
def _sum_heirs(parent: Ints, has: Bools, ones: Floats, zeros: Floats, sums: Floats) -> None:
    """Per node and marker, the ones and zeros of the cells that inherit its state; then those of the largest child."""
    for node in range(len(parent) - 1, -1, -1):
        up = parent[node]
        for marker in range(has.shape[1]):
            shown = sums[0, node, marker] = sums[0, node, marker] + ones[node, marker]
            lacked = sums[1, node, marker] = sums[1, node, marker] + zeros[node, marker]
            if node and has[node, marker] == has[up, marker]:
                sums[0, up, marker] += shown
                sums[1, up, marker] += lacked
                if shown + lacked > sums[2, up, marker] + sums[3, up, marker]:
                    sums[2, up, marker], sums[3, up, marker] = shown, lacked
