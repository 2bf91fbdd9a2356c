"""Telling, with the help of a tree, cells that were called at the wrong ploidy from a true doubling."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.tree import Tree
from scphylo_data.inputs.root import root_copy_number
from scphylo_data.inputs.states import States
from scphylo_methods.copy_number.ploidy import find_scales

# With fewer cells, as with bulk samples, too little is known of their relatives to overrule a call with odd states.
_FEW_CELLS = 20
# A cell with odd states in less than this share of its bins may be a plain doubled call.
_MOST_ODD = 0.01
# Up to this multiple of the root's ploidy no cell is a doubled call: a cell that has lost much has no claim on the
# ploidy of a normal one.
_NEAR_NORMAL = 1.25
# The highest shares of cells that callers are taken to double like that, and to get wrong otherwise.
_DOUBLED_SHARE = 0.3
_WRONG_SHARE = 0.02
# A clade has its own ploidy if miscalls would make one like it in less than this share of trees.
_SIGNIFICANCE = 0.01
# Ploidies are raised to this before their logarithm is taken.
_LOWEST_PLOIDY = 0.5
# In log2 of the ploidy: the spacing of the values tried for a node, and how near a ratio must be to a factor.
_GRID_STEP = 0.125
_FACTOR_TOLERANCE = 0.35
# In log2 of the ploidy: the differences from which a miscall, and a change along a branch, have their full cost.
_FULL_MISCALL = 0.5
_FULL_CHANGE = 0.8
# States are capped at this, which leaves room for two doublings.
_STATE_CAP = 20


class _CellSummaries(NamedTuple):
    """For each cell, over its known bins: the mean capped state, and the share of odd states."""

    ploidy: Floats
    odd_share: Floats


def miscalled_scales(tree: Tree, states: States) -> Floats:
    """For each cell of `states`, the factor by which it was miscalled; 1 for most.

    A cell is miscalled if it is a multiple of its neighbours in the tree, and has no events that rule that out.
    """
    rows = states.cell_names.get_indexer(tree.cells)
    ploidy, odd_share = _summarise_cells(states, rows)
    for haplotype in states.haplotypes().values():
        odd_share = np.maximum(odd_share, _summarise_cells(haplotype, rows).odd_share)
    is_even = odd_share < _MOST_ODD

    log_ploidy = np.log2(ploidy.clip(_LOWEST_PLOIDY))
    log_ratio = log_ploidy - _log_ploidy_of_nodes(tree, log_ploidy, is_even)[tree.cell_nodes]
    is_twice_its_node = np.abs(log_ratio - 1) < _FACTOR_TOLERANCE
    is_doubled_call = is_even & is_twice_its_node & (ploidy > _NEAR_NORMAL * root_copy_number(states.adata))

    # Any other miscall must have been found without the tree too.
    suspected = find_scales(states).of(rows)
    tree_agrees = np.abs(log_ratio - np.log2(suspected.factor)) < _FACTOR_TOLERANCE
    is_other_miscall = ~suspected.is_real & tree_agrees & (tree.n_cells >= _FEW_CELLS)

    scales = np.ones(states.n_cells)
    scales[rows[is_other_miscall]] = suspected.factor[is_other_miscall]
    scales[rows[is_doubled_call]] = 2
    return scales


def _summarise_cells(states: States, rows: Ints) -> _CellSummaries:
    """The ploidy and the share of odd states of the cells at `rows`. A cell without states has 0 for both."""

    def summarise(_: slice, block: Ints) -> _CellSummaries:
        n_known = (block >= 0).sum(axis=1, dtype=np.int32).clip(1)
        total = block.clip(0, _STATE_CAP).sum(axis=1, dtype=np.int32)
        is_odd = (block > 0) & ((block & 1) == 1)
        n_odd = is_odd.sum(axis=1, dtype=np.int32)
        return _CellSummaries(total / n_known, n_odd / n_known)

    by_block = states.map(summarise)
    ploidy = np.concatenate([summaries.ploidy for summaries in by_block])
    odd_share = np.concatenate([summaries.odd_share for summaries in by_block])
    return _CellSummaries(ploidy[rows], odd_share[rows])


def _log_ploidy_of_nodes(tree: Tree, log_ploidy: Floats, is_even: Bools) -> Floats:
    """The log2 of the ploidy of each node, from that of the cells, by a parsimony in which cells may be miscalled.

    Costs are negative log probabilities. A miscall costs less if the cell has only even states and is above its node.
    """
    grid = np.arange(log_ploidy.min(), log_ploidy.max() + _GRID_STEP, _GRID_STEP)

    # Cells by the values of the grid.
    excess = log_ploidy[:, None] - grid
    could_be_doubled = is_even[:, None] & (excess > 0)
    miscall_cost = -np.log(np.where(could_be_doubled, _DOUBLED_SHARE, _WRONG_SHARE))
    node_costs = np.zeros((tree.n_nodes, len(grid)))
    np.add.at(node_costs, tree.cell_nodes, miscall_cost * np.minimum(1, np.abs(excess) / _FULL_MISCALL))

    change_sizes = np.abs(grid[:, None] - grid)
    change_costs = np.log(tree.n_cells / _SIGNIFICANCE) * np.minimum(1, change_sizes / _FULL_CHANGE)
    node_states = np.empty(tree.n_nodes, np.int64)
    _sankoff(np.array(tree.parent), np.array(tree.preorder), node_costs, change_costs, node_states)
    return grid[node_states]


@kernel
def _sankoff(parent: Ints, preorder: Ints, costs: Floats, change_costs: Floats, node_states: Ints) -> None:
    """Fill in the `node_states` of least total cost, by Sankoff's algorithm.

    `costs` is nodes by states, and is used up. `change_costs` is the parent's states by the child's.
    """
    n_states = len(change_costs)
    best_given_parent = np.zeros(costs.shape, np.int64)
    for node in preorder[::-1]:
        has_parent = parent[node] >= 0
        for parent_state in range(n_states):
            least_cost = np.inf
            for state in range(n_states):
                change_cost = change_costs[parent_state, state] if has_parent else 0.0
                cost = costs[node, state] + change_cost
                if cost < least_cost:
                    least_cost = cost
                    best_given_parent[node, parent_state] = state
            if has_parent:
                costs[parent[node], parent_state] += least_cost

    for node in preorder:
        # The root has the same best state in every column.
        parent_state = node_states[parent[node]] if parent[node] >= 0 else 0
        node_states[node] = best_given_parent[node, parent_state]
