"""Trees from distances, through SciPy, scikit-bio and scikit-learn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes

# SciPy's names for the methods that are hierarchical clusterings.
_LINKAGES = {"upgma": "average", "wpgma": "weighted", "hdbscan": "single"}
# A shorter length than this is zero but for rounding.
_ZERO_LENGTH = 1e-9


class _PointTree(NamedTuple):
    """A tree over the points of a distance matrix, with an arbitrary root."""

    parent: Ints  # shape (n_nodes,)
    lengths: Floats  # shape (n_nodes,); they may be negative
    leaves: Ints  # the node of each point, shape (n_points,)


def outgroup_tree(distances: Floats, cells: Sequence[str], method: str, min_samples: int = 5) -> Tree:
    """Return the ladderized tree of `cells`, rooted at an outgroup, with branch lengths in the unit of the distances.

    Parameters
    ----------
    distances
        The distances between the cells and the outgroup, which is the last point, shape (n_cells + 1, n_cells + 1).
    cells
        The names of the cells.
    method
        `"nj"` for neighbour joining; `"bme"` or `"ome"` for balanced or ordinary minimum evolution; `"upgma"` or
        `"wpgma"` for average or weighted linkage; `"hdbscan"` for single linkage on :func:`mutual_reachability`.
    min_samples
        For `"hdbscan"`, the number of points that make a neighbourhood.
    """
    is_clustering = method in _LINKAGES
    if method == "hdbscan":
        distances = mutual_reachability(distances, min_samples)
    points = _cluster(distances, _LINKAGES[method]) if is_clustering else _minimum_evolution(distances, method)

    cell_nodes = points.leaves[:-1]
    outgroup = int(points.leaves[-1])
    tree = Tree(points.parent, cells, cell_nodes, lengths=points.lengths.clip(0))
    tree = tree.reroot(outgroup).simplify()
    assert tree.lengths is not None

    # The order in which clusters at one height, or identical cells, were joined is no branching.
    extent = tree.lengths if is_clustering else tree.subtree_sums(tree.lengths)
    is_tie = (extent < _ZERO_LENGTH) & (tree.sizes > 1) & (tree.parent >= 0)
    return keep_nodes(tree, np.flatnonzero(~is_tie)).ladderize()


def mutual_reachability(distances: Floats, min_samples: int) -> Floats:
    """Return HDBSCAN's mutual reachability distances, shape (n_points, n_points) like `distances`.

    A distance is raised to the core distance of either point: that to its `min_samples`-th nearest point, itself
    included.
    """
    from sklearn.neighbors import NearestNeighbors

    finder = NearestNeighbors(n_neighbors=min(min_samples, len(distances)), metric="precomputed")
    neighbour_distances, _ = finder.fit(distances).kneighbors(distances)
    core_distances = neighbour_distances[:, -1]
    reachability = np.maximum(np.maximum(distances, core_distances), core_distances[:, None])
    np.fill_diagonal(reachability, 0)
    return reachability


def _cluster(distances: Floats, method: str) -> _PointTree:
    """Return the dendrogram of SciPy's linkage `method`, in which the points are the first nodes."""
    n_points = len(distances)
    n_nodes = 2 * n_points - 1
    merges = linkage(squareform(distances, checks=False), method)
    merged_pairs = merges[:, :2].astype(int)
    merge_distances = merges[:, 2]

    parent = np.full(n_nodes, -1)
    parent[merged_pairs] = np.arange(n_points, n_nodes)[:, None]
    # The path between two clusters runs up to their merge and down again, so the merge lies at half their distance.
    heights = np.append(np.zeros(n_points), merge_distances / 2)
    return _PointTree(parent, lengths=heights[parent] - heights, leaves=np.arange(n_points))


def _minimum_evolution(distances: Floats, method: str) -> _PointTree:
    """Return scikit-bio's tree by neighbour joining, or by minimum evolution with nearest neighbour interchanges."""
    from skbio import DistanceMatrix
    from skbio.tree import bme, gme, nj, nni

    point_names = [str(point) for point in range(len(distances))]
    matrix = DistanceMatrix(distances, point_names, validate=False)
    # Fewer than four points have only one unrooted tree.
    if method == "nj" or len(distances) < 4:
        root = nj(matrix)
    elif method == "bme":
        root = nni(bme(matrix), matrix, balanced=True)
    else:
        root = nni(gme(matrix), matrix, balanced=False)

    nodes = list(root.preorder())
    position = {id(node): i for i, node in enumerate(nodes)}
    position_of_name = {node.name: i for i, node in enumerate(nodes)}
    parent = [-1] + [position[id(node.parent)] for node in nodes[1:]]
    lengths = [node.length or 0.0 for node in nodes]
    leaves = [position_of_name[name] for name in point_names]
    return _PointTree(np.array(parent), np.array(lengths), np.array(leaves))
