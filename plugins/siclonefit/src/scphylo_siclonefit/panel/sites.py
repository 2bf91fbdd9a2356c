"""Where the sites lie: which share an amplicon, a region or a chromosome."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints

# Bases within which a loss of heterozygosity strikes all sites or none.
REGION = 1_000_000
# Bases within which sites may share an amplicon.
_AMPLICON = 300
# The median scatter of the log ratio of two depths, up to which they count the same molecules.
_SAME_DEPTH = 0.1
# The likelihood of an amplicon is a product over its sites, which single precision must hold.
_MOST_LINKED = 6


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


def amplicon_edges(sites: Sites, position: Ints, depth: Ints | None) -> Ints:
    """The first site of each amplicon, and then the number of sites. `depth` is sites by cells."""
    edges = [0]
    for site in range(1, len(position)):
        first = edges[-1]
        is_near = sites.region[site] == sites.region[first] and position[site] - position[first] <= _AMPLICON
        if not (is_near and site - first < _MOST_LINKED and (depth is None or _agree(depth[first], depth[site]))):
            edges.append(site)
    return np.array([*edges, len(position)])


def _agree(first: Ints, second: Ints) -> bool:
    ratios = np.log((first + 1) / (second + 1))[first + second > 0]
    return len(ratios) > 0 and bool(np.median(np.abs(ratios - np.median(ratios))) <= _SAME_DEPTH)


def phases(edges: Ints, shares: Floats) -> Bools:
    """Whether each variant is on the other haplotype than the commonest one of its amplicon.

    Variants of one haplotype are amplified together, so their `shares` (sites by cells, NaN if unknown) rise together.
    """
    is_trans, is_seen = np.zeros(len(shares), bool), shares > 0.1
    for start, stop in pairwise(edges):
        commonest = start + is_seen[start:stop].sum(axis=1).argmax()
        for site in range(start, stop):
            cells = is_seen[site] & ~np.isnan(shares[commonest])
            is_trans[site] = (shares[site, cells] - 0.5) @ (shares[commonest, cells] - 0.5) < 0
    return is_trans
