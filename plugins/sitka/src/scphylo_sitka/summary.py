"""From a marker tree to the tree that users see: rooted, collapsed, and with its events named."""

import numpy as np
import pandas as pd

from scphylo.plugin import Markers, Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree.reshape import under_new_root
from scphylo_sitka.posterior import Posterior

# The least denominator of an overlap, which is 0 for two empty sets of cells.
_TINY = 1e-9


def collapsed_tree(posterior: Posterior, markers: Markers) -> Tree:
    """The consensus as the paper's type II tree, rooted at the normal genome, with the markers as its events.

    Where the model tracked a marker's absence, or the root has moved past it, the marker's branch may now be where it
    disappears. It then gets a `reversal` there, and its origin on the way down to that branch.
    """
    marker_tree = posterior.marker_tree
    marker_ids = np.arange(len(markers.table))
    is_reversed = marker_tree.is_under(posterior.root, marker_ids) ^ posterior.is_flipped
    overlap_if_present, overlap_if_absent = _dice_overlaps(posterior)
    events = markers.as_events().assign(marker=marker_ids)
    origins = events.assign(support=overlap_if_present)

    # Node i is marker i, and each marker's event stays with its branch when the tree is rooted anew.
    branch_origins = origins.assign(node=marker_ids)[~is_reversed]
    reversals = events.assign(node=marker_ids, support=overlap_if_absent, kind="reversal")[is_reversed]
    rooted = marker_tree.replace(events=pd.concat([branch_origins, reversals])).reroot(posterior.root)

    # A new root makes room for a trunk. A reversed marker arises between there and the root of the marker tree.
    with_trunk = rooted.replace(parent=under_new_root(rooted.parent))
    leads_to_old_root = with_trunk.is_under(marker_tree.root, with_trunk.preorder)
    path = with_trunk.preorder[leads_to_old_root][1:]
    origin_nodes = _best_origins(with_trunk, path, markers.matrix, marker_ids[is_reversed])
    early_origins = origins[is_reversed].assign(node=origin_nodes)

    tree = with_trunk if posterior.root in origin_nodes else rooted
    all_events = pd.concat([early_origins, rooted.events]).sort_values("marker", kind="stable")
    return markers.with_branch_lengths(tree.replace(events=all_events).simplify().ladderize())


def _dice_overlaps(posterior: Posterior) -> tuple[Floats, Floats]:
    """For each marker, the Dice overlap of consensus and posterior: in the cells that have it, and that lack it."""
    tree = posterior.marker_tree
    probabilities = posterior.probabilities
    n_cells, n_markers = probabilities.shape
    present_in_tree = np.zeros(n_markers)
    present_in_both = np.zeros(n_markers)
    for rows in blocks(n_cells, n_markers):
        has_marker = tree.is_under(tree.cell_nodes[rows, None], np.arange(n_markers)) ^ posterior.is_flipped
        present_in_tree += has_marker.sum(axis=0)
        present_in_both += (probabilities[rows] * has_marker).sum(axis=0)

    summed_present = present_in_tree + probabilities.sum(axis=0, dtype=float)
    summed_absent = 2 * n_cells - summed_present
    absent_in_both = n_cells - summed_present + present_in_both
    if_present = 2 * present_in_both / np.maximum(summed_present, _TINY)
    if_absent = 2 * absent_in_both / np.maximum(summed_absent, _TINY)
    return np.clip(if_present, 0, 1), np.clip(if_absent, 0, 1)


def _best_origins(tree: Tree, path: Ints, calls: Ints, columns: Ints) -> Ints:
    """For each of the `columns` of `calls`, the node on `path` whose clade has the most ones beyond its zeros.

    `path` runs downwards, and the lowest of several such nodes is taken.
    """
    is_on_path = np.isin(np.arange(tree.n_nodes), path)
    leaves_path_at = tree.nearest_marked(is_on_path)[tree.cell_nodes]
    upwards = path[::-1]
    excess = np.zeros((len(path), len(columns)))
    for step, node in enumerate(upwards):
        node_calls = calls[np.ix_(leaves_path_at == node, columns)]
        excess[step] = (node_calls == 1).sum(axis=0) - (node_calls == 0).sum(axis=0)
    clade_excess = np.cumsum(excess, axis=0)
    return upwards[clade_excess.argmax(axis=0)]
