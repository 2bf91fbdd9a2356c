"""Allele-specific states by the original's rules, and the phasing of any states into haplotypes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from scphylo_chisel.states import call_cells
from scphylo_core.numerics.arrays import Bools, Floats, Ints


class Signals(NamedTuple):
    """Cells by bins: depth ratios, read counts, and the reads on each haplotype."""

    x: Floats
    counts: Floats
    a: Floats
    b: Floats

    def points(self, cells: Ints | slice) -> Floats:
        """The bins as points to cluster: these cells' depth ratios and mirrored allele shares."""
        reads = self.a[cells] + self.b[cells]
        y = np.divide(np.minimum(self.a[cells], self.b[cells]), reads, out=np.full(reads.shape, 0.5), where=reads > 0)
        return np.ascontiguousarray(np.vstack([self.x[cells], y]).T, np.float32)


@dataclass(frozen=True)
class Caller:
    """Calls a block of cells by the original's rules, given the `labels` of the bins' clusters."""

    labels: Ints
    widths: Floats
    sensitivity: float
    max_ploidy: int

    def __call__(self, signals: Signals) -> tuple[Ints, Floats]:
        """Cells by bins by (major, minor), and the BIC weight of each cell's scale."""
        order = np.argsort(self.labels, kind="stable")
        bounds = np.append(0, np.cumsum(np.bincount(self.labels)))
        x, counts, a, b = (matrix.take(order, axis=1) for matrix in signals)
        states = np.empty((len(x), len(bounds) - 1, 2), np.int8)
        scores = np.empty((len(x), 2))
        call_cells(x, counts, a, b, self.widths[order], bounds, self.sensitivity, self.max_ploidy, states, scores)
        return states[:, self.labels], special.expit(scores[:, 1] / 2)


def phase_haplotypes(major: Ints, minor: Ints, is_b_major: Bools, opens_chromosome: Bools) -> tuple[Ints, Ints, Bools]:
    """States per haplotype, with the bins swapped that make the fewest changes along each chromosome; and which were.

    Swapping two neighbours together leaves their cost as it was, so each pair is decided by itself.
    """
    a = np.where(is_b_major, minor, major)
    b = np.where(is_b_major, major, minor)
    kept = (a[:, 1:] != a[:, :-1]).sum(axis=0) + (b[:, 1:] != b[:, :-1]).sum(axis=0)
    crossed = (a[:, 1:] != b[:, :-1]).sum(axis=0) + (b[:, 1:] != a[:, :-1]).sum(axis=0)
    is_swapped = np.zeros(a.shape[1], bool)
    for i in range(1, len(is_swapped)):
        if not opens_chromosome[i] and kept[i - 1] != crossed[i - 1]:
            is_swapped[i] = is_swapped[i - 1] ^ (crossed[i - 1] < kept[i - 1])
    return np.where(is_swapped, b, a), np.where(is_swapped, a, b), is_swapped
