"""Resampling the place of each marker (the paper's section 9.4.3).

With the marker taken out, the weight of putting it below node v is the product of 1 + exp(S) over the children of v,
cells included. S is the log-likelihood ratio of the child's cells carrying the marker to their lacking it.

A node is *touched* if some cell at or below it has a call other than 0. A rare marker touches few nodes.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import categorical, integer, kernel, softplus, uniform
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import inlined, whole
from scphylo_core.numerics.logspace import LOG2, logistic
from scphylo_core.numerics.rng import shuffle
from scphylo_core.phylo.linked import Linked, contract, insert, touch
from scphylo_sitka.model.sparse_markers import MISSING, ONE, ZERO, SparseMarkers

# The log weight with which an untouched node is proposed. Its true log weight is at least 0.
_UNTOUCHED_LOG_WEIGHT = 0.5


class _Moving(NamedTuple):
    """The marker that is being moved, its parent before the move, and its log-likelihood ratio for each call."""

    marker: int
    former_parent: int
    if_zero: float
    if_one: float


class _Calls(NamedTuple):
    """The calls of the moving marker, laid over the tree. Between two markers they are all 0.

    Attributes
    ----------
    of_cell
        Each cell's call: ZERO, ONE or MISSING.
    n_ones, n_missing
        For each node, its cells with that call. Once the node is weighed, they include the cells below it.
    is_touched, touched
        The touched nodes, as a mask and as a list with parents before children.
    """

    of_cell: Ints
    n_ones: Ints
    n_missing: Ints
    is_touched: Bools
    touched: Ints


@kernel
def move_markers(
    observed: SparseMarkers, tree: Linked, order: Ints, log_ratio: Floats, is_sparse: bool, stream: Array
) -> Ints:
    """Shuffle the markers in `order`, and move each of them once. `log_ratio` is from :func:`log_ratios`.

    Without `is_sparse` this is the paper's Gibbs move, which weighs every node. With it, only the touched nodes are
    weighed. The rest share one proposal weight, and a Metropolis-Hastings test makes up for the difference.

    Returns the number of each marker's carriers that have each call: calls (ZERO, ONE) by markers. A marker's move
    leaves the carriers of the others as they were, so all of these counts are current.
    """
    n_nodes = len(tree.parent)
    calls = _Calls(
        of_cell=np.zeros(len(tree.cell_node), np.uint8),
        n_ones=np.zeros(n_nodes, np.int32),
        n_missing=np.zeros(n_nodes, np.int32),
        is_touched=np.zeros(n_nodes, np.bool_),
        touched=np.empty(n_nodes, np.int32),
    )
    log_weight = np.empty(n_nodes + 1)
    takes_child = np.zeros(n_nodes, np.bool_)
    cell_probability = np.empty(3)
    carriers = np.empty((2, n_nodes - 1), np.int32)

    shuffle(stream, order)
    for marker in order:
        moving = _Moving(whole(marker), whole(tree.parent[marker]), log_ratio[ZERO, marker], log_ratio[ONE, marker])
        contract(tree, marker)
        n_touched = _lay_out_calls(observed, tree, marker, is_sparse, calls)
        _weigh_nodes(tree, moving, calls, n_touched, log_weight)
        choice = categorical(stream, log_weight, n_touched + 1)
        new_parent = _accepted_parent(tree, moving, calls, n_touched, choice, stream)

        # Each child and each cell of the new parent passes to the marker with the odds exp(S).
        child = tree.first_child[new_parent]
        while child >= 0:
            clade_ratio = _clade_log_ratio(moving, tree.size[child], calls.n_ones[child], calls.n_missing[child])
            takes_child[child] = uniform(stream) < logistic(clade_ratio)
            child = tree.next_sibling[child]
        cell_probability[ZERO] = logistic(moving.if_zero)
        cell_probability[ONE] = logistic(moving.if_one)
        cell_probability[MISSING] = 0.5
        insert(tree, moving.marker, new_parent, takes_child, calls.of_cell, cell_probability, stream)

        _count_carriers_and_clear(observed, tree, marker, calls, n_touched, carriers)
    return carriers


@inlined
def _lay_out_calls(observed: SparseMarkers, tree: Linked, marker: int, is_sparse: bool, calls: _Calls) -> int:
    """Fill in `calls`, and return the number of touched nodes. Without `is_sparse`, all nodes count as touched."""
    # Reading fields within the loops would count references to their arrays for every cell.
    parent = tree.parent
    cell_node = tree.cell_node
    cells = observed.cells
    start = observed.marker_start[marker]
    missing_start = observed.missing_start[marker]
    stop = observed.marker_start[marker + 1]
    call_of_cell, n_ones, n_missing, is_touched, touched = calls

    root = len(parent) - 1
    n_touched = touch(parent, root, is_touched, touched, 0)
    for i in range(start, stop):
        cell = cells[i]
        node = cell_node[cell]
        if i < missing_start:
            call_of_cell[cell] = ONE
            n_ones[node] += 1
        else:
            call_of_cell[cell] = MISSING
            n_missing[node] += 1
        if not is_touched[node]:
            n_touched = touch(parent, node, is_touched, touched, n_touched)

    if not is_sparse:
        for node in range(len(parent)):
            if node != marker and not is_touched[node]:
                n_touched = touch(parent, node, is_touched, touched, n_touched)
    return n_touched


@inlined
def _clade_log_ratio(moving: _Moving, n_cells: int, n_ones: int, n_missing: int) -> float:
    """The log-likelihood ratio S of a clade with these calls."""
    n_zeros = n_cells - n_ones - n_missing
    return n_zeros * moving.if_zero + n_ones * moving.if_one


@inlined
def _weigh_nodes(tree: Linked, moving: _Moving, calls: _Calls, n_touched: int, log_weight: Floats) -> None:
    """Set `log_weight[i]` to the log weight of putting the marker below the node `calls.touched[i]`.

    All untouched nodes together are one more choice, at `log_weight[n_touched]`.
    """
    n_ones = calls.n_ones
    n_missing = calls.n_missing
    # A single cell adds log(1 + exp(S)), which is log 2 if its call is missing.
    per_zero = softplus(moving.if_zero)
    extra_per_one = softplus(moving.if_one) - per_zero
    extra_per_missing = LOG2 - per_zero

    # Children come first here, so the counts turn into those of whole subtrees on the way up.
    for i in range(n_touched - 1, -1, -1):
        node = calls.touched[i]
        total = tree.own[node] * per_zero + n_ones[node] * extra_per_one + n_missing[node] * extra_per_missing
        child = tree.first_child[node]
        while child >= 0:
            total += softplus(_clade_log_ratio(moving, tree.size[child], n_ones[child], n_missing[child]))
            n_ones[node] += n_ones[child]
            n_missing[node] += n_missing[child]
            child = tree.next_sibling[child]
        log_weight[i] = total

    n_untouched = len(tree.parent) - 1 - n_touched
    log_weight[n_touched] = _UNTOUCHED_LOG_WEIGHT + np.log(n_untouched)


@inlined
def _accepted_parent(tree: Linked, moving: _Moving, calls: _Calls, n_touched: int, choice: int, stream: Array) -> int:
    """The marker's new parent: the node that `choice` proposes, unless the Metropolis-Hastings test refuses it."""
    n_nodes = len(tree.parent)
    is_touched = calls.is_touched
    log_acceptance = 0.0
    if choice < n_touched:
        proposed = calls.touched[choice]
    else:
        proposed = integer(stream, n_nodes)
        while proposed == moving.marker or is_touched[proposed]:
            proposed = integer(stream, n_nodes)
        log_acceptance += _untouched_excess(tree, proposed, moving.if_zero)
    if not is_touched[moving.former_parent]:
        log_acceptance -= _untouched_excess(tree, moving.former_parent, moving.if_zero)

    is_refused = log_acceptance < 0 and np.log(uniform(stream)) > log_acceptance
    return moving.former_parent if is_refused else proposed


