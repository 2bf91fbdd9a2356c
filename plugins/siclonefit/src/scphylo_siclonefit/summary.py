"""From the chains' draws to clones, genotypes and doublets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_siclonefit.model.chain import Draw
from scphylo_siclonefit.model.evidence import tally
from scphylo_siclonefit.partitions import consensus, membership

# A cell's weight in its clone's genotype is this less its probability of being a doublet. As it is just above 1,
# certain doublets count only in a clone that has nothing else.
_FULL_WEIGHT = 1.001


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What the draws say. Clones are numbered from the largest down.

    Attributes
    ----------
    labels, clone_probability, doublet
        For each cell: its clone, the probability of that, and the probability of holding two different genotypes.
    genotype_probabilities
        Cells by sites by genotypes.
    genotypes
        Clones by sites.
    partitions
        Draws by cells: each cell's cluster in each draw.
    """

    labels: Ints
    clone_probability: Floats
    doublet: Floats
    genotype_probabilities: Floats
    genotypes: Ints
    partitions: Ints

    @property
    def denoised(self) -> Ints:
        """Cells by sites: the genotype of the cell's clone, or for a likely doublet its own likeliest."""
        genotypes = self.genotypes[self.labels]
        is_doublet = self.doublet > 0.5
        genotypes[is_doublet] = self.genotype_probabilities[is_doublet].argmax(axis=2)
        return genotypes


def summarise(draws: Sequence[Draw], n_states: int) -> Summary:
    """Pool the draws of all chains into one set of clones."""
    genotype_probabilities = _genotype_probabilities(draws, n_states)
    clusters_by_draw, is_mixed_by_draw = zip(*map(_partition_of, draws), strict=True)
    partitions = np.array(clusters_by_draw)
    doublet = np.mean(is_mixed_by_draw, axis=0)

    labels, genotypes = _merge_equal_clones(consensus(partitions), genotype_probabilities, doublet)
    # Of two clones of one size, the less mutated comes first.
    by_size = np.lexsort((genotypes.sum(axis=1), -np.bincount(labels)))
    labels = np.argsort(by_size)[labels]
    return Summary(
        labels=labels,
        clone_probability=membership(labels, partitions)[np.arange(len(labels)), labels],
        doublet=doublet,
        genotype_probabilities=genotype_probabilities,
        genotypes=genotypes[by_size].astype(np.int8),
        partitions=partitions,
    )


def _genotype_probabilities(draws: Sequence[Draw], n_states: int) -> Floats:
    """Cells by sites by genotypes: the share of the draws in which the cell shows that genotype."""
    n_cells = len(draws[0].assignments)
    n_sites = draws[0].genotypes.shape[1]
    counts = np.zeros((n_cells * n_sites, n_states), np.float32)
    # With a code of its own for each entry, the tally is per cell and site.
    codes = np.arange(n_cells * n_sites, dtype=np.int32).reshape(n_cells, n_sites)
    for draw in draws:
        tally(draw.assignments.astype(np.int32), draw.genotypes, codes, counts)
    counts /= len(draws)
    return counts.reshape(n_cells, n_sites, n_states)


def _partition_of(draw: Draw) -> tuple[Ints, Bools]:
    """Each cell's cluster in one draw, and whether the cell holds two different genotypes.

    Leaves of one genotype are one cluster. A doublet goes with the more mutated of its two, which it looks like.
    """
    distinct, genotype_of_leaf = np.unique(draw.genotypes, axis=0, return_inverse=True)
    least_mutated_first = np.argsort(distinct.sum(axis=1), kind="stable")
    cluster_of_leaf = np.argsort(least_mutated_first)[genotype_of_leaf.ravel()]

    first_leaf, second_leaf = draw.assignments.T
    first = cluster_of_leaf[first_leaf]
    second = np.where(second_leaf < 0, first, cluster_of_leaf[second_leaf])
    return np.maximum(first, second).astype(draw.assignments.dtype), first != second


def _merge_equal_clones(labels: Ints, genotype_probabilities: Floats, doublet: Floats) -> tuple[Ints, Ints]:
    """Each cell's clone and the genotypes (clones by sites), after merging clones until all genotypes differ."""
    while True:
        genotypes = _clone_genotypes(labels, genotype_probabilities, doublet)
        distinct, genotype_of_clone = np.unique(genotypes, axis=0, return_inverse=True)
        if len(distinct) == len(genotypes):
            return labels, genotypes
        labels = genotype_of_clone.ravel()[labels]


def _clone_genotypes(labels: Ints, genotype_probabilities: Floats, doublet: Floats) -> Ints:
    """Clones by sites: the genotype that is likeliest over the clone's cells, among which doublets hardly count."""
    weights = (_FULL_WEIGHT - doublet)[:, None, None]
    genotypes = []
    for clone in np.unique(labels):
        in_clone = labels == clone
        votes = (weights[in_clone] * genotype_probabilities[in_clone]).sum(axis=0)
        genotypes.append(votes.argmax(axis=1))
    return np.array(genotypes)
