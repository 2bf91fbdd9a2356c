"""The entries that have reads, and how likely each is under each kind of SNV."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.read_model import ReadModel

# The kinds of SNV. The first four are in every cell of a clade: on one copy, on two, on half, or on all. The others
# are on one copy, in these shares of its cells, since the tree lacks their branch.
ONE, TWO, HALF, ALL = range(4)
N_WHOLE = 4
N_KINDS = 12
CARRIERS = np.array([1, 1, 1, 1, 0.03, 0.1, 0.2, 0.33, 0.48, 0.63, 0.78, 0.92])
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


@dataclass(frozen=True)
class Counts:
    """The counts of the cells `rows`, with their `copies` (those cells by bins) and each SNV's `column` there."""

    alt: sparse.csc_array
    total: sparse.csc_array
    rows: Ints
    copies: Ints
    column: Ints

    def reads(self, part: slice | Ints) -> Reads:
        """Of some SNVs."""
        depth = self.total[:, part][self.rows]
        site = np.repeat(np.arange(depth.shape[1]), np.diff(depth.indptr))
        variant = self.alt[:, part][self.rows].toarray()[depth.indices, site]
        copies = self.copies[depth.indices, self.column[part][site]]
        return Reads(depth.indptr.astype(np.int64), depth.indices.astype(np.int32), variant, depth.data, copies)


@dataclass(frozen=True)
class Coded:
    """The distinct counts and copy numbers among some entries, and each entry's `codes`."""

    codes: Ints
    alt: Ints
    total: Ints
    copies: Ints

    @classmethod
    def of(cls, reads: Reads) -> "Coded":
        """With deep entries scaled down."""
        alt = reads.alt
        total = reads.total
        base = _MOST_READS + 1
        if total.max(initial=0) > _MOST_READS:
            scale = _MOST_READS / np.maximum(total, _MOST_READS)
            alt = np.rint(alt * scale).astype(np.int32)
            total = np.minimum(total, _MOST_READS)
        codes, distinct = pd.factorize(
            (np.minimum(reads.copies, MOST_COPIES).astype(np.int32) * base + total) * base + alt
        )
        return cls(codes.astype(np.int32), distinct % base, distinct // base % base, distinct // base**2)

    def log_likelihoods(self, model: ReadModel) -> Floats:
        """Codes by five: if unmutated, and then if mutated with each multiplicity."""
        copies = self.copies[:, None]
        shares = np.minimum(np.hstack([1 / copies, 2 / copies, np.maximum(1 / copies, 0.5), 1 + 0 * copies]), 1)
        unmutated = model.log_likelihoods(self.alt, self.total)[0]
        return np.column_stack([unmutated, model.log_mutated(self.alt[:, None], self.total[:, None], shares)])

    def log_ratios(self, model: ReadModel, lacking: float) -> tuple[Floats, Floats]:
        """Codes by kinds: the log ratio against being unmutated, and the probability that such a cell is mutated.

        The share `lacking` of a clade's cells has lost an SNV unseen, or is misplaced.
        """
        logs = self.log_likelihoods(model)
        ratios = (logs[:, 1:] - logs[:, :1])[:, [ONE, TWO, HALF, ALL, *[ONE] * (N_KINDS - N_WHOLE)]]
        carriers = CARRIERS * (1 - max(lacking, 1e-9))
        mixed = np.logaddexp(np.log(carriers) + ratios, np.log1p(-carriers))
        return mixed.astype(np.float32), np.exp(np.log(carriers) + ratios - mixed).astype(np.float32)
