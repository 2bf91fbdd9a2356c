"""Comparing trees over the same cells by their splits and their quartets.

A split is the division of the cells into those below a branch and the rest. Trees are given as a :class:`Topology`,
so that samplers need not build a Tree for each draw.
"""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.tree.base import BaseTree
from scphylo_core.tree.recursions import preorder


class Topology(NamedTuple):
    """A tree as samplers hold it. Functions that take one also take a plain pair of arrays.

    Attributes
    ----------
    parent
        Each node's parent, or -1 for the root, shape (n_nodes,).
    cell_nodes
        The node of each cell, shape (n_cells,).
    """

    parent: Ints
    cell_nodes: Ints


# The number of random quartets of cells on which chains are compared.
_N_QUARTETS = 1500
# A chain asserts a pairing of a quartet if on average this many branches separate the two pairs.
_ASSERTING_MARGIN = 3.0
# A chain lacks a pairing if on average fewer branches than this separate the two pairs.
_LACKING_MARGIN = 0.5
# This share of the quartets counts as agreed in every chain, so that a handful of asserted ones cannot rule the ratio.
_PRIOR_AGREED_SHARE = 0.02
# The six pairs of a quartet abcd, as positions in it: ab, ac and ad, and then their complements cd, bd and bc.
_FIRST_OF_PAIR = [0, 0, 0, 2, 1, 1]
_SECOND_OF_PAIR = [1, 2, 3, 3, 3, 2]


def cell_keys(n_cells: int) -> Array:
    """Return a fixed random uint64 for each cell, shape (n_cells,).

    The sum of its cells' keys, modulo 2^64, is the hash of a set of cells. Two sets clash once in 2^64.
    """
    return np.random.default_rng(0).integers(2**64, size=n_cells, dtype=np.uint64)


def split_hashes(parent: Ints, cell_node: Ints, keys: Array) -> Array:
    """Return a uint64 hash of the split that each node's branch makes, shape (n_nodes,).

    The hash does not depend on which side of the split is below the branch. `keys` comes from :func:`cell_keys`.
    """
    order, first, last = preorder(parent)
    # A subtree is a range in the preorder, so its sum is the difference of two cumulative sums.
    keys_by_rank = np.zeros(len(order) + 1, np.uint64)
    np.add.at(keys_by_rank, first[cell_node] + 1, keys)
    cumulative = np.cumsum(keys_by_rank)
    inside = cumulative[last] - cumulative[first]
    outside = cumulative[-1] - inside
    return np.minimum(inside, outside)


def tree_digest(tree: BaseTree) -> str:
    """Return 16 hex digits that only trees with the same node ids, and the same cells at each node, share."""
    placed_cells = sorted(zip(tree.cells, tree.cell_nodes.tolist(), strict=True))
    description = repr((tree.parent.tolist(), placed_cells))
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def split_supports(tree: Topology, draws: Iterable[Topology]) -> Floats:
    """Return the share of `draws` that hold exactly the split of each node of `tree`, shape (n_nodes,).

    This is Felsenstein's support, or the posterior probability of the split if the draws come from a posterior.
    """
    parent, cell_nodes = tree
    keys = cell_keys(len(cell_nodes))
    hashes = split_hashes(parent, cell_nodes, keys)

    is_in_draw = []
    for draw in draws:
        draw_hashes = np.sort(split_hashes(*draw, keys))
        # Leaving out the last hash keeps every position within the array.
        positions = np.searchsorted(draw_hashes[:-1], hashes)
        is_in_draw.append(draw_hashes[positions] == hashes)

    # Every tree separates a single cell from the rest, with or without a branch of its own for it.
    single_cell_hashes = np.minimum(keys, keys.sum() - keys)
    is_trivial = np.isin(hashes, single_cell_hashes)
    return np.where(is_trivial, 1.0, np.mean(is_in_draw, axis=0))


def transfer_supports(tree: Topology, others: Iterable[Topology], nodes: Ints | None = None) -> Floats:
    """Return the transfer support of Lemoine et al. (Nature 2018) for branches of `tree`.

    Against one other tree, the support of a split is 1 - d / (p - 1). Here d is the fewest cells that must change sides
    to match a split of that tree, and p is the number of cells on the smaller side. The result is the mean over trees.

    Parameters
    ----------
    tree
        The tree whose branches are scored.
    others
        Trees over the same cells. A cell that one of them lacks has the node -1 there. A tree in which a side of the
        split has fewer than two cells does not count for that split.
    nodes
        The nodes to score. The default is all of them.

    Returns
    -------
    A support from 0 to 1 for each of `nodes`. It is NaN if no other tree counts, and 1 for the split of a single cell.
    """
    parent, cell_nodes = tree
    if nodes is None:
        nodes = np.arange(len(parent))

    # With the cells sorted by the preorder of their nodes, each clade is a range from `start` to `stop`.
    traversal = preorder(parent)
    node_ranks = traversal.first[cell_nodes]
    cell_order = np.argsort(node_ranks, kind="stable")
    sorted_ranks = node_ranks[cell_order]
    start = np.searchsorted(sorted_ranks, traversal.first[nodes])
    stop = np.searchsorted(sorted_ranks, traversal.last[nodes])

    sums = np.zeros(len(nodes))
    n_counted = np.zeros(len(nodes))
    for other_parent, other_cell_nodes in others:
        other = Topology(np.array(other_parent, np.int32), np.array(other_cell_nodes[cell_order], np.int32))
        _add_transfer_supports(other, preorder(other_parent).order, start, stop, sums, n_counted)
    means = np.divide(sums, n_counted, out=np.full(len(nodes), np.nan), where=n_counted > 0)

    n_inside = stop - start
    n_outside = len(cell_order) - n_inside
    is_trivial = np.minimum(n_inside, n_outside) < 2
    return np.where(is_trivial, 1.0, means)


