"""Telling, with the help of a tree, cells that were called at the wrong ploidy from a true doubling."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.tree import Tree
from scphylo_data.inputs.states import States
from scphylo_methods.copy_number.ploidy import find_scales

# With fewer cells than this, as with bulk samples, too little is known of their kin to overrule a call with odd states.
_FEW_CELLS = 20
# A cell with odd states in less than this share of its bins may be a plain doubled call.
_MOST_ODD = 0.01
# The highest shares of cells that callers are taken to double like that, and to get wrong otherwise.
_DOUBLED_SHARE = 0.3
_WRONG_SHARE = 0.02
# A clade has its own ploidy if miscalls would make one like it in less than this share of trees.
_CHANCE = 0.01
# In log2 of the ploidy: the spacing of the levels tried, and how near a ratio must be to a factor.
_SPACING = 0.125
_NEAR = 0.35
# States are capped at this, which leaves room for two doublings.
_STATE_CAP = 20


def miscalled_scales(tree: Tree, states: States) -> Floats:
    """For each cell of the AnnData, the factor by which it was miscalled; 1 for most.

    A cell is miscalled if it is a multiple of its neighbours in the tree, and has no events that rule that out.
    """
    rows = states.adata.obs_names.get_indexer(tree.cells)
    scales = np.ones(states.n_cells)
    ploidy, odd_share = np.concatenate(states.map(_ploidy_and_odd_share))[rows].T
    for haplotype in states.haplotypes().values():
        odd_share = np.maximum(odd_share, np.concatenate(haplotype.map(_ploidy_and_odd_share))[rows, 1])
    is_even = odd_share < _MOST_ODD
    level = np.log2(ploidy.clip(0.5))
    excess = level - _neighbours_level(tree, level, is_even)
    factors, is_real, _ = find_scales(states).of(rows)
    is_wrong = ~is_real & (np.abs(excess - np.log2(factors)) < _NEAR) & (tree.n_cells >= _FEW_CELLS)
    # A cell that has lost much has no claim on the ploidy of a normal one.
    is_doubled = is_even & (np.abs(excess - 1) < _NEAR) & (ploidy > 2.5)
    scales[rows] = np.where(is_doubled, 2, np.where(is_wrong, factors, 1))
    return scales


def _ploidy_and_odd_share(_: slice, block: Ints) -> Floats:
    terms = block.clip(0, _STATE_CAP), (block > 0) & (block & 1 == 1), block >= 0
    total, n_odd, n_known = (part.sum(axis=1, dtype=np.int32) for part in terms)
    return np.column_stack([total, n_odd]) / n_known.clip(1)[:, None]


def _neighbours_level(tree: Tree, level: Floats, is_even: Bools) -> Floats:
    """The log2 of the ploidy at each cell's node, by a parsimony in which a few cells may simply be wrong."""
    grid = np.arange(level.min(), level.max() + _SPACING, _SPACING)
    apart = level[:, None] - grid
    costs = np.zeros((tree.n_nodes, len(grid)))
    surprise = -np.log(np.where(is_even[:, None] & (apart > 0), _DOUBLED_SHARE, _WRONG_SHARE))
    np.add.at(costs, tree.cell_nodes, surprise * np.minimum(1, np.abs(apart) / 0.5))
    change = np.log(tree.n_cells / _CHANCE) * np.minimum(1, np.abs(grid[:, None] - grid) / 0.8)
    chosen = np.empty(tree.n_nodes, np.int64)
    _sankoff(np.array(tree.parent), np.array(tree.preorder), costs, change, chosen)
    return grid[chosen[tree.cell_nodes]]


@kernel
def _sankoff(parent: Ints, order: Ints, costs: Floats, change: Floats, chosen: Ints) -> None:
    best = np.zeros(costs.shape, np.int64)
    for node in order[::-1]:
        for above in range(len(change)):
            least = np.inf
            for own in range(len(change)):
                cost = costs[node, own] + change[above, own] * (parent[node] >= 0)
                if cost < least:
                    least = cost
                    best[node, above] = own
            if parent[node] >= 0:
                costs[parent[node], above] += least
    for node in order:
        chosen[node] = best[node, chosen[parent[node]] if parent[node] >= 0 else 0]
