"""The cells that each node of a tree stands for."""

import math
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.tree import Tree

# A group is too small to tell from chance below this share of the cells, or below the fewest that have a majority.
SMALLEST_SHARE = 0.004
_FEWEST_CELLS = 3
# This many evenly spaced cells stand for a larger group.
CELLS_SAMPLED = 2000


class Pool(NamedTuple):
    """The `cells` (positions in the tree's cells) that speak for a `node`."""

    node: int
    cells: Ints


def smallest_group(n_cells: int, share: float = SMALLEST_SHARE) -> int:
    """The number of cells in the smallest group: a `share` of them, and at least 3.

    In a very small sample, a cell or two will do.
    """
    fewest = min(_FEWEST_CELLS, max(1, n_cells // (2 * _FEWEST_CELLS)))
    # Rounding keeps a whole product that comes out a hair too low from losing a cell.
    by_share = int(round(n_cells * share, 6))
    return max(fewest, by_share)


def pool_cells(tree: Tree, smallest: int) -> list[Pool]:
    """Gather the cells into pools of at least `smallest`, each of which speaks for one node.

    A node's pool has its own cells and those of the clades below it that are too small to speak for themselves. On a
    ladder, where each step leads to one large clade, the cells of neighbouring steps are pooled until they are enough.
    Those left at its top are a pool too: between one parent and one child they can move an event, but not make one.
    At a fork of large clades, too few cells speak for no node.
    Next to the root, where hardly any cells lie outside a clade, there is nothing to pool with, so any number counts.
    """
    sizes = tree.sizes
    is_large = (sizes >= smallest) | (tree.parent < 0)
    n_large_children = np.bincount(tree.parent[is_large & (tree.parent >= 0)], minlength=tree.n_nodes)
    holders = tree.nearest_marked(is_large)[tree.cell_nodes]
    n_pooled = np.bincount(holders, minlength=tree.n_nodes)
    is_next_to_root = tree.n_cells - sizes < smallest
    has_pool = is_large & ((n_pooled >= smallest) | is_next_to_root)
    is_step = (n_large_children == 1) & ~has_pool

    passes_cells_up = np.zeros(tree.n_nodes, bool)
    for node in tree.postorder[is_step[tree.postorder]].tolist():
        if n_pooled[node] < smallest and is_step[tree.parent[node]]:
            passes_cells_up[node] = True
            n_pooled[tree.parent[node]] += n_pooled[node]
        else:
            has_pool[node] = True

    pool_nodes = tree.nearest_marked(is_large & ~passes_cells_up)[tree.cell_nodes]
    by_pool = np.argsort(pool_nodes, kind="stable")
    nodes, starts = np.unique(pool_nodes[by_pool], return_index=True)
    members = np.split(by_pool, starts[1:])
    return [Pool(int(node), cells) for node, cells in zip(nodes, members, strict=True) if has_pool[node]]


def outnumbers_each_child(tree: Tree, pools: list[Pool]) -> Bools:
    """Whether each pool has more cells than any clade below its node."""
    children = tree.preorder[1:]
    largest_child = np.zeros(tree.n_nodes, int)
    np.maximum.at(largest_child, tree.parent[children], tree.sizes[children])
    return np.array([len(pool.cells) > largest_child[pool.node] for pool in pools])


def evenly_spaced(cells: Ints, most: int) -> Ints:
    """At most `most` of `cells`, spread over all of them."""
    stride = max(1, math.ceil(len(cells) / most))
    return cells[::stride]
