"""K-means clustering of cells by their markers. The libraries' versions cannot skip missing values."""

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_sitka.model.sparse_markers import SparseMarkers

# The centres are learnt from this many cells, in this many steps. The other cells only join the nearest.
_TRAINING_CELLS = 3000
_STEPS = 4
# The columns of a matrix of entries: 2 l is set where marker l is called 1, and 2 l + 1 where it is missing.
_ONES = slice(0, None, 2)
_MISSING = slice(1, None, 2)


def k_means(observed: SparseMarkers, n_clusters: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each cell's cluster, and the centres: the share of each cluster (rows) that has each marker called 1.

    Clusters that lose all of their cells are dropped, so there may be fewer than `n_clusters`.
    """
    is_set = np.ones(len(observed.entries), np.float32)
    shape = (observed.n_cells, 2 * observed.n_markers)
    entries = sparse.csr_array((is_set, observed.entries, observed.cell_start), shape)
    weights = observed.weights.astype(np.float32)

    training = entries[rng.permutation(observed.n_cells)[:_TRAINING_CELLS]]
    centres = _centres(training[:n_clusters], np.arange(n_clusters))
    for _ in range(_STEPS):
        centres = _centres(training, _nearest_centre(training, centres, weights))
    cell_cluster = _nearest_centre(entries, centres, weights)
    return cell_cluster, _centres(entries, cell_cluster)


def _nearest_centre(entries: sparse.csr_array, centres: Floats, weights: Floats) -> Ints:
    """Each cell's cluster by the weighted squared distance over its known calls, with empty clusters left out.

    Less a term of the cell alone, that distance is the sum of w m^2 over the known calls, less 2 w m for each 1, where
    m is the centre and w the weight. So only the entries need to be visited.
    """
    n_clusters, n_markers = centres.shape
    reward = np.empty((n_clusters, 2 * n_markers), centres.dtype)
    reward[:, _ONES] = 2 * weights * centres
    reward[:, _MISSING] = weights * centres**2
    squared_length = reward[:, _MISSING].sum(axis=1)
    closeness = entries @ np.ascontiguousarray(reward.T) - squared_length
    _, cell_cluster = np.unique(closeness.argmax(axis=1), return_inverse=True)
    return cell_cluster


def _centres(entries: sparse.csr_array, cell_cluster: Ints) -> Floats:
    """The share of ones among the known calls: clusters by markers."""
    n_cells = len(cell_cluster)
    membership = sparse.csr_array((np.ones(n_cells, np.float32), (cell_cluster, np.arange(n_cells))))
    counts = (membership @ entries).toarray()
    sizes = np.bincount(cell_cluster).astype(np.float32)
    n_known = sizes[:, None] - counts[:, _MISSING]
    return counts[:, _ONES] / np.maximum(n_known, 1)
