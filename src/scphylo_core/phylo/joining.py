"""Trees from distances, through SciPy, scikit-bio and scikit-learn."""

from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes

_LINKAGES = {"upgma": "average", "wpgma": "weighted", "hdbscan": "single"}


def outgroup_tree(distances: Floats, cells: Sequence[str], method: str, min_samples: int = 5) -> Tree:
    """The tree of `cells`, rooted at one more point, the last in `distances`."""
    if method in _LINKAGES:
        if method == "hdbscan":
            distances = mutual_reachability(distances, min_samples)
        parent, lengths, leaves = _cluster(distances, _LINKAGES[method])
    else:
        parent, lengths, leaves = _join(distances, method)
    tree = Tree(parent, cells, leaves[:-1], lengths=lengths.clip(0)).reroot(int(leaves[-1])).simplify()
    assert tree.lengths is not None
    # The order in which identical cells, or clusters at one height, were joined is no branching.
    is_tie = (tree.lengths if method in _LINKAGES else tree.subtree_sums(tree.lengths)) < 1e-9
    is_tie &= (tree.sizes > 1) & (tree.parent >= 0)
    return keep_nodes(tree, np.flatnonzero(~is_tie)).ladderize()


def mutual_reachability(distances: Floats, min_samples: int) -> Floats:
    """HDBSCAN's distance: no less than either point's distance to its `min_samples`-th neighbour."""
    from sklearn.neighbors import NearestNeighbors

    finder = NearestNeighbors(n_neighbors=min(min_samples, len(distances)), metric="precomputed")
    core = finder.fit(distances).kneighbors(distances)[0][:, -1]
    reach = np.maximum(np.maximum(distances, core), core[:, None])
    np.fill_diagonal(reach, 0)
    return reach


def _cluster(distances: Floats, method: str) -> tuple[Ints, Floats, Ints]:
    n = len(distances)
    joins = linkage(squareform(distances, checks=False), method)
    parent = np.full(2 * n - 1, -1)
    heights = np.append(np.zeros(n), joins[:, 2] / 2)
    parent[joins[:, :2].astype(int)] = np.arange(n, 2 * n - 1)[:, None]
    return parent, heights[parent] - heights, np.arange(n)


def _join(distances: Floats, method: str) -> tuple[Ints, Floats, Ints]:
    from skbio import DistanceMatrix
    from skbio.tree import bme, gme, nj, nni

    matrix = DistanceMatrix(distances, [str(i) for i in range(len(distances))], validate=False)
    if method == "nj" or len(distances) < 4:
        root = nj(matrix)
    else:
        root = nni((bme if method == "bme" else gme)(matrix), matrix, balanced=method == "bme")
    nodes = list(root.preorder())
    ids = {id(node): i for i, node in enumerate(nodes)}
    named = {node.name: i for i, node in enumerate(nodes) if node.name is not None}
    parent = np.array([-1] + [ids[id(node.parent)] for node in nodes[1:]])
    return parent, np.array([node.length or 0.0 for node in nodes]), np.array([named[name] for name in matrix.ids])
