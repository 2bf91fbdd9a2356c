"""CHISEL as users call it."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import (
    MISSING,
    Bins,
    ExecutorLike,
    InputError,
    Result,
    bin_track,
    clone_names,
    find_states,
    generator,
    ploidy_windows,
    warn,
)
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import MissingError, check_between, check_choice, check_count, examples
from scphylo_core.runtime.parallel import interruptible
from scphylo_core.runtime.progress import notify

# The distances between all cells then take 1.6 GB, and clustering copies them.
MAX_CELLS = 20_000
# How far a cell's ploidy may exceed its commonest balanced state.
_ABOVE_BASE = 1.625
# From this share of cells on, doubt about their scale is worth a warning.
_MANY_UNSURE = 0.25


def chisel(
    adata: AnnData,
    *,
    preset: Literal["steady", "original"] = "steady",
    ploidy: str | float | tuple[float, float] | None = None,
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
        `"steady"` takes each cell's scale from its depth levels, its allele shares and similar cells, and the clone
        threshold from the data. `"original"` has the original program's rules, and its thresholds of 0.07 and 0.15.
    ploidy
        What is known of the mean copy number: a number, near which each cell is fitted; a window of low and high; or
        a column of `obs`. With it, scales and states follow the default's rules in any preset.
    sensitivity
        Multiplies the penalty for a higher ploidy. Only the original's rules need it raised for noisy cells.
    bin_clusters
        A label for each bin, or a column of `var`. States then follow from them by the original's rules.
    max_ploidy
        The highest total copy number that the commonest balanced state may have.
    n_clusterings
        How many clusterings of the bins vote on the alleles.
    normal
        What depth is relative to: `var["normal_reads"]`, the diploid cells, or the bins' widths. By default
        the first of these that there is.
    gc
        Correct for `var["gc"]`; by default wherever it is known, and in the original's rules only without a normal.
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
        Total and haplotype-specific states, which other tools then use; -1 where there are no reads.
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
    from scphylo_chisel.steady import call_alleles, call_totals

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
    bins = Bins.from_var(adata.var)
    is_original = preset == "original"
    run = Run(adata, bins, is_original, generator(rng), n_jobs, executor)
    windows = ploidy_windows(adata, ploidy, highest=_ABOVE_BASE * max_ploidy)
    layers: dict[str, Any] = {}
    obs: dict[str, Any] = {}
    var = {}
    is_unphased = np.zeros(len(bins), bool)
    notes: dict[str, Any] = {"replaces_state": call_states and "state" in adata.layers}

    if call_states:
        given = None if bin_clusters is None else run.given_clusters(bin_clusters)
        is_published = (is_original or given is not None) and ploidy is None
        x, counts, notes["normal"] = run.depths(normal, gc, corrects=is_published)
        signals = Signals(x, counts, *run.alleles(block_size, x))
        reads = signals.a + signals.b
        _check_reads(adata, x, reads)
        if is_published:
            clusterings = run.clusterings(signals, n_clusterings) if given is None else [given]
            caller = Caller(clusterings[0], bins.widths.astype(float), float(sensitivity), int(max_ploidy))
            states, obs["certainty"] = run.call(signals, caller)
            major = states[..., 0]
            minor = states[..., 1]
            is_b_major = signals.b > signals.a
            # No depth in any cell, or in any bin, is a lack of data rather than of copies.
            is_missing = (x.max(axis=1, keepdims=True) == 0) | (x.max(axis=0) == 0)
        else:
            content = bin_track(adata, bins, "gc") if gc is not False else np.full(len(bins), np.nan)
            totals = call_totals(signals, bins, content, windows, float(sensitivity), n_jobs)
            x = totals.ratios
            obs["certainty"] = totals.scales.certainty
            is_missing = totals.states < 0
            signals = signals._replace(x=x)
            _report_doubt(totals.scales.certainty)
            clusterings = run.clusterings(signals, n_clusterings) if given is None else [given]
            minor, is_b_major, notes["phasing_error"] = call_alleles(signals, totals, clusterings, n_jobs)
            major = totals.states.clip(0) - minor
        a, b, is_swapped = phase_haplotypes(
            major.astype(np.int8), minor.astype(np.int8), is_b_major, bins.opens_chromosome
        )
        a[is_missing] = b[is_missing] = MISSING
        is_unphased = _chromosomes_without_snps(bins, reads) & (not is_published)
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
    for name in ("A", "B", "consensus_A", "consensus_B"):
        # One copy is on one haplotype, whichever it is.
        layers[name] = np.where(is_unphased & (layers[name[:-2] or "state"] > 1), np.int8(MISSING), layers[name])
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


def _report_doubt(certainty: Floats) -> None:
    if (n_unsure := int((certainty < 0.5).sum())) >= _MANY_UNSURE * len(certainty):
        notify(
            f"scphylo: the ploidy of {n_unsure:,} of {len(certainty):,} cells is in doubt, as their depth is noisy or "
            "another scale fits as well; `obs['chisel_certainty']` tells which. If you know it, give `ploidy=`."
        )


def _chromosomes_without_snps(bins: Bins, reads: Floats) -> Bools:
    """Whether each bin is on one. A man's X and Y have none, so they need no word."""
    is_lacking = np.repeat(np.add.reduceat(reads.sum(axis=0), bins.edges[:-1]) == 0, np.diff(bins.edges))
    if (named := is_lacking & ~bins.is_sex).any():
        warn(
            f"There are no reads at phased SNPs on chromosome {examples(pd.unique(bins.chromosome[named]), 25)}, so "
            "the haplotypes are not known there. Check that the VCF covers it, under a name that the alignments have."
        )
    return is_lacking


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
