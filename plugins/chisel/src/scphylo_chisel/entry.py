"""CHISEL as users call it."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.rng import generator
from scphylo_core.runtime.errors import (
    InputError,
    MissingError,
    check_between,
    check_choice,
    check_count,
    examples,
    warn,
)
from scphylo_core.runtime.parallel import ExecutorLike, interruptible
from scphylo_tl.plugin import MISSING, Bins, Result, clone_names, find_states

# The distances between all cells then take 1.6 GB, and clustering copies them.
MAX_CELLS = 20_000


def chisel(
    adata: AnnData,
    *,
    preset: Literal["steady", "original"] = "steady",
    sensitivity: float = 1.0,
    bin_clusters: Any = None,
    max_ploidy: int = 4,
    n_clusterings: int = 41,
    normal: Literal["auto", "matched", "diploid", "none"] = "auto",
    gc: bool | None = None,
    block_size: int = 50_000,
    call_states: bool = True,
    linkage: Literal["weighted", "single", "average", "complete"] = "weighted",
    clone_threshold: float | None = None,
    clone_reach: float | None = None,
    min_clone_cells: int = 14,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Result:
    """Call haplotype-specific copy numbers and clones from read counts, by the method of Zaccaria and Raphael.

    Only the stages that the input still needs are run: depth ratios unless `layers["rdr"]` is there, and
    the phasing of SNPs unless `layers["alleleA"]` and `layers["alleleB"]` are.

    Parameters
    ----------
    adata
        Cells by bins, with read counts in `X` or `layers["reads"]`; as from `sp.io.count_reads` or `read_chisel`.
    preset
        `"steady"` pools many clusterings of the bins, and takes the clone threshold from the data.
        `"original"` has the original program's one clustering, and its thresholds of 0.07 and 0.15.
    sensitivity
        Multiplies the penalty for more states. Raise it for noisy cells, to call fewer doublings.
    bin_clusters
        A label for each bin, or a column of `var`. States then follow from them by the original's rules.
    max_ploidy
        The highest total copy number that the commonest balanced state may have.
    n_clusterings
        How many clusterings to pool.
    normal
        What depth is relative to: `var["normal_reads"]`, the diploid cells, or the bins' widths. By default
        the first of these that there is.
    gc
        Correct for `var["gc"]`; by default, unless there is a matched normal.
    block_size
        The length over which the SNPs' given phase is trusted.
    call_states
        If False, keep the states in the layers `A` and `B`, and only find clones.
    linkage
        How cells are clustered into clones.
    clone_threshold
        The share of differing bins at which clusters are cut.
    clone_reach
        Other cells join a clone whose consensus differs from them in at most this share.
    min_clone_cells
        The size of the smallest clone.
    rng
        Seed or Generator. It fixes the result for any `n_jobs` or `executor`.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the bins, restarts and cells instead of threads.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes, with `key_added` as prefix:

    `.layers["chisel_state"]`, `"_A"`, `"_B"`
        Total and haplotype-specific states, which other tools then use unless there is a layer `state`.
    `.layers["chisel_consensus"]`, `"_consensus_A"`, `"_consensus_B"`
        The states of each cell's clone, or of its own small cluster.
    `.layers["chisel_rdr"]`, `"_snp_reads"`, `"_baf"`
        Depth ratios, the reads at SNPs, and their share on haplotype B, which is NaN without reads.
    `.obs["chisel_ploidy"]`, `"_doubled"`, `"_certainty"`
        The mean copy number; whether most of the genome has two copies of one haplotype; how sure the scale is.
    `.obs["chisel_clone"]`, `"_cluster"`
        The clone, missing for noisy cells; and the cluster, which every cell has.
    `.var["chisel_cluster"]`
        The clusters of the bins; if several were pooled, the first.

    Examples
    --------
    >>> adata = sp.sim.read_counts(120)
    >>> sp.tl.chisel(adata, n_clusterings=5)
    >>> sp.get.copy_number(adata, allele="A").shape == adata.shape
    True
    """
    from scphylo_chisel.calling import Caller, Signals, phase_haplotypes
    from scphylo_chisel.cloning import find_clones
    from scphylo_chisel.stages import Run
    from scphylo_chisel.states import MAX_STATE

    check_choice("preset", preset, ("steady", "original"))
    check_choice("normal", normal, ("auto", "matched", "diploid", "none"))
    check_choice("linkage", linkage, ("weighted", "single", "average", "complete"))
    check_between("sensitivity", sensitivity, 0, 1e6)
    check_between("clone_threshold", clone_threshold or 0, 0, 1)
    check_between("clone_reach", clone_reach or 0, 0, 1)
    check_count("max_ploidy", max_ploidy, 2)
    check_count("n_clusterings", n_clusterings)
    check_count("block_size", block_size)
    check_count("min_clone_cells", min_clone_cells)
    if adata.n_obs > MAX_CELLS or adata.n_vars == 0:
        raise InputError(
            f"CHISEL takes some bins and at most {MAX_CELLS:,} cells, not the shape {adata.shape}. Run it per sample."
        )
    bins, is_original = Bins.from_var(adata.var), preset == "original"
    run = Run(adata, bins, is_original, generator(rng), n_jobs, executor)
    layers: dict[str, Any] = {}
    obs: dict[str, Any] = {}
    var, notes = {}, {}

    if call_states:
        given = None if bin_clusters is None else run.given_clusters(bin_clusters)
        x, counts, notes["normal"] = run.depths(normal, gc)
        signals = Signals(x, counts, *run.alleles(block_size, x))
        reads = signals.a + signals.b
        _check_reads(adata, x, reads)
        clusterings = run.clusterings(signals, n_clusterings) if given is None else [given]
        caller = Caller(
            clusterings,
            bins.widths.astype(float),
            float(sensitivity),
            int(max_ploidy),
            given is None and not is_original,
        )
        states, obs["certainty"] = run.call(signals, caller)
        a, b, is_swapped = phase_haplotypes(
            states[..., 0], states[..., 1], signals.b > signals.a, bins.opens_chromosome
        )
        # No depth in any cell, or in any bin, is a lack of data rather than of copies.
        for haplotype in (a, b):
            haplotype[~x.any(axis=1)] = haplotype[:, ~x.any(axis=0)] = MISSING
        baf = np.divide(
            np.where(is_swapped, signals.a, signals.b), reads, out=np.full(reads.shape, np.nan), where=reads > 0
        )
        layers = {"rdr": x.astype(np.float32), "baf": baf.astype(np.float32), "snp_reads": reads.astype(np.int32)}
        var = {"cluster": clusterings[0]}
    else:
        haplotypes = find_states(adata, "state" if "state" in adata.layers else None).haplotypes()
        if not haplotypes:
            raise MissingError("`call_states=False` needs states per haplotype, in the layers 'A' and 'B'.")
        a, b = (np.minimum(source.load(), MAX_STATE).astype(np.int8) for source in haplotypes.values())

    if is_original:
        clone_threshold = 0.07 if clone_threshold is None else clone_threshold
        clone_reach = 0.15 if clone_reach is None else clone_reach
    clones = interruptible(
        find_clones, np.array([a, b]), linkage, clone_threshold, clone_reach, min_clone_cells, n_jobs
    )
    if not clones.n_clones:
        warn(
            f"No {min_clone_cells} cells are alike enough for a clone. Lower `min_clone_cells`, or raise "
            "`clone_threshold`."
        )
    consensus = clones.consensus[:, clones.cluster]
    layers |= {"state": _total(a, b), "A": a, "B": b}
    layers |= {"consensus": _total(*consensus), "consensus_A": consensus[0], "consensus_B": consensus[1]}
    known = np.maximum((a >= 0) @ bins.widths, 1)
    clone = pd.Categorical.from_codes(
        np.where(clones.cluster < clones.n_clones, clones.cluster, -1), clone_names(clones.n_clones)
    )
    obs |= {
        "ploidy": np.where((a >= 0).any(axis=1), layers["state"].clip(0) @ bins.widths / known, np.nan),
        "doubled": (np.maximum(a, b) >= 2) @ bins.widths > known / 2,
        "clone": clone,
        "cluster": clones.cluster,
    }
    in_var = np.argsort(bins.columns)
    return Result(
        layers={name: matrix[:, in_var] for name, matrix in layers.items()},
        obs=obs,
        var={name: column[in_var] for name, column in var.items()},
        uns=notes | {"clone_threshold": clones.threshold},
    )


def _total(a: Ints, b: Ints) -> Ints:
    return np.where((a < 0) | (b < 0), MISSING, np.minimum(a.astype(np.int16) + b, 127)).astype(np.int8)


def _check_reads(adata: AnnData, x: Floats, reads: Floats) -> None:
    if not x.any() or not reads.any():
        raise InputError(
            f"There are no {'SNP ' * bool(x.any())}reads in any bin. Check that the reads, the SNPs and the bins "
            "are of one genome build."
        )
    if (unread := ~reads.any(axis=1) | ~x.any(axis=1)).any():
        warn(
            f"{unread.sum()} cells have no reads, or none at SNPs ({examples(adata.obs_names[unread])}). Without "
            "reads their states are missing; without SNP reads their alleles are guessed to be balanced."
        )
