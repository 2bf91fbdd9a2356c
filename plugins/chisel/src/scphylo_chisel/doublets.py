"""Doublets: two cells under one barcode, which show reads of a haplotype that one of them has lost.

A cell's allele shares are compared with those of each clone, and of each mixture of two.
`docs/chisel.md` has the model.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp

from scphylo.plugin import Bins
from scphylo_chisel.cloning import Clones
from scphylo_core.numerics.arrays import Array, Bools, Floats
from scphylo_core.runtime.parallel import blocks

# The share of doublets among the barcodes, before their reads are seen.
_PRIOR = 0.05
# The shares of a doublet's reads that may come from the first of its cells.
_WEIGHTS = (0.25, 0.33, 0.5, 0.67, 0.75)
# However many reads a bin has, its allele share is no surer than with this many.
_MOST_READS = 100
# The probability that a cell's chromosome has events of its own, and so follows no clone.
_OWN_EVENTS = 0.1
# A clone consists of doublets if a mixture of others has this many times less squared error than any one of them.
_CLOSER = 4
# Only so many clones, the largest, are mixed.
_MOST_CLONES = 12
# Keeps a mixture's share defined where both of its cells have lost every copy.
_LEAST_DEPTH = 1e-3


class Profiles(NamedTuple):
    """Kinds of cell by bins: the `depth` ratio, and the `share` of the SNP reads that lie on haplotype B."""

    depth: Floats
    share: Floats

    def mixtures(self) -> Floats:
        """The shares of doublets of any two of these kinds, as mixtures by bins."""
        mixed = []
        for one, other in combinations(range(len(self.depth)), 2):
            for weight in _WEIGHTS:
                from_one = weight * self.depth[one]
                from_other = (1 - weight) * self.depth[other]
                mixed.append((from_one * self.share[one] + from_other * self.share[other]) / (from_one + from_other))
        return np.reshape(mixed, (-1, self.depth.shape[1]))


class Reads(NamedTuple):
    """Cells by bins: the depth `ratios`, the `total` reads at SNPs, and those `on_b`, the haplotype B."""

    ratios: Floats
    total: Floats
    on_b: Floats


def doublet_scores(layers: Mapping[str, Array], clones: Clones, bins: Bins) -> Floats:
    """Each cell's probability of being a doublet of two unlike cells; NaN if no clone has lost a haplotype.

    `layers` has the matrices `rdr`, `snp_reads` and `baf`. Only bins in which a clone has lost a haplotype are used.
    """
    n_clones = min(clones.n_clones, _MOST_CLONES)
    a, b = clones.consensus[:, :n_clones]
    is_telling = ((np.minimum(a, b) == 0) & (np.maximum(a, b) > 0)).any(axis=0)
    if not is_telling.any():
        return np.full(len(clones.cluster), np.nan)
    ratios, total, b_share = (np.nan_to_num(layers[name][:, is_telling]) for name in ("rdr", "snp_reads", "baf"))
    reads = Reads(ratios, total, total * b_share)
    chromosomes = bins.chromosome[is_telling]

    pure = _pure_profiles(reads, [clones.cluster == clone for clone in range(n_clones)])
    mixtures = pure.mixtures()
    log_odds = np.empty(len(total))
    for cells in blocks(len(total), len(mixtures)):
        own_reads = Reads(*(matrix[cells] for matrix in reads))
        log_odds[cells] = _log_ratios(own_reads, pure.share, mixtures, chromosomes)
    return expit(log_odds + logit(_PRIOR))


def _pure_profiles(reads: Reads, members_of_clones: list[Bools]) -> Profiles:
    """The profiles of a normal cell and of the clones, but for any clone that is a mixture of larger ones."""
    n_bins = reads.total.shape[1]
    pure = Profiles(depth=np.ones((1, n_bins)), share=np.full((1, n_bins), 0.5))
    for members in members_of_clones:
        depth = reads.ratios[members].mean(axis=0).clip(_LEAST_DEPTH)
        n_reads = reads.total[members].sum(axis=0) + 2
        share = (reads.on_b[members].sum(axis=0) + 1) / n_reads
        if not _is_mixture(share, n_reads, pure):
            pure = Profiles(np.vstack([pure.depth, depth]), np.vstack([pure.share, share]))
    return pure


def _is_mixture(share: Floats, n_reads: Floats, others: Profiles) -> bool:
    """Whether a clone has the allele shares of doublets, which are clustered like any cells if they are many."""
    sampling_variance = share * (1 - share) / n_reads

    def least_distance(shares: Floats) -> float:
        squares = (shares - share) ** 2 - sampling_variance
        return np.average(squares, axis=1, weights=n_reads).min(initial=np.inf)

    return bool(_CLOSER * least_distance(others.mixtures()) < least_distance(others.share))


def _log_ratios(reads: Reads, pure: Floats, mixtures: Floats, chromosomes: Array) -> Floats:
    """Each cell's log-likelihood as any of the `mixtures`, less that as any `pure` kind. Both are shares by bins."""
    tempering = 1 / (1 + reads.total / _MOST_READS)
    on_b = tempering * reads.on_b
    on_a = tempering * (reads.total - reads.on_b)
    shares = np.vstack([pure, mixtures])
    is_pure = np.arange(len(shares)) < len(pure)
    total = np.zeros((len(on_b), len(shares)))
    for chromosome in np.unique(chromosomes):
        bins = chromosomes == chromosome
        fits = on_b[:, bins] @ np.log(shares[:, bins].T) + on_a[:, bins] @ np.log1p(-shares[:, bins].T)
        # With events of its own, a chromosome may look like that of any clone or mixture.
        any_other = np.logaddexp(_log_mean(fits[:, is_pure]), _log_mean(fits[:, ~is_pure])) + np.log(0.5)
        total += np.logaddexp(fits + np.log1p(-_OWN_EVENTS), any_other[:, None] + np.log(_OWN_EVENTS))
    return _log_mean(total[:, ~is_pure]) - _log_mean(total[:, is_pure])


def _log_mean(log_values: Floats) -> Floats:
    """The logarithm of each row's mean, from the logarithms of its values."""
    return logsumexp(log_values, axis=1) - np.log(log_values.shape[1])
