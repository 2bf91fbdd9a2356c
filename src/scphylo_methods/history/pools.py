"""The cells that each node of a tree stands for."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.tree import Tree

# A group is too small to tell from chance below this share of the cells, or below the fewest that have a majority.
SMALLEST_SHARE = 0.004
_FEWEST_CELLS = 3
# Within a small clade, such a group still counts if it has this share of the clade's cells.
_WEIGHTY_SHARE = 0.1
# This many evenly spaced cells stand for a larger group.
CELLS_SAMPLED = 2000
# From this many cells on, about this many stand for all in a tree's history and in its cutting. Each node is
# represented, which would distort the sizes of the clades if there were more nodes than this.
_LARGE_SAMPLE = 20_000
_REPRESENTATIVES = 8000
_MOST_PLACES = 1000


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


def cells_needed(tree: Tree, smallest: int) -> Ints:
    """For each node, the fewest cells that can speak for it: `smallest`, or a tenth of its clade if that is fewer.

    No clade counts as smaller than `smallest`, which bounds the number of pools in a large sample.
    """
    by_share = np.ceil(_WEIGHTY_SHARE * np.maximum(tree.sizes, smallest))
    return np.minimum(by_share, smallest).astype(int)


def in_stray_clade(tree: Tree, smallest: int) -> Bools:
    """Whether each node lies in a clade that has too few cells to speak for the node that it hangs from."""
    is_stray = (tree.sizes < cells_needed(tree, smallest)[tree.parent]) & (tree.parent >= 0)
    return tree.nearest_marked(is_stray) >= 0


def pool_cells(tree: Tree, smallest: int) -> list[Pool]:
    """Gather the cells into pools, each of which speaks for one node and has as many cells as that node needs.

    A node's pool has its own cells and those of the stray clades below it. On a ladder, where each step leads to one
    large clade, the cells of neighbouring steps are pooled until they are enough.
    Those left at its top are a pool too: between one parent and one child they can move an event, but not make one.
    At a fork of large clades, too few cells speak for no node.
    Next to the root, where hardly any cells lie outside a clade, there is nothing to pool with, so any number counts.
    """
    n_needed = cells_needed(tree, smallest)
    is_large = ~in_stray_clade(tree, smallest)
    n_large_children = np.bincount(tree.parent[is_large & (tree.parent >= 0)], minlength=tree.n_nodes)
    holders = tree.nearest_marked(is_large)[tree.cell_nodes]
    n_pooled = np.bincount(holders, minlength=tree.n_nodes)
    is_next_to_root = tree.n_cells - tree.sizes < smallest
    has_pool = is_large & ((n_pooled >= n_needed) | is_next_to_root)
    is_step = (n_large_children == 1) & ~has_pool

    passes_cells_up = np.zeros(tree.n_nodes, bool)
    for node in tree.postorder[is_step[tree.postorder]].tolist():
        if n_pooled[node] < n_needed[node] and is_step[tree.parent[node]]:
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


def representatives(places: Ints) -> Ints:
    """The rising positions of the cells that stand for all, given each cell's place in a tree, such as its node.

    In a large sample these are evenly spaced cells of each place, and at least one. Otherwise they are all cells.
    """
    n_cells = len(places)
    if n_cells < _LARGE_SAMPLE or np.count_nonzero(np.bincount(places)) > _MOST_PLACES:
        return np.arange(n_cells)
    rank_in_place = pd.Series(places).groupby(places).cumcount().to_numpy()
    return np.flatnonzero(rank_in_place % (n_cells // _REPRESENTATIVES) == 0)


def evenly_spaced(cells: Ints, most: int) -> Ints:
    """At most `most` of `cells`, spread over all of them."""
    stride = max(1, math.ceil(len(cells) / most))
    return cells[::stride]
