"""Allele-specific states from one clustering of the bins or from many, and their phasing into haplotypes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from scphylo_chisel.states import call_cells
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel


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
    """Calls a block of cells under each clustering, and pools the calls."""

    clusterings: list[Ints]
    widths: Floats
    sensitivity: float
    max_ploidy: int
    skips_unread: bool

    def __call__(self, signals: Signals) -> tuple[Ints, Floats]:
        """Cells by bins by (major, minor), and how sure each cell's scale is.

        The clusterings that give a cell about its median scale vote on its states; their share is the certainty.
        """
        n_cells, n_bins = signals.x.shape
        calls, scores = (
            np.empty((len(self.clusterings), n_cells, n_bins, 2), np.int8),
            np.empty((len(self.clusterings), n_cells, 2)),
        )
        for labels, call, score in zip(self.clusterings, calls, scores, strict=True):
            order, bounds = np.argsort(labels, kind="stable"), np.append(0, np.cumsum(np.bincount(labels)))
            x, counts, a, b = (matrix.take(order, axis=1) for matrix in signals)
            states = np.empty((n_cells, len(bounds) - 1, 2), np.int8)
            call_cells(
                x,
                counts,
                a,
                b,
                self.widths[order],
                bounds,
                self.sensitivity,
                self.max_ploidy,
                self.skips_unread,
                states,
                score,
            )
            call[:] = states[:, labels]
        votes = near_median(scores[..., 0])
        certainty = (votes * special.expit(scores[..., 1] / 2)).mean(axis=0)
        pooled = np.empty((n_cells, n_bins), np.int16)
        commonest(calls.view(np.int16).reshape(len(calls), n_cells, n_bins), votes, pooled)
        return pooled.view(np.int8).reshape(n_cells, n_bins, 2), certainty


def near_median(scales: Floats) -> Bools:
    """Which scales are about their median along the first axis, rather than a multiple of it."""
    return np.abs(np.log(scales / np.quantile(scales, 0.5, axis=0, method="lower"))) < 0.25


@kernel
def commonest(codes: Ints, votes: Bools, out: Ints) -> None:
    """For each cell and bin, the commonest of `codes` (voters by cells by bins) among the cell's `votes`."""
    tally = np.zeros(2**15, np.int32)
    for cell in range(codes.shape[1]):
        for column in range(codes.shape[2]):
            best = 0
            for voter in range(len(codes)):
                code = codes[voter, cell, column]
                tally[code] += votes[voter, cell]
                if tally[code] > tally[best] or (tally[code] == tally[best] and code < best):
                    best = code
            out[cell, column] = best
            for voter in range(len(codes)):
                tally[codes[voter, cell, column]] = 0


def phase_haplotypes(major: Ints, minor: Ints, is_b_major: Bools, opens_chromosome: Bools) -> tuple[Ints, Ints, Bools]:
    """States per haplotype, with the bins swapped that make the fewest changes along each chromosome; and which were.

    Swapping two neighbours together leaves their cost as it was, so each pair is decided by itself.
    """
    a, b = np.where(is_b_major, minor, major), np.where(is_b_major, major, minor)
    kept = (a[:, 1:] != a[:, :-1]).sum(axis=0) + (b[:, 1:] != b[:, :-1]).sum(axis=0)
    crossed = (a[:, 1:] != b[:, :-1]).sum(axis=0) + (b[:, 1:] != a[:, :-1]).sum(axis=0)
    is_swapped = np.zeros(a.shape[1], bool)
    for i in range(1, len(is_swapped)):
        if not opens_chromosome[i] and kept[i - 1] != crossed[i - 1]:
            is_swapped[i] = is_swapped[i - 1] ^ (crossed[i - 1] < kept[i - 1])
    return np.where(is_swapped, b, a), np.where(is_swapped, a, b), is_swapped