@kernel
def _add_transfer_supports(
    other: Topology, order: Ints, start: Ints, stop: Ints, sums: Floats, n_counted: Floats
) -> None:
    """Add each clade's transfer support in the tree `other` to `sums`, and 1 to `n_counted`, if that tree counts.

    A clade is the range of cells from `start` to `stop`, and `order` is the preorder of `other`.
    """
    parent, cell_nodes = other
    root = order[0]
    sizes = np.zeros(len(parent), np.int64)
    n_shared = np.zeros(len(parent), np.int64)
    _count_cells_under(parent, order, cell_nodes, sizes)
    n_cells = sizes[root]

    for clade in range(len(start)):
        _count_cells_under(parent, order, cell_nodes[start[clade] : stop[clade]], n_shared)
        clade_size = n_shared[root]
        most_moves = min(clade_size, n_cells - clade_size) - 1
        if most_moves > 0:
            fewest_moves = most_moves
            for node in range(len(parent)):
                # The cells in just one of the two clades must move, or else all the other cells must.
                n_differing = clade_size + sizes[node] - 2 * n_shared[node]
                fewest_moves = min(fewest_moves, n_differing, n_cells - n_differing)
            sums[clade] += 1 - fewest_moves / most_moves
            n_counted[clade] += 1


@kernel
def _count_cells_under(parent: Ints, order: Ints, cell_nodes: Ints, counts: Ints) -> None:
    """Overwrite `counts`, shape (n_nodes,), with the number of these cells at or below each node. -1 is no node."""
    for node in range(len(counts)):
        counts[node] = 0
    for node in cell_nodes:
        if node >= 0:
            counts[node] += 1
    # This runs once for every clade, and `add_up` would be slower, since it takes a row of a matrix at each node.
    for rank in range(len(order) - 1, 0, -1):
        node = order[rank]
        counts[parent[node]] += counts[node]


def chain_agreement(chains: Iterable[Iterable[Topology]], n_cells: int) -> float:
    """Return the share of the structure asserted by one chain that the others have too, or NaN for a single chain.

    The structure is measured on random quartets of cells. They weigh clades by their size, so stray cells and small
    clades hardly count. Only pairings that several branches support count, so chains that are merely vague agree.

    Parameters
    ----------
    chains
        The trees that each chain drew.
    n_cells
        The number of cells in every tree.
    """
    quartets = np.random.default_rng(0).integers(n_cells, size=(_N_QUARTETS, 4))
    mean_margins = []
    for draws in chains:
        draw_margins = [quartet_margins(*draw, quartets) for draw in draws]
        mean_margins.append(np.mean(draw_margins, axis=0))
    n_chains = len(mean_margins)
    if n_chains < 2:
        return np.nan

    margins = np.array(mean_margins)
    n_asserting = (margins >= _ASSERTING_MARGIN).sum(axis=0)
    n_lacking = (margins < _LACKING_MARGIN).sum(axis=0)
    n_conflicts = (n_asserting * n_lacking).sum() / (n_chains - 1)
    n_assertions = n_asserting.sum() + _PRIOR_AGREED_SHARE * _N_QUARTETS * n_chains
    return float(1 - n_conflicts / n_assertions)


def quartet_margins(parent: Ints, cell_node: Ints, quartets: Ints) -> Floats:
    """Return the number of branches between the two pairs of each pairing of each quartet, shape (n_quartets, 3).

    `quartets` holds the cells a, b, c and d in each row. The columns of the result are the pairings `ab|cd`, `ac|bd`
    and `ad|bc`. A tree has at most one of these, and the others get 0.
    """
    nodes = cell_node[quartets]
    first_nodes = np.array(nodes[:, _FIRST_OF_PAIR].ravel(), np.int32)
    second_nodes = np.array(nodes[:, _SECOND_OF_PAIR].ravel(), np.int32)
    depths = _common_ancestor_depths(np.array(parent, np.int32), *preorder(parent), first_nodes, second_nodes)

    # By the four-point condition two of the three sums are equal, and the third exceeds them by the inner path.
    depth_sums = depths.reshape(-1, 2, 3).sum(axis=1)
    return depth_sums - depth_sums.min(axis=1, keepdims=True)


@kernel
def _common_ancestor_depths(parent: Ints, order: Ints, first: Ints, last: Ints, left: Ints, right: Ints) -> Floats:
    """Return the depth, in branches, of the lowest common ancestor of each pair of nodes `left[i]` and `right[i]`.

    Each node gets one skew-binary jump pointer to an ancestor, with which a climb takes logarithmic time.
    """
    depth = np.zeros(len(parent), np.int32)
    jump = np.empty(len(parent), np.int32)
    root = order[0]
    jump[root] = root
    for rank in range(1, len(order)):
        node = order[rank]
        above = parent[node]
        depth[node] = depth[above] + 1
        one_jump_up = jump[above]
        two_jumps_up = jump[one_jump_up]
        are_equally_long = depth[above] - depth[one_jump_up] == depth[one_jump_up] - depth[two_jumps_up]
        jump[node] = two_jumps_up if are_equally_long else above

    ancestor_depths = np.empty(len(left))
    for pair in range(len(left)):
        node = left[pair]
        target_rank = first[right[pair]]
        while not first[node] <= target_rank < last[node]:
            landing = jump[node]
            may_overshoot = first[landing] <= target_rank < last[landing]
            node = parent[node] if may_overshoot else landing
        ancestor_depths[pair] = depth[node]
    return ancestor_depths
