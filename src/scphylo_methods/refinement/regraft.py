"""Moving subtrees to where their profiles need the fewest changes, so that a recurrent event misleads only once."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel, summing, whole
from scphylo_core.tree.recursions import subtree_sums, traverse


class _Forest(NamedTuple):
    """A tree whose arrays have room for one new node with each move.

    Attributes
    ----------
    profiles
        Nodes by markers: 1 where the node has the marker, and else 0.
    costs
        The price of a change in each marker.
    distances
        Nodes by nodes: the price of all the changes between their profiles.
    is_empty
        Whether no cell sits at each node.
    """

    parent: Ints
    profiles: Floats
    costs: Floats
    distances: Floats
    is_empty: Bools


def regraft(parent: Ints, has: Bools, costs: Floats, n_cells: Floats) -> Ints:
    """The parents after each subtree, the largest first, has had one chance to move. New nodes follow the old ones.

    `has` is nodes by markers, and `n_cells` the cells at each node. `costs` is the price of a change in each marker,
    with 1 for a typical marker. A subtree moves if that saves at least one change, to the nearest whole number.
    """
    n_nodes = len(parent)
    varies = has.any(axis=0) & ~has.all(axis=0)
    costs = costs[varies].astype(np.float32)
    profiles = np.zeros((2 * n_nodes, len(costs)), np.float32)
    profiles[:n_nodes] = has[:, varies]
    one_way = (profiles[:n_nodes] * costs) @ (1 - profiles[:n_nodes]).T
    distances = np.zeros((2 * n_nodes, 2 * n_nodes), np.float32)
    distances[:n_nodes, :n_nodes] = one_way + one_way.T
    forest = _Forest(
        parent=np.append(parent, np.zeros(n_nodes)).astype(np.int32),
        profiles=profiles,
        costs=costs,
        distances=distances,
        is_empty=np.append(n_cells == 0, np.ones(n_nodes, bool)),
    )
    sizes = subtree_sums(parent, np.arange(n_nodes), n_cells)
    largest_first = np.argsort(-sizes, kind="stable")[1:]
    is_bulk = 2 * sizes > sizes[0]
    n_nodes = _move_each(forest, largest_first, is_bulk)
    return forest.parent[:n_nodes].astype(int)


@kernel
def _move_each(forest: _Forest, nodes: Ints, is_bulk: Bools) -> int:
    """Give each of `nodes` its best place, and return the new number of nodes."""
    parent = forest.parent
    n_nodes = len(is_bulk)
    visited = np.empty(len(parent), np.int32)
    first = np.empty(len(parent), np.int32)
    last = np.empty(len(parent), np.int32)
    traverse(parent[:n_nodes], visited[:n_nodes], first[:n_nodes], last[:n_nodes])
    for node in nodes:
        above = whole(parent[node])
        # Moving the bulk of the tree would move the root.
        if above == 0 and is_bulk[node]:
            continue
        present_cost = forest.distances[node, above]
        sister = _only_sister(forest, n_nodes, node)
        if sister >= 0:
            # The parent then exists for this subtree alone, and would go with it.
            present_cost = present_cost + _detour(forest, above, sister)

        target = 0
        least_cost = np.inf
        for other in range(n_nodes):
            is_in_subtree = first[node] <= first[other] < last[node]
            is_same_place = sister >= 0 and other in (above, sister)
            if is_in_subtree or is_same_place:
                continue
            cost = _cost_of_joining(forest, node, other)
            if cost < least_cost:
                target = other
                least_cost = cost
        if np.rint(present_cost - least_cost) >= 1:
            n_nodes = _join(forest, n_nodes, node, target)
            traverse(parent[:n_nodes], visited[:n_nodes], first[:n_nodes], last[:n_nodes])
    return n_nodes


@kernel
def _only_sister(forest: _Forest, n_nodes: int, node: int) -> int:
    """The one other child of a parent that has no cells and is not the root; -1 in any other case."""
    above = forest.parent[node]
    sister = -1
    n_sisters = 0
    for other in range(n_nodes):
        if forest.parent[other] == above and other != node:
            sister = other
            n_sisters += 1
    return sister if above > 0 and n_sisters == 1 and forest.is_empty[above] else -1


@kernel
def _detour(forest: _Forest, middle: int, below: int) -> float:
    """What it costs that the way down to `below` passes through `middle`, its parent."""
    top = forest.parent[middle]
    return float(forest.distances[top, middle] + forest.distances[middle, below] - forest.distances[top, below])


@kernel
def _cost_of_joining(forest: _Forest, node: int, target: int) -> float:
    """The changes that `node` needs if it leaves from the best point on the branch above `target`."""
    top = max(forest.parent[target], 0)
    return float(forest.distances[node, target] + forest.distances[node, top] - forest.distances[target, top]) / 2


@kernel
def _join(forest: _Forest, n_nodes: int, node: int, target: int) -> int:
    """Hang `node` from the branch above `target`, and return the new number of nodes."""
    top = max(forest.parent[target], 0)
    # The joint has the markers that most of its three neighbours have.
    joint = forest.profiles[n_nodes]
    for marker in range(len(joint)):
        votes = forest.profiles[node, marker] + forest.profiles[target, marker] + forest.profiles[top, marker]
        joint[marker] = votes >= 2
    for other in range(n_nodes):
        distance = _distance(forest.profiles[other], joint, forest.costs)
        forest.distances[n_nodes, other] = distance
        forest.distances[other, n_nodes] = distance

    # A joint that equals either end of the branch needs no node of its own.
    for end in (target, top):
        if forest.distances[n_nodes, end] == 0:
            forest.parent[node] = end
            return n_nodes
    forest.parent[n_nodes] = top
    forest.parent[target] = n_nodes
    forest.parent[node] = n_nodes
    return n_nodes + 1


@summing
def _distance(first: Floats, second: Floats, costs: Floats) -> float:
    """The price of all the changes between two profiles: their weighted Hamming distance."""
    total = np.float32(0)
    for marker in range(len(costs)):
        total += abs(first[marker] - second[marker]) * costs[marker]
    return float(total)
