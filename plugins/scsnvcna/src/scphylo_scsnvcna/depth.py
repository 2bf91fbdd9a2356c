"""What an SNV cell's own read depth says of its clone: where there are more copies, there are more reads."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo.plugin import PrevalenceTree, States, Tree, find_counts, find_states, variant_places
from scphylo_core.numerics.arrays import Floats, Ints

# Sites are pooled in windows of this many bases, which is about the size of the changes that thin reads can show.
_WINDOW = 20_000_000
# With fewer windows than this, as in a panel, depth follows the amplicon more than the copy number.
_FEWEST_WINDOWS = 30
# Stray reads, as a copy number; and the cells whose mean stands for a clone.
_BACKGROUND = 0.1
_CELLS_PER_CLONE = 200
# Rounds of fitting the windows' efficiencies and the cells' clones in turn.
_ROUNDS = 5
# These keep an unread window, and a clone without cells, from being impossible.
_PSEUDO_READS = 0.5
_PSEUDO_SHARE = 1e-3


def depth_fits(snvs: AnnData, cn: AnnData, backbone: PrevalenceTree, clone_tree: Tree) -> Floats | None:
    """SNV cells by leaves: the log-likelihood of the depths, less the best; None if they cannot tell.

    `clone_tree` holds the copy-number cells `cn`.
    """
    states = find_states(cn)
    chromosome, position = variant_places(snvs)
    bin_of_site = states.bins.locate(chromosome, position)
    sites = np.flatnonzero(bin_of_site >= 0)
    if not len(sites):
        return None
    window, windows = pd.MultiIndex.from_arrays([chromosome[sites], position[sites] // _WINDOW]).factorize()
    if len(windows) < _FEWEST_WINDOWS:
        return None

    leaves = backbone.tree.leaves
    cell_rows = cn.obs_names.get_indexer(clone_tree.cells)
    cell_clones = np.asarray(clone_tree.names)[clone_tree.cell_nodes]
    copies = np.empty((len(leaves), len(windows)))
    for i, clone in enumerate(backbone.names[leaves]):
        rows = np.sort(cell_rows[cell_clones == clone])
        if not len(rows):
            return None
        site_copies = _mean_profile(states, rows)[bin_of_site[sites]]
        copies[i] = np.bincount(window, site_copies + _BACKGROUND)

    into_windows = sparse.csr_array((np.ones(len(sites)), (sites, window)), (snvs.n_vars, len(windows)))
    _, total = find_counts(snvs)
    return _multinomial_fits((total @ into_windows).toarray(), copies, backbone.prevalence[leaves])


def _mean_profile(states: States, rows: Ints) -> Floats:
    """Each bin's mean copy number in a sample of these cells; their ploidy for a bin that all of them lack."""
    sample = states.rows(rows[:: 1 + len(rows) // _CELLS_PER_CLONE])
    is_known = sample >= 0
    means = sample.clip(0).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
    return np.where(is_known.any(axis=0), means, sample[is_known].mean())


def _multinomial_fits(reads: Floats, copies: Floats, prevalences: Floats) -> Floats:
    """Cells by clones: the log-likelihood of the `reads` (cells by windows), less the best, by quasi-likelihood.

    `copies` is clones by windows, summed over the sites. The scatter beyond Poisson's is measured and divided out.
    """
    cell_reads = reads.sum(axis=1)
    window_reads = reads.sum(axis=0) + _PSEUDO_READS
    copy_shares = copies / copies.sum(axis=1, keepdims=True)
    clone_shares = prevalences
    for _ in range(_ROUNDS):
        # Each window's efficiency is that which explains its reads, given the clones' shares of them.
        expected = copies * window_reads / (clone_shares @ copy_shares)
        expected /= expected.sum(axis=1, keepdims=True)
        fits = reads @ np.log(expected).T
        best = fits.argmax(axis=1)
        clone_shares = np.bincount(best, cell_reads, len(copies)) / max(float(reads.sum()), 1) + _PSEUDO_SHARE

    means = expected[best] * cell_reads[:, None]
    dispersion = np.maximum(np.square(reads - means).sum(axis=1) / np.maximum(means.sum(axis=1), 1e-9), 1)
    # A cell's own estimate is noisy, so it may only raise that of the typical cell.
    dispersion = np.maximum(dispersion, np.median(dispersion))
    return (fits - fits.max(axis=1, keepdims=True)) / dispersion[:, None]
