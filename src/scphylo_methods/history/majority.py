"""Keeping an ancestor from having an event that the great majority of its cells lack.

The fewest events count every lineage alike, however few its cells. On noisy calls, it can then save an event to give
an ancestor what two small clades show, and to take it back from all the other cells.
"""

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree.recursions import subtree_sums
from scphylo_methods.history.skeleton import Skeleton

# A bare majority is not enough: if it lacks what many other lineages have, then it has lost that.
_MAJORITY_SHARE = 0.75


def follow_majorities(skeleton: Skeleton, pooled_cells: Floats, chromosomes: list[Ints]) -> None:
    """Put each ancestor's states between its parent's and those of the last descendant that holds their majority.

    Before that, it takes any state on which all of its children agree.
    `pooled_cells` is the number of cells behind each leaf. Each of `chromosomes` is rows by segments, and is changed
    in place.
    """
    parent = skeleton.lineage.parent
    multiples = skeleton.lineage.multiples
    n_rows = len(parent)
    cells_at_row = np.bincount(skeleton.leaves, weights=pooled_cells, minlength=n_rows)
    sizes = subtree_sums(parent, np.arange(n_rows), cells_at_row)

    # Each row's largest child. A leaf points to an extra row without cells.
    largest_child = np.full(n_rows, n_rows)
    by_size = 1 + np.argsort(sizes[1:], kind="stable")
    largest_child[parent[by_size]] = by_size
    sizes = np.append(sizes, 0)

    states = np.hstack(chromosomes)
    _clip_to_children(skeleton, states)
    for row in range(1, n_rows):
        majority = row
        while sizes[largest_child[majority]] > _MAJORITY_SHARE * sizes[row]:
            majority = largest_child[majority]
        # Across a doubling, states cannot be compared.
        if majority != row and multiples[majority] == multiples[parent[row]]:
            above = states[parent[row]]
            below = np.where(states[majority] < 0, states[row], states[majority])
            states[row] = states[row].clip(np.minimum(above, below), np.maximum(above, below))

    ends = np.cumsum([chromosome.shape[1] for chromosome in chromosomes])
    for chromosome, changed in zip(chromosomes, np.split(states, ends[:-1], axis=1), strict=True):
        chromosome[:] = changed


def _clip_to_children(skeleton: Skeleton, states: Ints) -> None:
    """From the leaves up, bring each ancestor's states within the range of its children's, unless one has doubled."""
    lineage = skeleton.lineage
    for row in range(len(states) - 1, 0, -1):
        children = lineage.children[lineage.bounds[row] : lineage.bounds[row + 1]]
        if len(children) > 1 and (lineage.factor[children] == 1).all():
            below = np.where(states[children] < 0, states[row], states[children])
            states[row] = states[row].clip(below.min(axis=0), below.max(axis=0))
