"""Read counts of a tumour with haplotype-specific copy numbers."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_api.sim._genome import human_bins
from scphylo_api.sim._truth import TRUTH, cell_names, empty_obs
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import check_between, check_count
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins
from scphylo_data.inputs.reads import NORMAL_READS, Snps
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result

# A human has about 1.6 million heterozygous SNPs.
_SNPS_PER_BASE = 1.6e6 / 3e9
_AUTOSOME_BASES = 2.874e9
_READ_LENGTH = 100
# The depth of the matched normal sample.
_NORMAL_COVERAGE = 30
# The standard deviation of the logarithm of a cell's coverage.
_COVERAGE_SPREAD = 0.2
# The mean and the standard deviation of the bins' GC content, and their least mappability.
_GC_MEAN = 0.41
_GC_SPREAD = 0.04
_MIN_MAPPABILITY = 0.85
# The share of reads that show the other haplotype, so that even a lost one has a few.
_READ_ERROR = 0.002


class _Clone(NamedTuple):
    """How one clone differs from its parent.

    Attributes
    ----------
    parent
        The position of the parent in `_CLONES`; -1 for the normal cells.
    changes
        For each event, the copies that it adds to the haplotypes A and B.
    lost_haplotype
        The haplotype, 0 for A or 1 for B, that the clone loses on the chromosome of the mirrored losses.
    takes_whole_chromosomes
        Whether every event takes a whole chromosome.
    may_double
        Whether the genome doubles before the events, if the caller asks for a doubling.
    """

    name: str
    parent: int
    changes: tuple[tuple[int, int], ...] = ()
    lost_haplotype: int | None = None
    takes_whole_chromosomes: bool = False
    may_double: bool = False


_CLONES = (
    _Clone("normal", parent=-1),
    _Clone("founder", parent=0, changes=((1, 0), (0, -1), (1, -1), (0, 1), (-1, 0), (1, 0))),
    _Clone("mirrored A", parent=1, changes=((1, 0), (0, -1)), lost_haplotype=0),
    _Clone("mirrored B", parent=1, changes=((0, 1), (-1, 1)), lost_haplotype=1),
    _Clone("small", parent=2, changes=((1, 0), (0, -1), (0, 1)), takes_whole_chromosomes=True),
    _Clone("late", parent=3, changes=((-1, 0), (0, -1), (1, 0), (-1, 0), (0, -1)), may_double=True),
)
_CLONE_NAMES = [clone.name for clone in _CLONES]


def read_counts(
    n_cells: int = 2000,
    *,
    coverage: float = 0.03,
    bin_size: int = 5_000_000,
    small_clone: int = 20,
    doubling: bool = True,
    blocks_per_bin: int | None = None,
    dispersion: float = 0.04,
    gc_bias: float = 0.0,
    rng: Seed = 0,
) -> AnnData:
    """Simulate the counts that :func:`~scphylo.tl.chisel` starts from.

    Beside normal cells there are five clones. The founder has gains, losses and copy-neutral LOH; two of its
    descendants lose opposite haplotypes of one chromosome; one clone is small; and the last may double its
    genome. Events take a chromosome, or reach from its end to a random point.

    Parameters
    ----------
    n_cells
        All cells.
    coverage
        The depth of each cell.
    bin_size
        About how many bases a bin has.
    small_clone
        The cells of the small clone, up to a tenth of all.
    doubling
        Whether the late clone has doubled its genome.
    blocks_per_bin
        Give the SNPs' reads in this many blocks per bin, each of unknown phase. By default they come per bin,
        in `alleleA` and `alleleB`, and only each bin's phase is unknown.
    dispersion
        The noise of a bin's depth beyond Poisson's, as a coefficient of variation.
    gc_bias
        The spread of the cells' log depths per standard deviation of GC content.
    rng
        Seed or Generator.

    Returns
    -------
    Cells by bins, with read counts in `X`, and `normal_reads` and `gc` in `var`. The result `"truth"` holds the
    tree, `obs["truth_clone"]`, and the states in the layers `truth_profile`, `truth_profile_A` and `truth_profile_B`.

    Examples
    --------
    >>> sp.sim.read_counts(100).shape
    (100, 575)
    """
    params = dict(locals())
    check_count("n_cells", n_cells, 10)
    check_count("small_clone", small_clone, 0)
    check_count("blocks_per_bin", blocks_per_bin or 1)
    check_between("bin_size", bin_size, 10_000, 30_000_000)
    check_between("coverage", coverage, 1e-6, 100)
    check_between("dispersion", dispersion, 0, 1)
    random = generator(rng)
    var = human_bins(round(_AUTOSOME_BASES / bin_size))
    bins = Bins.from_var(var)

    clone_of_cell = _draw_clones(n_cells, small_clone, random)
    copies_a, copies_b = _clone_profiles(bins, doubling, random)[:, clone_of_cell]
    copies = copies_a + copies_b

    gc_scores = random.normal(size=len(bins))
    mappability = random.uniform(_MIN_MAPPABILITY, 1, len(bins))
    depth = _draw_depth(
        copies * mappability, gc_scores, random, coverage=coverage, gc_bias=gc_bias, dispersion=dispersion
    )
    var["gc"] = _GC_MEAN + _GC_SPREAD * gc_scores
    var[NORMAL_READS] = random.poisson(_NORMAL_COVERAGE * mappability * bins.widths / _READ_LENGTH)
    counts = random.poisson(depth * bins.widths / _READ_LENGTH).astype(np.int32)
    adata = AnnData(counts, obs=empty_obs(cell_names(n_cells)), var=var)

    b_fraction = (copies_b / np.maximum(copies, 1)).clip(_READ_ERROR, 1 - _READ_ERROR)
    snps = _draw_snp_reads(depth, b_fraction, bins, blocks_per_bin or 1, random)
    if blocks_per_bin is None:
        adata.layers["alleleA"] = snps.a.toarray()
        adata.layers["alleleB"] = snps.b.toarray()
    else:
        snps.store(adata)

    parents = [clone.parent for clone in _CLONES]
    result = Result(
        tree=Tree(parents, adata.obs_names, clone_of_cell, names=_CLONE_NAMES),
        obs={"clone": pd.Categorical.from_codes(clone_of_cell, _CLONE_NAMES)},
        layers={"profile": copies, "profile_A": copies_a, "profile_B": copies_b},
    )
    write_result(adata, TRUTH, result, tool="sim.read_counts", params=params)
    return adata


def _draw_clones(n_cells: int, small_clone: int, random: np.random.Generator) -> Ints:
    """Each cell's position in `_CLONES`. The cells outside the small clone are shared equally among the other five."""
    n_small = min(small_clone, n_cells // 10)
    # Rounding the running total keeps the sum exact.
    running_shares = np.array([0, 0.2, 0.4, 0.6, 0.8, 1])
    other_sizes = np.diff(np.rint(running_shares * (n_cells - n_small)).astype(int))
    sizes = np.insert(other_sizes, _CLONE_NAMES.index("small"), n_small)
    return random.permutation(np.repeat(np.arange(len(_CLONES)), sizes))


def _clone_profiles(bins: Bins, doubling: bool, random: np.random.Generator) -> Ints:
    """The copies, as haplotypes by clones by bins. Each event has a chromosome to itself."""
    chromosomes = bins.chromosome_slices
    unused_chromosomes = [chromosomes[number] for number in random.permutation(len(chromosomes))]
    mirrored_bins = _draw_segment(unused_chromosomes.pop(), random, is_whole=True)

    copies = np.ones((2, len(_CLONES), len(bins)), np.int8)
    for number, clone in enumerate(_CLONES):
        if clone.parent >= 0:
            copies[:, number] = copies[:, clone.parent]
        if doubling and clone.may_double:
            copies[:, number] *= 2
        if clone.lost_haplotype is not None:
            copies[clone.lost_haplotype, number, mirrored_bins] = 0
        for change in clone.changes:
            segment = _draw_segment(unused_chromosomes.pop(), random, is_whole=clone.takes_whole_chromosomes)
            copies[:, number, segment] += np.array(change, np.int8)[:, None]
    return copies


def _draw_segment(chromosome: slice, random: np.random.Generator, *, is_whole: bool) -> slice:
    """The bins of an event: a whole chromosome or, unless `is_whole`, perhaps one side of a point near its middle."""
    n_bins = chromosome.stop - chromosome.start
    breakpoint_bin = chromosome.start + round(random.uniform(0.4, 0.6) * n_bins)
    if is_whole:
        return chromosome
    segments = [chromosome, slice(chromosome.start, breakpoint_bin), slice(breakpoint_bin, chromosome.stop)]
    return segments[random.integers(len(segments))]


def _draw_depth(
    mappable_copies: Floats,
    gc_scores: Floats,
    random: np.random.Generator,
    *,
    coverage: float,
    gc_bias: float,
    dispersion: float,
) -> Floats:
    """The expected reads over each base, as cells by bins. `gc_scores` is the bins' standardised GC content."""
    n_cells = len(mappable_copies)
    gc_slopes = random.normal(0, gc_bias, (n_cells, 1))
    relative_depth = np.exp(gc_slopes * gc_scores + random.normal(0, dispersion, mappable_copies.shape))
    relative_depth *= mappable_copies
    cell_coverage = coverage * random.lognormal(0, _COVERAGE_SPREAD, (n_cells, 1))
    return cell_coverage * relative_depth / relative_depth.mean(axis=1, keepdims=True)


def _draw_snp_reads(depth: Floats, b_fraction: Floats, bins: Bins, n_blocks: int, random: np.random.Generator) -> Snps:
    """The reads at heterozygous SNPs, summed in `n_blocks` evenly spaced blocks per bin, each with a random phase.

    `depth` and `b_fraction`, the share of reads from haplotype B, are cells by bins.
    """
    n_cells = len(depth)
    a_by_bin = []
    b_by_bin = []
    for column, width in enumerate(bins.widths):
        mean_reads = depth[:, [column]] * width * _SNPS_PER_BASE / n_blocks
        n_reads = random.poisson(mean_reads, (n_cells, n_blocks))
        is_in_phase = random.random(n_blocks) < 0.5
        true_fraction = b_fraction[:, [column]]
        n_on_b = random.binomial(n_reads, np.where(is_in_phase, true_fraction, 1 - true_fraction))
        a_by_bin.append(sparse.csc_array((n_reads - n_on_b).astype(np.int32)))
        b_by_bin.append(sparse.csc_array(n_on_b.astype(np.int32)))

    block_centres = bins.start[:, None] + (np.arange(n_blocks) + 0.5) * bins.widths[:, None] // n_blocks
    return Snps(
        chromosome=np.repeat(bins.chromosome, n_blocks),
        position=block_centres.ravel().astype(int),
        a=sparse.hstack(a_by_bin, format="csc"),
        b=sparse.hstack(b_by_bin, format="csc"),
    )
