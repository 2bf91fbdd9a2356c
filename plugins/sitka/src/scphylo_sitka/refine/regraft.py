"""Moving subtrees to where their profiles need the fewest changes, so that a recurrent event misleads only once."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree.recursions import preorder, subtree_sums

# The least saving for a move, in changes of a typical marker; smaller ones are noise.
_LEAST_SAVING = 0.5


def regraft(parent: Ints, has: Bools, costs: Floats, cells: Floats, deviations: float = 0) -> Ints:
    """The parents after each subtree, the largest first, has had one move. New nodes follow the old ones.

    `has` is nodes by markers, `costs` the price of each marker's change, and `cells` the cells at each node.
    A move must save this many standard `deviations` of what it would by chance.
    """
    n_old = n_nodes = len(parent)
    varies = has.any(axis=0) & ~has.all(axis=0)
    profiles, costs = np.tile(has[:, varies], (2, 1)).astype(np.float32), costs[varies].astype(np.float32)
    apart = np.zeros((2 * n_old, 2 * n_old), np.float32)
    apart[:n_old, :n_old] = (profiles[:n_old] * costs) @ (1 - profiles[:n_old]).T
    apart += apart.T
    sizes = subtree_sums(parent, np.arange(n_old), cells)
    parent, cells = np.append(parent, np.zeros(n_old, int)), np.append(cells, np.zeros(n_old))
    _, first, last = preorder(parent[:n_nodes])
    for node in np.argsort(-sizes, kind="stable")[1:].tolist():
        above, distance, ups = parent[node], apart[node], np.maximum(parent[:n_nodes], 0)
        # Moving the bulk of the tree would move the root.
        if above == 0 and 2 * sizes[node] > sizes[0]:
            continue
        is_open = (first < first[node]) | (first >= last[node])
        present, sisters = distance[above], np.flatnonzero((parent[:n_nodes] == above) & is_open)
        if above and len(sisters) == 1 and not cells[above]:
            # The joint would go as well.
            present += apart[above, sisters[0]] + apart[above, ups[above]] - apart[sisters[0], ups[above]]
            is_open[[above, sisters[0]]] = False
        added = np.where(is_open, (distance[:n_nodes] + distance[ups] - apart[np.arange(n_nodes), ups]) / 2, np.inf)
        target = int(added.argmin())
        joined = profiles[[node, target, ups[target]]].sum(axis=0) > 1.5
        # Each marker in which the two places differ speaks for one of them, as in Templeton's test.
        spread = np.sqrt(np.abs(joined - profiles[above]) @ costs**2)
        if present - added[target] <= max(_LEAST_SAVING, deviations * spread):
            continue
        nearer = min(target, ups[target], key=distance.__getitem__)
        if distance[nearer] <= added[target] + 1e-3:
            parent[node] = nearer
        else:
            joint, n_nodes = n_nodes, n_nodes + 1
            profiles[joint] = joined
            apart[joint, :n_nodes] = apart[:n_nodes, joint] = np.abs(profiles[:n_nodes] - profiles[joint]) @ costs
            parent[joint], parent[target], parent[node] = ups[target], joint, joint
        _, first, last = preorder(parent[:n_nodes])
    return parent[:n_nodes]
