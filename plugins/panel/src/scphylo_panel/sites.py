"""Where the sites lie: which share a locus, a region or a chromosome."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints

# Bases within which a loss of heterozygosity strikes all sites or none.
REGION = 1_000_000
# Bases within which sites drop out together, as they are on one amplicon or on one piece of DNA.
_LOCUS = 50_000
# The likelihood of a locus is a product over its sites, which single precision must hold.
_MOST_LINKED = 6
# The cells with both alleles at two sites from which a correlation is believed.
_LEAST_MIXED = 30


class Sites(NamedTuple):
    """The sites in genome order. One of unknown place has a chromosome of its own.

    Attributes
    ----------
    chromosome, region
        Numbers that rise along the genome.
    pure_cost
        What it costs, in losses of heterozygosity, that a mutation is pure at once: 0 on X and Y, and infinite in
        the binary model.
    is_common
        Whether the variant is common in the population, and so probably germline.
    is_seen
        Whether at least two cells show it.
    """

    chromosome: Ints
    region: Ints
    pure_cost: Floats
    is_common: Bools
    is_seen: Bools


def genome_order(chromosome: Array, position: Ints) -> Ints:
    """The order in which neighbours are adjacent."""
    return np.lexsort((position, pd.factorize(chromosome)[0]))


def describe_sites(chromosome: Array, position: Ints, is_common: Bools, is_seen: Bools, *, is_ternary: bool) -> Sites:
    """From places that are in genome order."""
    is_new = np.append(True, (chromosome[1:] != chromosome[:-1]) | (position[1:] < 0))
    is_far = is_new | (np.diff(position, prepend=0) > REGION)
    pure_cost = np.where(np.isin(chromosome, ("X", "Y")), 0.0, 1.0) if is_ternary else np.full(len(position), np.inf)
    return Sites(np.cumsum(is_new), np.cumsum(is_far), pure_cost, is_common, is_seen)


def locus_edges(sites: Sites, position: Ints) -> Ints:
    """The first site of each locus, and then the number of sites. A locus that is too long parts at its widest gap."""
    gaps = np.where(np.diff(sites.region) > 0, np.inf, np.diff(position))
    edges = [0, *(np.flatnonzero(gaps > _LOCUS) + 1).tolist(), len(position)]
    while crowded := [(start, stop) for start, stop in pairwise(edges) if stop - start > _MOST_LINKED]:
        edges = sorted(edges + [start + 1 + int(gaps[start : stop - 1].argmax()) for start, stop in crowded])
    return np.array(edges)


def phases(edges: Ints, shares: Floats) -> Bools:
    """Whether each variant is on the other haplotype than the commonest one of its locus.

    Variants of one haplotype are amplified together, so their `shares` (sites by cells, NaN if unknown) rise together.
    """
    is_trans = np.zeros(len(shares), bool)
    is_seen = shares > 0.1
    for start, stop in pairwise(edges):
        commonest = start + is_seen[start:stop].sum(axis=1).argmax()
        for site in range(start, stop):
            cells = is_seen[site] & ~np.isnan(shares[commonest])
            is_trans[site] = (shares[site, cells] - 0.5) @ (shares[commonest, cells] - 0.5) < 0
    return is_trans


def imbalance_repeats(edges: Ints, shares: Floats) -> Floats:
    """How many sites of its locus show each site's uneven amplification: the sum of their squared correlations."""
    repeats = np.ones(len(shares))
    for start, stop in pairwise(edges):
        if stop - start > 1:
            mixed = pd.DataFrame(np.where(np.abs(shares[start:stop] - 0.5) < 0.4, shares[start:stop], np.nan).T)
            repeats[start:stop] = (mixed.corr(min_periods=_LEAST_MIXED) ** 2).sum().clip(1)
    return repeats
