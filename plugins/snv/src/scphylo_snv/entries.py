"""The entries (one cell at one site) that have reads, and how likely each is under each kind of SNV."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.read_model import ReadModel

# The kinds of SNV. The first four are in every cell of a clade: on one copy, on two, on half, or on all. The others
# are on one copy, in only a share of its cells, since the tree lacks their branch.
ONE, TWO, HALF, ALL = range(4)
N_WHOLE = 4
N_KINDS = 12
# For each kind, the share of the clade's cells that carry the SNV, and the copies that it is on.
CARRIERS = np.array([1, 1, 1, 1, 0.03, 0.1, 0.2, 0.33, 0.48, 0.63, 0.78, 0.92])
_MULTIPLICITY = [ONE, TWO, HALF, ALL] + [ONE] * (N_KINDS - N_WHOLE)
# Higher copy numbers count as this one: thin reads cannot tell their shares apart.
MOST_COPIES = 24
# Deeper entries are scaled down to this, which bounds the distinct counts.
_MOST_READS = 60


class Reads(NamedTuple):
    """The cells with reads, SNV after SNV: those of SNV s are the entries from `start[s]` up to `start[s + 1]`."""

    start: Ints
    cell: Ints
    alt: Ints
    total: Ints
    copies: Ints

    def snv_of_entries(self) -> Ints:
        """For each entry, the position of its SNV among these."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))


@dataclass(frozen=True)
class Counts:
    """The read counts and copy numbers of the cells in a tree.

    Attributes
    ----------
    alt, total
        The variant reads and all reads, for all cells of the AnnData by SNVs.
    rows
        The row of each of the tree's cells in those.
    copies
        The tree's cells by bins, with each cell's ploidy as a last column.
    column
        Each SNV's column in `copies`; -1, and so the ploidy, outside all bins.
    """

    alt: sparse.csc_array
    total: sparse.csc_array
    rows: Ints
    copies: Ints
    column: Ints

    @property
    def n_snvs(self) -> int:
        """The number of SNVs."""
        return len(self.column)

    def reads(self, snvs: slice | Ints) -> Reads:
        """The entries with reads at some SNVs."""
        total = self.total[:, snvs][self.rows]
        cell = total.indices
        snv = np.repeat(np.arange(total.shape[1]), np.diff(total.indptr))
        alt = self.alt[:, snvs][self.rows].toarray()[cell, snv]
        copies = self.copies[cell, self.column[snvs][snv]]
        return Reads(total.indptr.astype(np.int64), cell.astype(np.int32), alt, total.data, copies)


class KindTables(NamedTuple):
    """Codes by kinds, for an entry in a clade under an SNV of that kind.

    Attributes
    ----------
    log_ratios
        The log-likelihood of the reads, less that of a cell outside the clade.
    p_mutated
        The probability that the cell is mutated.
    """

    log_ratios: Floats
    p_mutated: Floats


@dataclass(frozen=True)
class Coded:
    """The distinct combinations of `alt`, `total` and `copies` among some entries, and each entry's code for its own.

    Thin reads have few combinations, so a likelihood is computed once for each.
    """

    codes: Ints
    alt: Ints
    total: Ints
    copies: Ints

    @classmethod
    def of(cls, reads: Reads) -> "Coded":
        """The codes of these entries, with the deep ones scaled down."""
        alt = reads.alt
        total = reads.total
        if total.max(initial=0) > _MOST_READS:
            scale = _MOST_READS / np.maximum(total, _MOST_READS)
            alt = np.rint(alt * scale).astype(np.int32)
            total = np.minimum(total, _MOST_READS)
        copies = np.minimum(reads.copies, MOST_COPIES).astype(np.int32)

        # The three numbers are the digits of one.
        base = _MOST_READS + 1
        codes, distinct = pd.factorize((copies * base + total) * base + alt)
        return cls(
            codes.astype(np.int32), alt=distinct % base, total=distinct // base % base, copies=distinct // base**2
        )

    def log_likelihoods(self, model: ReadModel) -> tuple[Floats, Floats]:
        """The log-likelihood of each code if the cell is unmutated, and codes by multiplicities if it is mutated."""
        one_copy = 1 / self.copies
        allele_shares = np.empty((len(self.copies), N_WHOLE))
        allele_shares[:, ONE] = one_copy
        allele_shares[:, TWO] = np.minimum(2 / self.copies, 1)
        allele_shares[:, HALF] = np.maximum(one_copy, 0.5)
        allele_shares[:, ALL] = 1
        unmutated = model.log_likelihoods(self.alt, self.total)[0]
        return unmutated, model.log_mutated(self.alt[:, None], self.total[:, None], allele_shares)

    def tables(self, model: ReadModel, fn: float) -> KindTables:
        """What each code says under each kind. The share `fn` of a clade has lost an SNV unseen, or is misplaced."""
        unmutated, mutated = self.log_likelihoods(model)
        log_ratios = (mutated - unmutated[:, None])[:, _MULTIPLICITY]
        carriers = CARRIERS * (1 - max(fn, 1e-9))
        as_carrier = np.log(carriers) + log_ratios
        either_way = np.logaddexp(as_carrier, np.log1p(-carriers))
        return KindTables(either_way.astype(np.float32), np.exp(as_carrier - either_way).astype(np.float32))


class Block(NamedTuple):
    """Some SNVs, and for each (rows) the nodes on whose branches it may be lost, padded with -1."""

    reads: Reads
    losses: Ints

    @classmethod
    def of(cls, counts: Counts, losses_by_bin: Ints, snvs: slice | Ints) -> "Block":
        """The block of some SNVs, given the nodes with a copy loss in each bin."""
        return cls(counts.reads(snvs), losses_by_bin[counts.column[snvs]])
