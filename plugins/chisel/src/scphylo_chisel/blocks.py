"""Phasing the short blocks of SNPs within one bin, from the reads of all cells together.

A block's excess is its reads on B less those on A. Its phase is 1 or -1, and multiplies that excess.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from scphylo_core.numerics.allele_share import balanced_estimates, minor_share
from scphylo_core.numerics.arrays import Bools, Floats, Ints

# A bin is imbalanced if its minor share is further from a half than all but a few of these simulated balanced bins.
_N_SIMULATIONS = 100
_N_MORE_EXTREME = 5
_LEAST_IMBALANCE = 0.001
# The numbers of the deepest or shallowest cells that are pooled, and the z-score that such a pool must reach.
_POOL_SIZES = (10, 20, 40, 80)
_LEAST_Z_SCORE = 6
# To phase by the agreement of cells takes this many, and a leading eigenvalue this many times the largest from noise.
_LEAST_CELLS = 10
_ABOVE_NOISE = 1.1
_POLISHING_ROUNDS = 3


class BinSnps(NamedTuple):
    """The SNPs of one bin, in order, and how to phase them.

    Attributes
    ----------
    a, b
        Cells by SNPs: the reads on each allele, as the VCF phased them.
    block
        Each SNP's block.
    depth
        Each cell's depth ratio in the bin.
    switch_level
        The significance level of the test for a switch error within a block.
    uses_cells
        Whether single cells count too, or only the pool of all, as in the paper.
    """

    a: sparse.csc_array
    b: sparse.csc_array
    block: Ints
    depth: Floats
    switch_level: float
    uses_cells: bool
    seed: int


def phase_bin(snps: BinSnps) -> tuple[Floats, Floats]:
    """Each cell's reads on haplotype A of the bin, and those on B."""
    snp_reads = snps.a + snps.b
    cell_totals = np.asarray(snp_reads.sum(axis=1), float)
    pooled_a = np.asarray(snps.a.sum(axis=0), float)
    pooled_b = np.asarray(snps.b.sum(axis=0), float)
    read_snps = np.flatnonzero(pooled_a + pooled_b > 0)
    if not len(read_snps):
        return cell_totals, cell_totals

    _, block = np.unique(snps.block[read_snps], return_inverse=True)
    is_switched = switch_errors(pooled_a[read_snps], pooled_b[read_snps], block, snps.switch_level)
    sign = np.where(is_switched, -1.0, 1.0)
    # SNPs by blocks. A product with it sums each block's SNPs, and flips the switched ones.
    into_blocks = sparse.csr_array((sign, (read_snps, block)), (len(pooled_a), block.max() + 1))
    excess = ((snps.b - snps.a) @ into_blocks).toarray()

    pooled_reads = np.bincount(block, (pooled_a + pooled_b)[read_snps]).astype(float)
    phase = _phase_by_pool(excess.sum(axis=0), pooled_reads, np.random.default_rng(snps.seed))
    if snps.uses_cells:
        reads = (snp_reads @ abs(into_blocks)).toarray()
        phase = _phase_by_outliers(excess, reads, snps.depth, phase)
        phase = _phase_by_cells(excess, reads, phase)
    on_b = (cell_totals + excess @ phase) / 2
    return cell_totals - on_b, on_b


def switch_errors(a: Floats, b: Floats, block: Ints, level: float) -> Bools:
    """For each SNP, whether to flip it: so it is right of the split of its block whose two sides differ most.

    `a` and `b` are each SNP's pooled reads. A split counts if it is significant at `level`, and flipping lessens it.
    """
    first_snps = np.flatnonzero(np.diff(block, prepend=-1))

    def sums_within_block(values: Floats) -> Floats:
        running = np.cumsum(values)
        before_block = (running - values)[first_snps]
        return running - before_block[block]

    # Each SNP stands for the split just after it.
    left_a = sums_within_block(a)
    left_reads = sums_within_block(a + b)
    right_a = np.bincount(block, a)[block] - left_a
    right_reads = np.bincount(block, a + b)[block] - left_reads
    z = _two_proportion_z(left_a, left_reads, right_a, right_reads)
    z_if_flipped = _two_proportion_z(left_a, left_reads, right_reads - right_a, right_reads)
    p_values = 2 * special.ndtr(-z)
    z = np.where((p_values < level) & (z_if_flipped < z), z, 0)

    best_split = np.lexsort((-z, block))[first_snps]
    has_switch = z[best_split] > 0
    return has_switch[block] & (np.arange(len(a)) > best_split[block])