@inlined
def _untouched_excess(tree: Linked, node: int, if_zero: float) -> float:
    """The true log weight of an untouched node, less the one with which it is proposed."""
    excess = tree.own[node] * softplus(if_zero) - _UNTOUCHED_LOG_WEIGHT
    child = tree.first_child[node]
    while child >= 0:
        excess += softplus(tree.size[child] * if_zero)
        child = tree.next_sibling[child]
    return excess


@inlined
def _count_carriers_and_clear(
    observed: SparseMarkers, tree: Linked, marker: int, calls: _Calls, n_touched: int, carriers: Ints
) -> None:
    """Fill in the marker's column of `carriers`, and set `calls` back to 0 for the next marker."""
    n_ones = 0
    n_missing = 0
    child = tree.first_child[marker]
    while child >= 0:
        n_ones += calls.n_ones[child]
        n_missing += calls.n_missing[child]
        child = tree.next_sibling[child]
    for i in range(observed.marker_start[marker], observed.marker_start[marker + 1]):
        cell = observed.cells[i]
        if tree.cell_node[cell] == marker:
            n_ones += calls.of_cell[cell] == ONE
            n_missing += calls.of_cell[cell] == MISSING
        calls.of_cell[cell] = ZERO
    carriers[ZERO, marker] = tree.size[marker] - n_ones - n_missing
    carriers[ONE, marker] = n_ones

    for i in range(n_touched):
        node = calls.touched[i]
        calls.is_touched[node] = False
        calls.n_ones[node] = 0
        calls.n_missing[node] = 0
