"""Phasing the short blocks of SNPs within one bin, from the reads of all cells together."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from scphylo_core.numerics.allele_share import balanced_estimates, minor_share
from scphylo_core.numerics.arrays import Bools, Floats, Ints


class BinSnps(NamedTuple):
    """One bin's counts, cells by SNPs in order; each SNP's block; each cell's depth ratio; and how to phase them."""

    a: sparse.csc_array
    b: sparse.csc_array
    block: Ints
    depth: Floats
    switch_level: float
    uses_cells: bool
    seed: int


def phase_bin(snps: BinSnps) -> tuple[Floats, Floats]:
    """Each cell's reads on the two haplotypes of the bin."""
    random = np.random.default_rng(snps.seed)
    pooled_a, pooled_b = (np.asarray(counts.sum(axis=0), float) for counts in (snps.a, snps.b))
    is_read = pooled_a + pooled_b > 0
    totals = np.asarray((snps.a + snps.b).sum(axis=1), float)
    if not is_read.any():
        return totals, totals
    block = np.unique(snps.block[is_read], return_inverse=True)[1]
    sign = np.where(switch_errors(pooled_a[is_read], pooled_b[is_read], block, snps.switch_level), -1.0, 1.0)
    # Cells by blocks: the excess of B over A. Flipping a SNP or a block changes its sign.
    gather = sparse.csr_array((sign, (np.flatnonzero(is_read), block)), (len(is_read), block.max() + 1))
    excess = ((snps.b - snps.a) @ gather).toarray()
    reads = np.bincount(block, (pooled_a + pooled_b)[is_read]).astype(float)
    pooled = excess.sum(axis=0)

    threshold = max(0.001, 0.5 - np.sort(balanced_estimates(reads, 100, random))[5])
    if 0.5 - minor_share((reads + pooled) / 2, reads, 1.0) >= threshold:
        phase = np.where(pooled < 0, -1, 1) * (1 if pooled.sum() > 0 else -1)
    else:
        phase = random.choice([-1, 1], len(reads))
    if snps.uses_cells:
        by_block = ((snps.a + snps.b) @ abs(gather)).toarray()
        phase = _phase_by_cells(excess, by_block, _phase_by_outliers(excess, by_block, snps.depth, phase))
    b = (totals + excess @ phase) / 2
    return totals - b, b


def switch_errors(a: Floats, b: Floats, block: Ints, level: float) -> Bools:
    """The SNPs to flip: in each block, those right of the split whose sides differ most, if flipping mends it."""
    starts = np.flatnonzero(np.diff(block, prepend=-1))
    left_a, left = (np.cumsum(x) - (np.cumsum(x) - x)[starts][block] for x in (a, a + b))
    right_a = np.bincount(block, a)[block] - left_a
    right = np.bincount(block, a + b)[block] - left

    def z_score(right_a: Floats) -> Floats:
        share = (left_a + right_a) / (left + right)
        with np.errstate(invalid="ignore", divide="ignore"):
            z = (left_a / left - right_a / right) / np.sqrt(share * (1 - share) * (1 / left + 1 / right))
        return np.nan_to_num(np.abs(z))

    z = z_score(right_a)
    z = np.where((2 * special.ndtr(-z) < level) & (z_score(right - right_a) < z), z, 0)
    best = np.lexsort((-z, block))[starts]
    return (z[best] > 0)[block] & (np.arange(len(a)) > best[block])


def _phase_by_outliers(excess: Floats, reads: Floats, depth: Floats, phase: Ints) -> Ints:
    """The phases in a pool of the deepest or the shallowest cells, if it is clearly the least balanced; else `phase`.

    A rare clone's gain or loss is lost in the pool of all cells, but its cells stand out by their depth.
    """

    def surprise(cells: Ints) -> float:
        pooled = reads[cells].sum(axis=0)
        squares = excess[cells].sum(axis=0) ** 2 / np.maximum(pooled, 1)
        n_read = int(np.count_nonzero(pooled))
        return float((squares.sum() - n_read) / np.sqrt(2 * max(1, n_read)))

    order = np.argsort(depth, kind="stable")
    order = order[reads[order].sum(axis=1) > 0]
    pools = [side[:size] for side in (order, order[::-1]) for size in (10, 20, 40, 80) if size <= len(order) / 2]
    best = max(pools, key=surprise, default=order)
    if surprise(best) <= max(6, surprise(order)):
        return phase
    pooled = excess[best].sum(axis=0)
    return np.where(pooled == 0, phase, np.sign(pooled).astype(int))


def _phase_by_cells(excess: Floats, reads: Floats, phase: Ints) -> Ints:
    """The phases on which cells agree, if they do beyond chance; else `phase`.

    Mirrored events cancel in the pool, and a small clone drowns in it, but within each cell the blocks still
    lean together. That is the leading singular vector of the standardised excesses.
    """
    scaled = (excess / np.sqrt(np.maximum(reads, 1)))[reads.any(axis=1)]
    scaled /= np.sqrt(np.count_nonzero(reads, axis=1)[reads.any(axis=1), None])
    scaled /= np.sqrt(np.maximum((scaled**2).sum(axis=0), 1e-12))
    n_cells, n_blocks = scaled.shape
    if n_cells < 10 or n_blocks < 2:
        return phase
    variances, directions = np.linalg.eigh(scaled.T @ scaled)
    if variances[-1] < 1.1 * (1 + np.sqrt(n_blocks / n_cells)) ** 2:
        return phase
    found = np.where(directions[:, -1] < 0, -1, 1)
    for _ in range(3):
        leaning = excess @ found / np.maximum(reads.sum(axis=1), 1)
        found = np.where(leaning @ excess - found * ((excess**2).T @ (1 / np.maximum(reads.sum(axis=1), 1))) < 0, -1, 1)
    return found if found @ phase >= 0 else -found
