"""Each entry's risk of dropout, from signs in the depths that do not depend on the genotype.

A droplet that amplified its amplicons unevenly also drops more alleles, at all of its sites. And an amplicon that lost
an allele has fewer reads. Without the first, the poor droplets of a sample would pass for a clone with many losses.
Without the second, dropout would pass for a deletion.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_panel.coverage import Coverage

# The signs are cut off at these sizes, so that a few entries do not decide the slopes.
_LARGEST_SIGN = 1.5
_LARGEST_SHORTFALL = 4.0
# A droplet's unevenness is pooled with so many imagined amplicons of the usual spread.
_IMAGINED_AMPLICONS = 4
# A clone's mean is pooled with so many imagined entries of the site's, and tells little about a cell that is no
# likelier than this to be in any heterozygous clone.
_IMAGINED_ENTRIES = 30
_LEAST_PROBABILITY = 1e-3
# The variance of the normal prior of the slopes, and the steps of Newton's method that fit them.
_SLOPE_VARIANCE = 0.25
_NEWTON_STEPS = 4
# This is added to sums that may be 0.
_TINY = 1e-9


class Signs(NamedTuple):
    """What the depths say about dropout.

    Attributes
    ----------
    depth
        Sites by cells: the log of the entry's reads over those expected from its site and its cell.
    unevenness
        For each cell, the log of the variance of its amplicons' depths, over the usual variance.
    shortfall
        Sites by cells: by how many scales the depth of the site's whole region is below the usual; else 0.
    clone_depth
        Sites by cells: the mean of `depth` in the cell's clone. With more copies, an allele drops out less.
    """

    depth: Floats
    unevenness: Floats
    shortfall: Floats
    clone_depth: Floats

    def at(self, site: int) -> Floats:
        """Signs by cells, for one site."""
        return np.array([self.depth[site], self.unevenness, self.shortfall[site], self.clone_depth[site]])


def depth_signs(site_reads: Ints, amplicon_reads: Ints, samples: Ints) -> Signs:
    """The signs from the reads at the sites and in the panel's amplicons, each as rows by cells.

    `samples` has the first cell of each sample, and then the number of cells. Each sample is measured on its own.
    """
    depth = np.empty(site_reads.shape, np.float32)
    unevenness = np.empty(site_reads.shape[1], np.float32)
    for low, high in pairwise(samples):
        amplicons = amplicon_reads[:, low:high].astype(np.float32)
        if not amplicons.any():
            amplicons = site_reads[:, low:high].astype(np.float32)
        cell_sizes = (amplicons.sum(axis=0) + 1) / (amplicons.sum(axis=0).mean() + 1)
        depth[:, low:high] = np.log(_over_expected(site_reads[:, low:high].astype(np.float32), cell_sizes))

        roots = np.sqrt(_over_expected(amplicons[amplicons.any(axis=1)], cell_sizes))
        squared_scores = (roots - roots.mean(axis=1, keepdims=True)) ** 2 / (roots.var(axis=1, keepdims=True) + _TINY)
        variance = (squared_scores.sum(axis=0) + _IMAGINED_AMPLICONS) / (len(roots) + _IMAGINED_AMPLICONS)
        unevenness[low:high] = np.log(variance)
    limits = (-_LARGEST_SIGN, _LARGEST_SIGN)
    unknown = np.broadcast_to(np.float32(0), depth.shape)
    return Signs(depth.clip(*limits), unevenness.clip(*limits), shortfall=unknown, clone_depth=unknown)


def with_shortfalls(signs: Signs, coverage: Coverage, regions: Ints) -> Signs:
    """The signs with those of the normalised depths. `regions` has each site's region, or a negative number."""
    shortfall = np.zeros_like(signs.depth)
    own = regions[regions >= 0]
    scores = (1 - coverage.depths[own]) * np.sqrt(coverage.precisions[own])
    shortfall[regions >= 0] = scores.clip(0, _LARGEST_SHORTFALL)
    return signs._replace(shortfall=shortfall)


def clone_deviations(values: Floats, weights: Floats, in_clone: Floats, is_heterozygous: Bools) -> Floats:
    """Sites by cells: how far the mean of `values` in the cell's clone lies from their mean in all cells.

    The means are weighted by `weights` (sites by cells), and those of small clones are drawn towards the overall one.
    `in_clone` is clones by cells. Only the clones that `is_heterozygous` (clones by sites) marks count for a cell, so
    that a cell which has dropped an allele gets the value of the clone that it may really be in.
    """
    overall = (weights * values).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + _TINY)
    of_clone = ((weights * (values - overall)) @ in_clone.T) / (weights @ in_clone.T + _IMAGINED_ENTRIES)
    counts_for = is_heterozygous.T.astype(np.float32)
    return ((of_clone * counts_for) @ in_clone) / (counts_for @ in_clone + _LEAST_PROBABILITY)


def _over_expected(reads: Floats, cell_sizes: Floats) -> Floats:
    """The `reads` (rows by cells) over the product of the row's mean and the cell's size, each with one read added."""
    return (reads + 1) / (reads.mean(axis=1, keepdims=True) * cell_sizes + 1)


def fit_slopes(signs: Signs, dropped: Floats, kept: Floats) -> Floats:
    """The slopes of the log odds of dropout on each of the signs, which all sites share.

    `dropped` and `kept` (sites by cells) are the probabilities that a heterozygous entry did and did not lose an
    allele. At the solution, the dropouts of each site have the mean signs of its other entries, weighted by their odds.
    """
    slopes = np.zeros(len(signs))
    for _ in range(_NEWTON_STEPS):
        gradient = -slopes / _SLOPE_VARIANCE
        information = np.eye(len(signs)) / _SLOPE_VARIANCE
        for site in range(len(dropped)):
            values = signs.at(site)
            weights = kept[site] * np.exp(slopes @ values) + _TINY
            weights /= weights.sum()
            centred = values - (values @ weights)[:, None]
            gradient += centred @ dropped[site]
            information += dropped[site].sum() * (centred * weights) @ centred.T
        slopes += np.linalg.solve(information, gradient).clip(-1, 1)
    return slopes


def dropout_risk(signs: Signs, slopes: Floats, is_known: Bools, heterozygous: Floats) -> Floats:
    """Sites by cells: the factor on the odds of dropout, which is 0 at unknown entries.

    Its geometric mean is 1 in the cells that are `heterozygous` (sites by cells) at the site, or else in all.
    """
    risk = np.empty(is_known.shape, np.float32)
    for site in range(len(risk)):
        log_risk = slopes @ signs.at(site)
        weights = heterozygous[site] + is_known[site] / is_known.shape[1] + _TINY
        risk[site] = np.exp(log_risk - np.average(log_risk, weights=weights)) * is_known[site]
    return risk
