"""Keeping an ancestor from having an event that most of its cells lack.

The fewest events count every lineage alike, however few its cells. On noisy calls, it can then save an event to give
an ancestor what two small clades show, and to take it back from all the other cells.
"""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree.recursions import subtree_sums
from scphylo_data.history.skeleton import Skeleton


def follow_majorities(skeleton: Skeleton, pooled_cells: Floats, chromosomes: list[Ints]) -> None:
    """Put each ancestor's states between its parent's and those of the latest descendant with most of its cells.

    `pooled_cells` is the number of cells behind each leaf. Each of `chromosomes` is rows by segments, and is changed
    in place.
    """
    parent = skeleton.lineage.parent
    multiples = skeleton.lineage.multiples
    n_rows = len(parent)
    sizes = subtree_sums(parent, np.arange(n_rows), np.bincount(skeleton.leaves, pooled_cells, n_rows))
    # Each row's largest child. A leaf points to an extra row without cells.
    largest_child = np.full(n_rows, n_rows)
    by_size = 1 + np.argsort(sizes[1:], kind="stable")
    largest_child[parent[by_size]] = by_size
    sizes = np.append(sizes, 0)

    states = np.hstack(chromosomes)
    for row in range(1, n_rows):
        majority = row
        while 2 * sizes[largest_child[majority]] > sizes[row]:
            majority = largest_child[majority]
        # Across a doubling, states cannot be compared.
        if majority != row and multiples[majority] == multiples[parent[row]]:
            above = states[parent[row]]
            below = np.where(states[majority] < 0, states[row], states[majority])
            states[row] = states[row].clip(np.minimum(above, below), np.maximum(above, below))

    ends = np.cumsum([own.shape[1] for own in chromosomes])
    for own, changed in zip(chromosomes, np.split(states, ends[:-1], axis=1), strict=True):
        own[:] = changed
