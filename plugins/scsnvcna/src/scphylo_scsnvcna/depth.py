"""What an SNV cell's own read depth says of its clone: where there are more copies, there are more reads."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo.plugin import PrevalenceTree, Tree, find_counts, find_states, variant_places
from scphylo_core.numerics.arrays import Floats

# Sites are pooled in windows of this many bases, which is about the size of the changes that thin reads can show.
_WINDOW = 20_000_000
# With fewer windows than this, as in a panel, depth follows the amplicon more than the copy number.
_FEWEST_WINDOWS = 30
# Stray reads, as a copy number; and the cells whose mean stands for a clone.
_BACKGROUND = 0.1
_CELLS_PER_CLONE = 200


def depth_fits(snvs: AnnData, cn: AnnData, backbone: PrevalenceTree, cells: Tree) -> Floats | None:
    """SNV cells by leaves: the log-likelihood of the depths, less the best; None if they cannot tell.

    `cells` is the tree that holds the copy-number cells. The scatter beyond Poisson's is measured and divided out.
    """
    states = find_states(cn)
    chromosome, position = variant_places(snvs)
    column = states.bins.locate(chromosome, position)
    leaves = backbone.tree.leaves
    sites = np.flatnonzero(column >= 0)
    window = (
        pd.MultiIndex.from_arrays([chromosome[sites], position[sites] // _WINDOW]).factorize()[0]
        if len(sites)
        else sites
    )
    if window.max(initial=0) + 1 < _FEWEST_WINDOWS:
        return None
    pooling = sparse.csr_array((np.ones(len(sites)), (sites, window)), (snvs.n_vars, window.max() + 1))
    reads = (find_counts(snvs)[1] @ pooling).toarray()
    rows = cn.obs_names.get_indexer(cells.cells)
    copies = np.empty((len(leaves), reads.shape[1]))
    for i, name in enumerate(backbone.names[leaves]):
        own = np.sort(rows[np.asarray(cells.names)[cells.cell_nodes] == name])
        if not len(own):
            return None
        block = states.rows(own[:: 1 + len(own) // _CELLS_PER_CLONE])
        known = np.maximum((block >= 0).sum(axis=0), 1)
        mean = np.where((block >= 0).any(axis=0), block.clip(0).sum(axis=0) / known, block[block >= 0].mean())
        copies[i] = np.bincount(window, mean[column[sites]] + _BACKGROUND)
    shares = backbone.prevalence[leaves]
    # Each window's efficiency is that which explains its reads, given the clones' shares of them.
    for _ in range(5):
        expected = copies * (reads.sum(axis=0) + 0.5) / (shares @ (copies / copies.sum(axis=1, keepdims=True)))
        expected /= expected.sum(axis=1, keepdims=True)
        fits = reads @ np.log(expected).T
        best = fits.argmax(axis=1)
        shares = np.bincount(best, reads.sum(axis=1), len(leaves)) / max(reads.sum(), 1) + 1e-3
    means = expected[best] * reads.sum(axis=1, keepdims=True)
    scatter = np.maximum(np.square(reads - means).sum(axis=1) / np.maximum(means.sum(axis=1), 1e-9), 1)
    return (fits - fits.max(axis=1, keepdims=True)) / np.maximum(scatter, np.median(scatter))[:, None]
