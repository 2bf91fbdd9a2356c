"""From the draws to clones, genotypes and doublets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scphylo_core.arrays import Floats, Ints
from scphylo_core.jit import kernel
from scphylo_siclonefit import partitions
from scphylo_siclonefit.model.chain import Draw
from scphylo_siclonefit.model.state import combined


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
        genotypes, is_doublet = self.genotypes[self.labels], self.doublet > 0.5
        genotypes[is_doublet] = self.chances[is_doublet].argmax(axis=2)
        return genotypes


def summarise(draws: Sequence[Draw], n_states: int) -> Summary:
    """Pool the draws of all chains."""
    n_cells, n_sites = len(draws[0].seats), draws[0].genotypes.shape[1]
    chances = np.zeros((n_cells, n_sites, n_states), np.float32)
    for draw in draws:
        _count_genotypes(draw.seats.astype(np.int32), draw.genotypes, chances)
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
    first, second = rank[np.where(draw.seats < 0, draw.seats[:, :1], draw.seats)].T
    return np.maximum(first, second).astype(draw.seats.dtype), first != second


@kernel
def _count_genotypes(seats: Ints, genotypes: Ints, counts: Floats) -> None:
    for cell in range(len(seats)):
        first = seats[cell, 0]
        second = first if seats[cell, 1] < 0 else seats[cell, 1]
        for i in range(genotypes.shape[1]):
            counts[cell, i, combined(genotypes[first, i], genotypes[second, i])] += 1
