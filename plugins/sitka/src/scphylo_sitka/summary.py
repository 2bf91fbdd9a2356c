"""From a marker tree to the tree that users see: rooted, collapsed, and with its events named."""

import numpy as np
import pandas as pd

from scphylo.plugin import Markers, Tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree.reshape import under_new_root


def annotate(fitted: Tree, markers: Markers, flipped: Bools, posterior: Floats, root: int) -> Tree:
    """The collapsed (type II) tree of `fitted`, whose node i is marker i, with `root` as the normal genome.

    Where the model tracked a marker's absence (`flipped`), or the root has moved past it, its branch may
    now be where the marker disappears. It then gets a `reversal` there, and its origin on the trunk.
    """
    ids = np.arange(len(flipped))
    at_root = fitted.is_under(root, ids) ^ flipped
    events = markers.as_events()
    present, absent = _overlap(fitted, flipped, posterior)
    origins = events.assign(marker=ids, support=present)
    reversals = events.assign(marker=ids, node=ids, support=absent, kind="reversal")[at_root]
    turned = fitted.replace(events=pd.concat([origins.assign(node=ids)[~at_root], reversals])).reroot(root)

    # A new root makes room for a trunk above the old one.
    tree = turned.replace(parent=under_new_root(turned.parent))
    path = tree.preorder[tree.is_under(fitted.root, tree.preorder)][1:]
    origins = origins[at_root].assign(node=_best_origin(tree, path, markers.matrix, ids[at_root]))
    events = pd.concat([origins, turned.events]).sort_values("marker", kind="stable")
    if root not in origins["node"].to_numpy():
        tree = turned
    return markers.with_branch_lengths(tree.replace(events=events).simplify().ladderize())


def _overlap(fitted: Tree, flipped: Bools, posterior: Floats) -> tuple[Floats, Floats]:
    """For each marker, the Dice overlap of tree and posterior in the cells that have it, and that lack it."""
    n_cells, n_markers = posterior.shape
    both, in_tree = np.zeros((2, n_markers))
    for rows in blocks(n_cells, n_markers):
        carries = fitted.is_under(fitted.cell_nodes[rows, None], np.arange(n_markers)) ^ flipped
        both += (posterior[rows] * carries).sum(axis=0)
        in_tree += carries.sum(axis=0)
    either = in_tree + posterior.sum(axis=0, dtype=float)
    present = 2 * both / np.maximum(either, 1e-9)
    absent = 2 * (n_cells - either + both) / np.maximum(2 * n_cells - either, 1e-9)
    return np.clip(present, 0, 1), np.clip(absent, 0, 1)


def _best_origin(tree: Tree, path: Ints, observed: Ints, columns: Ints) -> Ints:
    """For each of `columns`, the node on `path`, which runs downwards, whose cells fit it best."""
    joins = tree.nearest_marked(np.isin(np.arange(tree.n_nodes), path))[tree.cell_nodes]
    votes = np.zeros((len(path), len(columns)))
    for step, node in enumerate(path):
        seen = observed[np.ix_(joins == node, columns)]
        votes[step] = (seen == 1).sum(axis=0) - (seen == 0).sum(axis=0)
    fit = np.cumsum(votes[::-1], axis=0)
    return path[len(path) - 1 - fit.argmax(axis=0)]
