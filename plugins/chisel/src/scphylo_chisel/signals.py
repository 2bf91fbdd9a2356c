"""What is measured in each cell and bin: the read-depth ratio (RDR), and the reads that give the allele share (BAF)."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints


class Signals(NamedTuple):
    """Four matrices of cells by bins, in genome order.

    Attributes
    ----------
    ratios
        The depth ratios.
    counts
        All reads, which weigh the ratios.
    a, b
        The reads at SNPs on each haplotype. Which one is called A is arbitrary in each bin.
    """

    ratios: Floats
    counts: Floats
    a: Floats
    b: Floats

    def of_cells(self, cells: slice) -> "Signals":
        """The signals of some cells."""
        return Signals(*(matrix[cells] for matrix in self))

    def points(self, cells: Ints | slice) -> Floats:
        """The bins as points to cluster: bins by these cells' depth ratios and then their mirrored allele shares."""
        a = self.a[cells]
        b = self.b[cells]
        reads = a + b
        mirrored_shares = np.divide(np.minimum(a, b), reads, out=np.full(reads.shape, 0.5), where=reads > 0)
        return np.ascontiguousarray(np.vstack([self.ratios[cells], mirrored_shares]).T, np.float32)
