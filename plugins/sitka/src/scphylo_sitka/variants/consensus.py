"""The binary tree whose clades were sampled most often."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree.recursions import preorder
from scphylo_core.tree.splits import cell_keys


def most_credible(draws: Sequence[Ints]) -> tuple[Ints, Floats]:
    """The parents and supports of the tree with the greatest sum of supports, among all made of sampled forks.

    That minimises the expected Robinson-Foulds distance. In every tree, cell i is node i.
    """
    n_cells = (len(draws[0]) + 1) // 2
    # Small enough that sums do not wrap, so that a clade's key is above those of its parts.
    keys = (cell_keys(n_cells) >> np.uint64(n_cells.bit_length() + 1)).astype(np.int64) + 1
    seen: Counter[int] = Counter()
    parts: dict[int, set[int]] = defaultdict(set)
    for parent in draws:
        order, first, last = preorder(parent)
        running = np.append(0, np.cumsum(np.append(keys, np.zeros(n_cells - 1, np.int64))[order]))
        clades = running[last] - running[first]
        seen.update(clades.tolist())
        for clade, part in zip(clades[n_cells:].tolist(), clades[order[first[n_cells:] + 1]].tolist(), strict=True):
            parts[clade].add(part)
    best = dict.fromkeys(keys.tolist(), (0, 0))
    for clade in sorted(parts):
        total, part = max((best[part][0] + best[clade - part][0], part) for part in parts[clade])
        best[clade] = total + seen[clade], part

    cell_of = {key: cell for cell, key in enumerate(keys.tolist())}
    parent = np.empty(len(draws[0]), np.int32)
    supports = np.empty(len(draws[0]))
    waiting = [(int(keys.sum()), -1)]
    unused = iter(range(len(parent) - 1, 0, -1))
    while waiting:
        clade, above = waiting.pop()
        node = cell_of[clade] if clade in cell_of else next(unused)
        parent[node] = above
        supports[node] = seen[clade] / len(draws)
        if clade not in cell_of:
            waiting += [(best[clade][1], node), (clade - best[clade][1], node)]
    return parent, supports
