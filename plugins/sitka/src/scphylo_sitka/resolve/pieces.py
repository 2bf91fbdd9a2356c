"""Regrafting in pieces of a large tree side by side. Each piece hears the others as they were at the start."""

from collections.abc import Callable

import numpy as np

from scphylo.plugin import run_tasks
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_sitka.resolve.messages import ROOT, Messages

# Given a tree, the nodes to move, the sizes of its clades and the marks of moves; returns the gain.
Mover = Callable[[Messages, Ints, Floats, Ints], float]


def cut_pieces(parent: Ints, order: Ints, least: int) -> Bools:
    """The tops of connected pieces, each of `least` to twice as many nodes but for that of the root."""
    held = [1] * len(parent)
    is_top = np.zeros(len(parent), bool)
    for node, above in zip(order[::-1].tolist(), parent[order[::-1]].tolist(), strict=True):
        is_top[node] = held[node] >= least or above < 0
        held[above] += 1 if is_top[node] else held[node]
    return is_top


def move_in_pieces(
    tree: Messages, order: Ints, is_top: Bools, is_active: Bools, sizes: Floats, move: Mover, n_jobs: int | None
) -> tuple[float, Bools]:
    """Change the shape of `tree`, whose messages must be current and then are not. Returns the gain, and what moved."""
    top_of = np.arange(len(order))
    for node in order[~is_top[order]].tolist():
        top_of[node] = top_of[tree.parent[node]]

    def search(top: int) -> tuple[Ints, Ints, Ints, float]:
        # The top of a lower piece is a leaf of this one.
        nodes = np.append(top, order[1:][top_of[tree.parent[order[1:]]] == top])
        number = np.full(len(order) + 1, -1, np.int32)
        number[nodes] = np.arange(len(nodes))
        children = number[tree.children[nodes]]
        below = tree.below[nodes]
        model = tree.model.copy()
        model[ROOT] = tree.outside[top]
        fresh = np.zeros(len(nodes), np.int64)
        piece = Messages(
            number[tree.parent[nodes]], children, below, np.empty_like(below), model, fresh, np.ones(1, int)
        )
        moved = np.zeros(len(nodes), np.int8)
        won = move(piece, np.flatnonzero(is_active[nodes]).astype(np.int32), sizes[nodes], moved)
        return nodes, piece.parent, moved, won

    tops = np.flatnonzero(is_top)
    found = run_tasks(search, tops.tolist(), n_jobs=n_jobs)
    has_moved = np.zeros(len(order), bool)
    new_top = np.arange(len(order))
    new_top[tops] = [nodes[parent.argmin()] for nodes, parent, _, _ in found]
    tree.parent[new_top[order[0]]] = -1
    for nodes, parent, moved, _ in found:
        names = np.append(nodes[0], new_top[nodes[1:]])
        tree.parent[names[parent >= 0]] = nodes[parent[parent >= 0]]
        has_moved[names[moved > 0]] = True
    tree.children[(len(order) + 1) // 2 :] = np.argsort(tree.parent, kind="stable")[1:].reshape(-1, 2)
    return sum(won for *_, won in found), has_moved
