"""Moving subtrees to where their profiles need the fewest changes, so that a recurrent event misleads only once."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel, summing, whole
from scphylo_core.tree.recursions import subtree_sums, traverse

# The least saving for a move, in changes of a typical marker; smaller ones are noise.
_LEAST_SAVING = 0.5


def regraft(parent: Ints, has: Bools, costs: Floats, cells: Floats, deviations: float = 0) -> Ints:
    """The parents after each subtree, the largest first, has had one move. New nodes follow the old ones.

    `has` is nodes by markers, `costs` the price of each marker's change, and `cells` the cells at each node.
    A move must save this many standard `deviations` of what it would by chance.
    """
    n_nodes, varies = len(parent), has.any(axis=0) & ~has.all(axis=0)
    profiles = np.ascontiguousarray(np.tile(has[:, varies], (2, 1)), np.float32)
    costs, apart = costs[varies].astype(np.float32), np.zeros((2 * n_nodes, 2 * n_nodes), np.float32)
    apart[:n_nodes, :n_nodes] = (profiles[:n_nodes] * costs) @ (1 - profiles[:n_nodes]).T
    apart += apart.T
    sizes = subtree_sums(parent, np.arange(n_nodes), cells)
    order = np.argsort(-sizes, kind="stable")[1:]
    parent, is_empty = np.append(parent, [0] * n_nodes).astype(np.int32), np.append(cells == 0, [True] * n_nodes)
    is_bulk = 2 * sizes > sizes[0]
    return parent[: _move_all(parent, profiles, costs, apart, order, is_empty, is_bulk, float(deviations))].astype(int)


@kernel
def _move_all(
    parent: Ints,
    profiles: Floats,
    costs: Floats,
    apart: Floats,
    order: Ints,
    is_empty: Bools,
    is_bulk: Bools,
    deviations: float,
) -> int:
    """The arrays have room for a new joint with each move. Returns the number of nodes."""
    n_nodes, is_current = len(is_bulk), False
    visited, first, last = np.empty(len(parent), np.int32), np.empty(len(parent), np.int32), parent.copy()
    for node in order:
        above, distance = whole(parent[node]), apart[node]
        # Moving the bulk of the tree would move the root.
        if above == 0 and is_bulk[node]:
            continue
        if not is_current:
            traverse(parent[:n_nodes], visited[:n_nodes], first[:n_nodes], last[:n_nodes])
            is_current = True
        present, sister, n_sisters = distance[above], -1, 0
        for other in range(n_nodes):
            if parent[other] == above and other != node:
                sister, n_sisters = other, n_sisters + 1
        loses_joint = above > 0 and n_sisters == 1 and is_empty[above]
        if loses_joint:
            present += apart[above, sister] + apart[above, parent[above]] - apart[sister, parent[above]]
        target, least = 0, np.inf
        for other in range(n_nodes):
            if first[node] <= first[other] < last[node] or (loses_joint and other in (above, sister)):
                continue
            up = max(parent[other], 0)
            added = (distance[other] + distance[up] - apart[other, up]) / 2
            if added < least:
                target, least = other, added
        if present - least <= _LEAST_SAVING:
            continue
        up, joined = max(parent[target], 0), profiles[n_nodes]
        # Each marker in which the two places differ speaks for one of them, as in Templeton's test.
        variance = 0.0
        for i in range(len(costs)):
            joined[i] = profiles[node, i] + profiles[target, i] + profiles[up, i] > 1.5
            variance += abs(joined[i] - profiles[above, i]) * costs[i] * costs[i]
        if present - least <= deviations * np.sqrt(variance):
            continue
        nearer, is_current = up if distance[up] < distance[target] else target, False
        if distance[nearer] <= least + 1e-3:
            parent[node] = nearer
            continue
        for other in range(n_nodes):
            apart[n_nodes, other] = apart[other, n_nodes] = _distance(profiles[other], joined, costs)
        parent[n_nodes], parent[target], parent[node] = up, n_nodes, n_nodes
        n_nodes += 1
    return n_nodes


@summing
def _distance(first: Floats, second: Floats, costs: Floats) -> float:
    total = np.float32(0)
    for i in range(len(costs)):
        total += abs(first[i] - second[i]) * costs[i]
    return float(total)
