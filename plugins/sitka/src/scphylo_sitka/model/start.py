"""Starting trees: cluster the cells, search binary trees over the clusters, and hang the markers on the best.

The sampler moves one marker at a time and cannot swap two large clades. Here every marker goes to its
best clade with its best error rates, so one regraft moves many markers at once. Each chain clusters afresh,
so chains that agree have found the same tree independently.
"""

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.special import xlogy

from scphylo.plugin import new_stream
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree.recursions import preorder
from scphylo_core.tree.splits import Topology
from scphylo_sitka.model.cluster_tree import ClusterTree, MarkerTotals, regraft_all
from scphylo_sitka.model.k_means import k_means
from scphylo_sitka.model.sparse_markers import SparseMarkers

# A round of regrafts costs about the markers times the square of the clusters, so many markers get fewer clusters.
_WORK_PER_ROUND = 4e7
_FEWEST_CLUSTERS = 30
_MOST_CLUSTERS = 170
_ROUNDS = 2


def starting_tree(observed: SparseMarkers, rng: np.random.Generator) -> Topology:
    """A likely tree of the markers, with the node of each cell."""
    affordable = np.sqrt(_WORK_PER_ROUND / max(1, observed.n_markers))
    n_clusters = int(np.clip(affordable, _FEWEST_CLUSTERS, _MOST_CLUSTERS))
    cell_cluster, centres = k_means(observed, min(n_clusters, observed.n_cells), rng)
    tree = _ward_tree(cell_cluster, centres, observed.weights)

    totals = _marker_totals(tree, observed)
    stream = new_stream(rng)
    order = np.arange(len(tree.parent), dtype=np.int32)
    n_rounds = _ROUNDS if observed.n_markers else 0
    for _ in range(n_rounds):
        n_moved = regraft_all(tree, totals, order, stream)
        if not n_moved:
            break
    return _hang_markers(tree, cell_cluster)


def _ward_tree(cell_cluster: Ints, centres: Floats, weights: Floats) -> ClusterTree:
    """The tree of the clusters by Ward's linkage of their `centres`. Its last node is the root; its gains are unset."""
    n_clusters, n_markers = centres.shape
    n_nodes = 2 * n_clusters - 1
    children = np.full((n_nodes, 2), -1)
    if n_clusters > 1:
        merges = linkage(centres * np.sqrt(weights), "ward")
        # Each row of SciPy's linkage starts with the two nodes that it joins.
        children[n_clusters:] = merges[:, :2]

    parent = np.full(n_nodes, -1)
    size = np.zeros(n_nodes, np.int64)
    n_ones = np.zeros((n_nodes, n_markers), np.float32)
    size[:n_clusters] = np.bincount(cell_cluster, minlength=n_clusters)
    n_ones[:n_clusters] = np.rint(centres * size[:n_clusters, None])
    for node in range(n_clusters, n_nodes):
        pair = children[node]
        parent[pair] = node
        size[node] = size[pair].sum()
        n_ones[node] = n_ones[pair].sum(axis=0)
    return ClusterTree(parent, children, size, n_ones, gain=np.empty_like(n_ones), best_below=np.empty_like(n_ones))


def _marker_totals(tree: ClusterTree, observed: SparseMarkers) -> MarkerTotals:
    """Each marker's totals over all cells. The root of `tree` must be its last node."""
    n_cells = observed.n_cells
    n_ones = tree.n_ones[-1].astype(float)
    frequency = n_ones / n_cells
    as_noise = xlogy(n_ones, frequency) + xlogy(n_cells - n_ones, 1 - frequency)
    return MarkerTotals(
        n_ones=n_ones.astype(np.float32),
        as_noise=as_noise.astype(np.float32),
        weight=observed.weights.astype(np.float32),
        n_cells=np.float32(n_cells),
    )


def _hang_markers(tree: ClusterTree, cell_cluster: Ints) -> Topology:
    """The marker tree in which each marker arises on its best clade. One that fits none is a leaf without cells."""
    n_markers = tree.gain.shape[1]
    root = n_markers
    best_clade = np.where(tree.gain.max(axis=0) > 0, tree.gain.argmax(axis=0), -1)
    marker_parent = np.full(n_markers + 1, root, np.int32)
    marker_parent[root] = -1

    # The markers of a clade form a path, which hangs from the lowest marker above that clade.
    lowest_marker = np.empty(len(tree.parent), np.int32)
    clades, _, _ = preorder(tree.parent)
    for clade in clades:
        above = tree.parent[clade]
        hangs_from = root if above < 0 else lowest_marker[above]
        path = np.append(hangs_from, np.flatnonzero(best_clade == clade))
        marker_parent[path[1:]] = path[:-1]
        lowest_marker[clade] = path[-1]
    return Topology(marker_parent, lowest_marker[cell_cluster])