def _two_proportion_z(left_a: Floats, left_reads: Floats, right_a: Floats, right_reads: Floats) -> Floats:
    """The absolute z-score of the difference between two shares of A, by the pooled test; 0 if it is undefined."""
    share = (left_a + right_a) / (left_reads + right_reads)
    with np.errstate(invalid="ignore", divide="ignore"):
        standard_error = np.sqrt(share * (1 - share) * (1 / left_reads + 1 / right_reads))
        z = (left_a / left_reads - right_a / right_reads) / standard_error
    return np.nan_to_num(np.abs(z))


def _phase_by_pool(excess: Floats, reads: Floats, random: np.random.Generator) -> Ints:
    """The paper's phase of each block, from its `excess` and `reads` in all cells together.

    In an imbalanced bin, every block has its fewer reads on the same side. In a balanced one, the phases are random.
    """
    simulated_shares = np.sort(balanced_estimates(reads, _N_SIMULATIONS, random))
    threshold = max(_LEAST_IMBALANCE, 0.5 - simulated_shares[_N_MORE_EXTREME])
    on_b = (reads + excess) / 2
    imbalance = 0.5 - minor_share(on_b, reads, 1.0)
    if imbalance >= threshold:
        major_side = 1 if excess.sum() > 0 else -1
        return _signs(excess) * major_side
    return random.choice([-1, 1], len(reads))


def _phase_by_outliers(excess: Floats, reads: Floats, depth: Floats, phase: Ints) -> Ints:
    """The phases in a pool of the deepest or the shallowest cells, if it is clearly the least balanced; else `phase`.

    A rare clone's gain or loss is lost in the pool of all cells, but its cells stand out by their depth.
    `excess` and `reads` are cells by blocks.
    """

    def imbalance(cells: Ints) -> float:
        """The z-score of a chi-squared test that every block is balanced in the pool of these cells."""
        pooled_reads = reads[cells].sum(axis=0)
        chi_squared = (excess[cells].sum(axis=0) ** 2 / np.maximum(pooled_reads, 1)).sum()
        n_read_blocks = int(np.count_nonzero(pooled_reads))
        return float((chi_squared - n_read_blocks) / np.sqrt(2 * max(1, n_read_blocks)))

    by_depth = np.argsort(depth, kind="stable")
    by_depth = by_depth[reads[by_depth].sum(axis=1) > 0]
    sizes = [size for size in _POOL_SIZES if size <= len(by_depth) / 2]
    shallowest = [by_depth[:size] for size in sizes]
    deepest = [by_depth[::-1][:size] for size in sizes]
    best_pool = max(shallowest + deepest, key=imbalance, default=by_depth)
    if imbalance(best_pool) <= max(_LEAST_Z_SCORE, imbalance(by_depth)):
        return phase
    pooled_excess = excess[best_pool].sum(axis=0)
    return np.where(pooled_excess == 0, phase, _signs(pooled_excess))


def _phase_by_cells(excess: Floats, reads: Floats, phase: Ints) -> Ints:
    """The phases on which cells agree, if they do beyond chance; else `phase`. The matrices are cells by blocks.

    Mirrored events cancel in the pool, and a small clone drowns in it, but within each cell the blocks still
    share one allelic bias. That is the leading singular vector of the standardised excesses.
    """
    standardised = _standardised(excess, reads)
    n_cells, n_blocks = standardised.shape
    if n_cells < _LEAST_CELLS or n_blocks < 2:
        return phase
    variances, directions = np.linalg.eigh(standardised.T @ standardised)
    # The upper edge of the Marchenko-Pastur distribution.
    largest_from_noise = (1 + np.sqrt(n_blocks / n_cells)) ** 2
    if variances[-1] < _ABOVE_NOISE * largest_from_noise:
        return phase

    # Turn each block to agree with the cells' allelic biases, leaving out what the block itself adds to those.
    agreed = _signs(directions[:, -1])
    cell_reads = np.maximum(reads.sum(axis=1), 1)
    self_agreement = (excess**2).T @ (1 / cell_reads)
    for _ in range(_POLISHING_ROUNDS):
        allelic_bias = excess @ agreed / cell_reads
        agreed = _signs(allelic_bias @ excess - agreed * self_agreement)
    return agreed if agreed @ phase >= 0 else -agreed


def _standardised(excess: Floats, reads: Floats) -> Floats:
    """The excesses of the cells with reads as z-scores, scaled so that each cell counts alike, and then each block."""
    has_reads = reads.any(axis=1)
    scaled = (excess / np.sqrt(np.maximum(reads, 1)))[has_reads]
    scaled /= np.sqrt(np.count_nonzero(reads, axis=1)[has_reads, None])
    scaled /= np.sqrt(np.maximum((scaled**2).sum(axis=0), 1e-12))
    return scaled


def _signs(values: Floats) -> Ints:
    """-1 for each negative value, and 1 for any other."""
    return np.where(values < 0, -1, 1)
