"""Read counts of a tumour with haplotype-specific copy numbers."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_api.sim._copy_number import TRUTH, human_bins
from scphylo_api.sim._trees import cell_names
from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import check_between, check_count
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins
from scphylo_data.inputs.reads import NORMAL_READS, Snps
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result

# Heterozygous SNPs per base in a human, the bases in a read, and those in the autosomes.
_SNPS_PER_BASE = 1.6e6 / 3e9
_READ_LENGTH = 100
_GENOME = 2.874e9
_CLONES = ["normal", "founder", "mirrored A", "mirrored B", "small", "late"]
# The parent of each of those clones.
_PARENTS = [-1, 0, 1, 1, 2, 3]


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
    var = human_bins(round(_GENOME / bin_size))
    bins = Bins.from_var(var)
    n_small = min(small_clone, n_cells // 10)
    sizes = (
        np.diff(np.rint(np.array([0, 0.2, 0.4, 0.6, 0.8, 0.8, 1]) * (n_cells - n_small)).astype(int))
        + np.eye(6, dtype=int)[4] * n_small
    )
    clone = random.permutation(np.repeat(np.arange(len(_CLONES)), sizes))
    a, b = _profiles(bins, doubling, random)[:, clone]

    gc = random.normal(size=len(bins))
    mappable = random.uniform(0.85, 1, len(bins))
    relative = (
        (a + b)
        * mappable
        * np.exp(random.normal(0, gc_bias, (n_cells, 1)) * gc + random.normal(0, dispersion, a.shape))
    )
    depth = coverage * random.lognormal(0, 0.2, (n_cells, 1)) * relative / relative.mean(axis=1, keepdims=True)
    var = var.assign(gc=0.41 + 0.04 * gc, **{NORMAL_READS: random.poisson(30 * mappable * bins.widths / _READ_LENGTH)})
    counts = random.poisson(depth * bins.widths / _READ_LENGTH).astype(np.int32)
    adata = AnnData(counts, obs=pd.DataFrame(index=pd.Index(cell_names(n_cells))), var=var)

    n_blocks = blocks_per_bin or 1
    share = (b / np.maximum(a + b, 1)).clip(0.002, 0.998)
    sides = []
    for i in range(len(bins)):
        reads = random.poisson(depth[:, [i]] * bins.widths[i] * _SNPS_PER_BASE / n_blocks, (n_cells, n_blocks))
        on_b = random.binomial(reads, np.where(random.random(n_blocks) < 0.5, share[:, [i]], 1 - share[:, [i]]))
        sides.append([sparse.csc_array(side.astype(np.int32)) for side in (reads - on_b, on_b)])
    on_a, on_b = (sparse.hstack(side, format="csc") for side in zip(*sides, strict=True))
    if blocks_per_bin is None:
        adata.layers["alleleA"] = on_a.toarray()
        adata.layers["alleleB"] = on_b.toarray()
    else:
        position = bins.start[:, None] + (np.arange(n_blocks) + 0.5) * bins.widths[:, None] // n_blocks
        Snps(np.repeat(bins.chromosome, n_blocks), position.ravel().astype(int), on_a, on_b).store(adata)
    result = Result(
        tree=Tree(_PARENTS, adata.obs_names, clone, names=_CLONES),
        obs={"clone": pd.Categorical.from_codes(clone, _CLONES)},
        layers={"profile": a + b, "profile_A": a, "profile_B": b},
    )
    write_result(adata, TRUTH, result, tool="sim.read_counts", params=params)
    return adata


def _profiles(bins: Bins, doubling: bool, random: np.random.Generator) -> Ints:
    """Haplotypes by clones by bins. Each chromosome takes at most one kind of event."""
    states = np.ones((2, len(_CLONES), len(bins)), np.int8)
    unused = [slice(*bins.edges[i : i + 2]) for i in random.permutation(len(bins.chromosomes))]

    def stretch(whole: bool = False) -> slice:
        chromosome = unused.pop()
        cut = chromosome.start + round(random.uniform(0.4, 0.6) * (chromosome.stop - chromosome.start))
        return [chromosome, slice(chromosome.start, cut), slice(cut, chromosome.stop)][
            0 if whole else random.integers(3)
        ]

    mirrored = stretch(whole=True)
    changes = {1: [(1, 0), (0, -1), (1, -1), (0, 1), (-1, 0), (1, 0)], 2: [(1, 0), (0, -1)], 3: [(0, 1), (-1, 1)]}
    changes |= {4: [(1, 0), (0, -1), (0, 1)], 5: [(-1, 0), (0, -1), (1, 0), (-1, 0), (0, -1)]}
    for clone, steps in changes.items():
        states[:, clone] = states[:, _PARENTS[clone]] * (2 if doubling and clone == 5 else 1)
        if clone in (2, 3):
            states[clone - 2, clone, mirrored] = 0
        for step in steps:
            states[:, clone, stretch(whole=clone == 4)] += np.array(step, np.int8)[:, None]
    return states
