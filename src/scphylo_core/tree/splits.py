"""Comparing trees over the same cells by their clades and their quartets.

Trees are given as a :class:`Topology`, so that samplers need not build a Tree for each draw.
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
    """A tree as samplers hold it: each node's `parent`, and each cell's node. A plain pair will do as well."""

    parent: Ints
    cell_nodes: Ints


# A chain is decided about a quartet when this many branches part its two pairs.
_DECIDED = 3.0


def cell_keys(n_cells: int) -> Array:
    """A fixed random number per cell. A set of cells is known by their sum, which clashes once in 2^64."""
    return np.random.default_rng(0).integers(2**64, size=n_cells, dtype=np.uint64)


def split_hashes(parent: Ints, cell_node: Ints, keys: Array) -> Array:
    """For each node, a number that stands for the split that its branch makes, whichever side is below."""
    order, first, last = preorder(parent)
    own = np.zeros(len(order) + 1, np.uint64)
    np.add.at(own, first[cell_node] + 1, keys)
    running = np.cumsum(own)
    below = running[last] - running[first]
    return np.minimum(below, running[-1] - below)


def tree_digest(tree: BaseTree) -> str:
    """A short text that only trees with the same node ids, and the same cells at each node, share."""
    cells = sorted(zip(tree.cells, tree.cell_nodes.tolist(), strict=True))
    return hashlib.sha256(repr((tree.parent.tolist(), cells)).encode()).hexdigest()[:16]


def split_supports(tree: Topology, draws: Iterable[Topology]) -> Floats:
    """For each node of `tree`, the share of `draws` that hold exactly its split."""
    keys = cell_keys(len(Topology(*tree).cell_nodes))
    wanted = split_hashes(*tree, keys)
    found = []
    for draw in draws:
        hashes = np.sort(split_hashes(*draw, keys))
        found.append(hashes[np.searchsorted(hashes[:-1], wanted)] == wanted)
    # Every tree parts a single cell from the rest, with or without a branch of its own for it.
    return np.where(np.isin(wanted, np.minimum(keys, keys.sum() - keys)), 1.0, np.mean(found, axis=0))


def transfer_supports(tree: Topology, others: Iterable[Topology], nodes: Ints | None = None) -> Floats:
    """For each node of `tree`, or each of `nodes`, the transfer support of Lemoine et al. (Nature 2018).

    Against one other tree it is 1 less the cells that must change sides to match its nearest split, over the most
    that could have to: the smaller side less one. The other trees may lack cells, whose node is then -1. One in which
    a side has fewer than two cells does not count; the support is NaN if none does, and 1 for a split of one cell.
    """
    _, first, last = preorder(tree[0])
    cell_nodes = tree[1]
    nodes = np.arange(len(first)) if nodes is None else nodes
    cells = np.argsort(first[cell_nodes], kind="stable")
    start, stop = (np.searchsorted(first[cell_nodes][cells], bound[nodes]) for bound in (first, last))
    sums, counts = np.zeros((2, len(nodes)))
    for parent, holders in others:
        order, _, _ = preorder(parent)
        _add_transfers(np.array(parent, np.int32), order, np.array(holders[cells], np.int32), start, stop, sums, counts)
    means = np.divide(sums, counts, out=np.full(len(nodes), np.nan), where=counts > 0)
    return np.where(np.minimum(stop - start, len(cells) - stop + start) < 2, 1.0, means)


@kernel
def _add_transfers(
    parent: Ints, order: Ints, holders: Ints, start: Ints, stop: Ints, sums: Floats, counts: Floats
) -> None:
    sizes = np.zeros(len(parent), np.int64)
    shared = np.zeros(len(parent), np.int64)
    _count_under(parent, order, holders, sizes)
    n_cells = sizes[order[0]]
    for clade in range(len(start)):
        _count_under(parent, order, holders[start[clade] : stop[clade]], shared)
        size = shared[order[0]]
        fewest = most = min(size, n_cells - size) - 1
        if most > 0:
            for node in range(len(parent)):
                moved = size + sizes[node] - 2 * shared[node]
                fewest = min(fewest, moved, n_cells - moved)
            sums[clade] += 1 - fewest / most
            counts[clade] += 1


@kernel
def _count_under(parent: Ints, order: Ints, holders: Ints, counts: Ints) -> None:
    for node in range(len(counts)):
        counts[node] = 0
    for node in holders:
        if node >= 0:
            counts[node] += 1
    for i in range(len(order) - 1, 0, -1):
        counts[parent[order[i]]] += counts[order[i]]


def chain_agreement(chains: Iterable[Iterable[Topology]], n_cells: int) -> float:
    """The share of the structure that one chain is sure of, and that the others have too; NaN for one chain.

    Random quartets of cells weigh clades by their size, so stray cells and small clades hardly count.
    Only pairings that several branches support count, so a posterior that is merely vague does not either.
    """
    quartets = np.random.default_rng(0).integers(n_cells, size=(1500, 4))
    margins = np.array([np.mean([quartet_margins(*draw, quartets) for draw in draws], axis=0) for draws in chains])
    if len(margins) < 2:
        return np.nan
    decided = (margins >= _DECIDED).sum(axis=0)
    denied = (margins < 0.5).sum(axis=0)
    conflicts = (decided * denied).sum() / (len(margins) - 1)
    # The constant keeps a handful of decided quartets from ruling the ratio.
    return float(1 - conflicts / (decided.sum() + 0.02 * len(quartets) * len(margins)))


def quartet_margins(parent: Ints, cell_node: Ints, quartets: Ints) -> Floats:
    """Quartets by their pairings ab|cd, ac|bd, ad|bc: the number of branches between the two pairs, or 0."""
    order, first, last = preorder(parent)
    nodes = cell_node[quartets]
    left, right = (np.array(nodes[:, side].ravel(), np.int32) for side in ([0, 0, 0, 2, 1, 1], [1, 2, 3, 3, 3, 2]))
    shared = _shared_depth(np.array(parent, np.int32), order, first, last, left, right)
    pairings = shared.reshape(-1, 2, 3).sum(axis=1)
    return pairings - pairings.min(axis=1, keepdims=True)


@kernel
def _shared_depth(parent: Ints, order: Ints, first: Ints, last: Ints, left: Ints, right: Ints) -> Floats:
    """The depth of the lowest common ancestor of each pair, by skew-binary jumps in logarithmic time."""
    depth = np.zeros(len(parent), np.int32)
    jump = np.empty(len(parent), np.int32)
    jump[order[0]] = order[0]
    for i in range(1, len(order)):
        node = order[i]
        up = parent[node]
        depth[node] = depth[up] + 1
        is_even = depth[up] - depth[jump[up]] == depth[jump[up]] - depth[jump[jump[up]]]
        jump[node] = jump[jump[up]] if is_even else up
    shared = np.empty(len(left))
    for i in range(len(left)):
        node = left[i]
        position = first[right[i]]
        while not first[node] <= position < last[node]:
            far = jump[node]
            node = parent[node] if first[far] <= position < last[far] else far
        shared[i] = depth[node]
    return shared
