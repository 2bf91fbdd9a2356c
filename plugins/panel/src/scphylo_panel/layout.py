"""Where the sites and regions lie, and what is known of them before any cell is looked at."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints

# The likelihood of a locus is a product over its sites, which single precision must hold.
_MOST_LINKED = 6
# Two variants are in the same cells if this share of those with the rarer one show both.
_LEAST_TOGETHER = 0.3
# The number of cells with both alleles at two sites from which their correlation is believed.
_LEAST_MIXED = 30
# Population frequencies vary between ancestries, so none is taken to be more extreme than this.
_LEAST_FREQUENCY = 0.1
# A cell shows a variant from this share of its reads, and both alleles between this share and its complement.
_SHOWN = 0.1


class Layout(NamedTuple):
    """The columns of a history: first the sites in genome order, and then the regions whose depths were measured.

    Attributes
    ----------
    chromosome
        A number for each column. A column of unknown place has a chromosome of its own.
    is_read
        Samples by columns: whether the sample has any read or call there.
    neighbourhood
        For each site, a number that it shares with the sites so close that an LOH strikes all of them or none.
    region
        For each site, the column of the region that it lies in, or -1.
    is_common, is_unknown
        Whether each variant is common in the population, and whether its frequency is unknown.
    germline_cost
        Sites by genotypes: the negative log chance that a person has inherited the genotype.
    is_on_sex_chromosome
        Whether a mutation at each site can be homozygous at once, as it is in a man.
    is_seen
        Whether at least two cells show each variant.
    is_ternary
        Whether the model has homozygous genotypes.
    n_cells
        The number of cells in all samples.
    """

    chromosome: Ints
    is_read: Bools
    neighbourhood: Ints
    region: Ints
    is_common: Bools
    is_unknown: Bools
    germline_cost: Floats
    is_on_sex_chromosome: Bools
    is_seen: Bools
    is_ternary: bool
    n_cells: int


def genome_order(chromosome: Array, position: Ints) -> Ints:
    """The order of the sites in which neighbours on the genome are adjacent."""
    return np.lexsort((position, pd.factorize(chromosome)[0]))


def chromosome_numbers(names: Array, is_placed: Bools) -> Ints:
    """A number for each column, which placed columns share with the others of their chromosome."""
    numbers = pd.factorize(names)[0]
    own_numbers = len(names) + np.arange(len(names))
    return np.where(is_placed, numbers, own_numbers)


def gaps_between(chromosome: Ints, position: Ints) -> Floats:
    """The distance in bases from each site to the next; infinite between chromosomes."""
    return np.where(np.diff(chromosome) == 0, np.diff(position), np.inf)


def germline_costs(frequencies: Floats) -> Floats:
    """Sites by genotypes: negative log Hardy-Weinberg proportions. An unknown frequency is taken as a half."""
    variant = np.nan_to_num(frequencies, nan=0.5).clip(_LEAST_FREQUENCY, 1 - _LEAST_FREQUENCY)
    reference = 1 - variant
    return -np.log(np.column_stack([reference**2, 2 * reference * variant, variant**2]))


def locus_edges(gaps: Floats, shares: Floats, reach: float) -> Ints:
    """The first site of each locus, and then the number of sites. `shares` is sites by cells, and NaN if unknown.

    Sites within `reach` are linked if their variants are in the same cells. A locus with too many sites parts at its
    widest gap.
    """
    n_sites = len(gaps) + 1
    is_shown = shares > _SHOWN
    is_linked = np.zeros(len(gaps), bool)
    for first in range(n_sites):
        for second in range(first + 1, min(first + _MOST_LINKED, n_sites)):
            if gaps[first:second].sum() <= reach and _are_in_same_cells(is_shown[first], is_shown[second]):
                is_linked[first:second] = True

    edges = [0, *(np.flatnonzero(~is_linked) + 1).tolist(), n_sites]
    while crowded := [(start, stop) for start, stop in pairwise(edges) if stop - start > _MOST_LINKED]:
        widest_gaps = [start + 1 + int(gaps[start : stop - 1].argmax()) for start, stop in crowded]
        edges = sorted(edges + widest_gaps)
    return np.array(edges)


def _are_in_same_cells(first: Bools, second: Bools) -> bool:
    """Whether more of the cells that show the rarer of two variants show the other too than doublets would explain."""
    return bool((first & second).sum() > _LEAST_TOGETHER * min(first.sum(), second.sum()))


def phases(edges: Ints, shares: Floats) -> Bools:
    """Whether each variant is on the other haplotype than the first one of its locus.

    Variants of one haplotype are amplified together, so their `shares` (sites by cells, NaN if unknown) rise together.
    Each is compared with the commonest variant of the locus, which it is most often seen with.
    """
    is_trans = np.zeros(len(shares), bool)
    is_shown = shares > _SHOWN
    for start, stop in pairwise(edges):
        commonest = start + is_shown[start:stop].sum(axis=1).argmax()
        for site in range(start, stop):
            cells = is_shown[site] & ~np.isnan(shares[commonest])
            covariance = (shares[site, cells] - 0.5) @ (shares[commonest, cells] - 0.5)
            is_trans[site] = covariance < 0
        is_trans[start:stop] = is_trans[start:stop] != is_trans[start]
    return is_trans


def imbalance_repeats(edges: Ints, shares: Floats) -> Floats:
    """How many sites of its locus show each site's uneven amplification: the sum of their squared correlations."""
    repeats = np.ones(len(shares))
    for start, stop in pairwise(edges):
        if stop - start > 1:
            locus = pd.DataFrame(shares[start:stop].T)
            mixed = locus.where((locus > _SHOWN) & (locus < 1 - _SHOWN))
            correlations = mixed.corr(min_periods=_LEAST_MIXED)
            repeats[start:stop] = (correlations**2).sum().clip(1)
    return repeats
