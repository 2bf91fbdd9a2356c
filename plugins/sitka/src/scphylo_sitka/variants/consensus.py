"""The binary tree whose clades were sampled most often: a maximum clade credibility tree.

In every tree here, cell i is node i. A clade is known by its *key*, which is the sum of a random number for each of its
cells. So the key of one part of a clade follows from those of the clade and of the other part.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree.recursions import preorder
from scphylo_core.tree.splits import cell_keys


def most_credible(draws: Sequence[Ints]) -> tuple[Ints, Floats]:
    """The parent and the support of each node of the tree with the greatest sum of supports.

    `draws` are `parent` arrays, and a support is the share of them that have the node's clade. Among all trees whose
    every fork is in some draw, this one has the least expected Robinson-Foulds distance to them.
    """
    n_nodes = len(draws[0])
    n_cells = (n_nodes + 1) // 2
    # The keys are small enough that sums do not wrap, so that a clade's key is above those of its parts.
    keys = (cell_keys(n_cells) >> np.uint64(n_cells.bit_length() + 1)).astype(np.int64) + 1
    n_draws_with, sampled_parts = _count_clades(draws, keys)
    best_part = _best_parts(n_draws_with, sampled_parts)

    cell_of = {key: cell for cell, key in enumerate(keys.tolist())}
    parent = np.empty(n_nodes, np.int32)
    supports = np.empty(n_nodes)
    next_inner_node = n_nodes - 1
    waiting = [(int(keys.sum()), -1)]
    while waiting:
        clade, above = waiting.pop()
        if clade in cell_of:
            node = cell_of[clade]
        else:
            node = next_inner_node
            next_inner_node -= 1
            waiting.append((best_part[clade], node))
            waiting.append((clade - best_part[clade], node))
        parent[node] = above
        supports[node] = n_draws_with[clade] / len(draws)
    return parent, supports


def _count_clades(draws: Sequence[Ints], keys: Ints) -> tuple[Counter[int], dict[int, set[int]]]:
    """For each clade, the number of draws that have it; and if it has several cells, one part of each of its forks."""
    n_cells = len(keys)
    node_keys = np.append(keys, np.zeros(n_cells - 1, np.int64))
    n_draws_with: Counter[int] = Counter()
    sampled_parts: dict[int, set[int]] = defaultdict(set)
    for parent in draws:
        order, position, subtree_end = preorder(parent)
        cumulative = np.append(0, np.cumsum(node_keys[order]))
        clades = cumulative[subtree_end] - cumulative[position]
        n_draws_with.update(clades.tolist())

        # In preorder, an inner node is followed by its first child.
        first_children = order[position[n_cells:] + 1]
        for clade, part in zip(clades[n_cells:].tolist(), clades[first_children].tolist(), strict=True):
            sampled_parts[clade].add(part)
    return n_draws_with, sampled_parts


def _best_parts(n_draws_with: Counter[int], sampled_parts: dict[int, set[int]]) -> dict[int, int]:
    """For each clade of several cells, one part of its best fork, by dynamic programming from the small clades up."""
    # The greatest sum of counts over the inner nodes of a tree of each clade, which is 0 for a single cell.
    best_total: Counter[int] = Counter()
    best_part = {}
    for clade in sorted(sampled_parts):
        forks = [(best_total[part] + best_total[clade - part], part) for part in sampled_parts[clade]]
        total, best_part[clade] = max(forks)
        best_total[clade] = total + n_draws_with[clade]
    return best_part
