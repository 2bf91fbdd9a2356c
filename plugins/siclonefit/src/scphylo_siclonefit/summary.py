"""From the draws to clones, genotypes and doublets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_siclonefit import partitions
from scphylo_siclonefit.model.chain import Draw
from scphylo_siclonefit.model.evidence import tally


@dataclass(frozen=True)
class Summary:
    """What the draws say. Clones are numbered from the largest down.

    Attributes
    ----------
    labels, certainty, doublet
        Per cell: its clone, the probability of that, and the probability of holding two different genotypes.
    chances
        Cells by sites by genotypes.
    genotypes
        Clones by sites.
    draws
        Draws by cells: each draw's partition.
    """

    labels: Ints
    certainty: Floats
    doublet: Floats
    chances: Floats
    genotypes: Ints
    draws: Ints

    @property
    def denoised(self) -> Ints:
        """Cells by sites: the genotype of the cell's clone, or for a likely doublet its own likeliest."""
        genotypes = self.genotypes[self.labels]
        is_doublet = self.doublet > 0.5
        genotypes[is_doublet] = self.chances[is_doublet].argmax(axis=2)
        return genotypes


def summarise(draws: Sequence[Draw], n_states: int) -> Summary:
    """Pool the draws of all chains."""
    n_cells = len(draws[0].assignments)
    n_sites = draws[0].genotypes.shape[1]
    chances = np.zeros((n_cells, n_sites, n_states), np.float32)
    # With a code of its own for each entry, the tally is per cell and site.
    entries = np.arange(n_cells * n_sites, dtype=np.int32).reshape(n_cells, n_sites)
    for draw in draws:
        tally(draw.assignments.astype(np.int32), draw.genotypes, entries, chances.reshape(-1, n_states))
    chances /= len(draws)
    sampled, is_mixed = (np.array(part) for part in zip(*map(partition_of, draws), strict=True))
    doublet = is_mixed.mean(axis=0)

    labels = partitions.consensus(sampled)
    while True:
        # Doublets count only in a clone that has nothing else.
        weights = (1.001 - doublet)[:, None, None]
        genotypes = np.array(
            [(weights[own] * chances[own]).sum(axis=0).argmax(axis=1) for own in labels == np.unique(labels)[:, None]]
        )
        distinct, twin = np.unique(genotypes, axis=0, return_inverse=True)
        if len(distinct) == len(genotypes):
            break
        labels = twin.ravel()[labels]
    by_size = np.lexsort((genotypes.sum(axis=1), -np.bincount(labels)))
    labels = np.argsort(by_size)[labels]
    certainty = partitions.membership(labels, sampled)[np.arange(n_cells), labels]
    return Summary(labels, certainty, doublet, chances, genotypes[by_size].astype(np.int8), sampled)


def partition_of(draw: Draw) -> tuple[Ints, Ints]:
    """Each cell's cluster, and whether it holds two genotypes.

    Leaves of one genotype are one cluster. A doublet goes with the more mutated of its two, which it looks like.
    """
    distinct, twin = np.unique(draw.genotypes, axis=0, return_inverse=True)
    rank = np.argsort(np.argsort(distinct.sum(axis=1), kind="stable"))[twin.ravel()]
    first, second = rank[np.where(draw.assignments < 0, draw.assignments[:, :1], draw.assignments)].T
    return np.maximum(first, second).astype(draw.assignments.dtype), first != second
