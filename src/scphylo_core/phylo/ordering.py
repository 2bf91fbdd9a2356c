"""The order of mutations that lie on a tree's branches independently, each with its own probabilities."""

import heapq

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree import Tree


def pair_relations(tree: Tree, chances: Floats) -> dict[str, Floats]:
    """From `chances` (mutations by nodes), how the row's mutation lies relative to the column's."""
    below = np.zeros((tree.n_nodes, len(chances)))
    np.add.at(below, tree.parent[tree.parent >= 0], tree.subtree_sums(chances.T)[tree.parent >= 0])
    before = chances @ below
    same = chances @ chances.T
    return {"before": before, "same": same, "after": before.T, "separate": (1 - before - same - before.T).clip(0)}


def top_placements(chances: Floats, mass: float, most: int) -> tuple[Ints, Floats]:
    """The likeliest joint placements (rows of nodes) and their probabilities, until `mass` or `most` is reached.

    A placement is a rank for each mutation's branch. With the mutations sorted by the cost of their second
    choice, three kinds of step reach every placement once, and never at a lower cost than the last.
    """
    nodes = np.argsort(-chances, axis=1, kind="stable")[:, : most + 1]
    with np.errstate(divide="ignore"):
        logs = np.log(np.take_along_axis(chances, nodes, axis=1))
    costs = np.column_stack([logs[:, :1] - logs, np.full(len(logs), np.inf)])
    free = [int(i) for i in np.argsort(costs[:, 1], kind="stable") if np.isfinite(costs[i, 1])]
    best = float(logs[:, 0].sum())

    # An entry is a cost, and the places in `free` with their ranks, for those above rank 0.
    queue: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    placements: list[Ints] = []
    probabilities = []
    reached = 0.0
    while queue and len(placements) < most and (reached < mass or not placements):
        cost, ranks = heapq.heappop(queue)
        placement = nodes[:, 0].copy()
        for place, rank in ranks:
            placement[free[place]] = nodes[free[place], rank]
        placements.append(placement)
        probabilities.append(np.exp(best - cost))
        reached += probabilities[-1]
        place, rank = ranks[-1] if ranks else (-1, 0)
        steps = [(*ranks[:-1], (place, rank + 1))] if ranks else []
        if place + 1 < len(free):
            steps += [(*ranks, (place + 1, 1))] + [(*ranks[:-1], (place + 1, 1))] * (rank == 1)
        for step in steps:
            if np.isfinite(total := sum(costs[free[place], rank] for place, rank in step)):
                heapq.heappush(queue, (float(total), step))
    return np.array(placements), np.array(probabilities)
