"""CHISEL as users call it."""

import inspect
from typing import Any, Literal

import numpy as np
from anndata import AnnData

from scphylo.plugin import Bins, ExecutorLike, InputError, Result, generator, ploidy_windows, warn
from scphylo_chisel.options import CallOptions, CloneOptions
from scphylo_core.runtime.errors import check_between, check_choice, check_count
from scphylo_core.runtime.parallel import interruptible

# The distances between all cells then take 1.6 GB, and clustering copies them.
MAX_CELLS = 20_000
# How far a cell's ploidy may exceed its commonest balanced state.
_ABOVE_BASE = 1.625
# The original program's limits on the share of differing bins: within a clone, and for a cell that joins one.
_PUBLISHED_THRESHOLD = 0.07
_PUBLISHED_REACH = 0.15


def chisel(
    adata: AnnData,
    *,
    preset: Literal["steady", "paper", "original"] = "steady",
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
    the phasing of SNPs unless `layers["alleleA"]` and `layers["alleleB"]` are. An option that the chosen stages
    do not use gets a warning.

    Parameters
    ----------
    adata
        Cells by bins, with read counts in `X` or `layers["reads"]`; as from `sp.io.count_reads` or `read_chisel`.
    preset
        `"steady"` takes each cell's scale from its depth levels, its allele shares and similar cells, and the clone
        threshold from the data. `"paper"` is the published method, with the rules of the authors' program and its
        thresholds of 0.07 and 0.15. `"original"` is another name for `"paper"`. Options that are given explicitly
        win over the preset.
    ploidy
        What is known of the mean copy number: a number, near which each cell is fitted; a window of low and high; or
        a column of `obs`. With it, scales and states follow the default's rules in any preset.
    sensitivity
        Multiplies the penalty for a higher ploidy. Only the original's rules need it raised for noisy cells.
    bin_clusters
        A label for each bin, or a column of `var`. Without `ploidy`, states then follow by the original's rules.
    max_ploidy
        The highest total copy number that the commonest balanced state may have.
    n_clusterings
        How many clusterings of the bins vote on the alleles. The preset `"paper"` uses a single clustering.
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
    `.obs["chisel_ploidy"]`, `"_doubled"`
        The mean copy number, in which an amplification counts as at most four times the median; and whether most of
        the genome has two copies of one haplotype.
    `.obs["chisel_ploidy_score"]`
        From 0 to 1, how clearly the cell's ploidy fits better than any other. It ranks cells, and is not a
        probability. `"_certainty"` holds the same values.
    `.obs["chisel_doublet_score"]`
        The probability that the barcode holds two unlike cells; NaN if no clone has lost a haplotype.
    `.obs["chisel_clone"]`, `"_cluster"`
        The clone, missing for noisy cells; and the cluster, which every cell has.
    `.var["chisel_cluster"]`
        The clusters of the bins; if several were pooled, the first.
    `.var["chisel_masked"]`
        Why a bin was masked, and so has missing states; empty for the others. The published rules mask nothing.

    Examples
    --------
    >>> adata = sp.sim.read_counts(120)
    >>> sp.tl.chisel(adata, n_clusterings=5)
    >>> sp.get.copy_number(adata, allele="A").shape == adata.shape
    True
    """
    from scphylo_chisel.calling import call_haplotypes, stored_haplotypes
    from scphylo_chisel.cloning import find_clones
    from scphylo_chisel.result import as_result
    from scphylo_chisel.stages import Run

    check_choice("preset", preset, ("steady", "paper", "original"))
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

    is_paper = preset in ("paper", "original")
    run = Run(adata, Bins.from_var(adata.var), is_paper, generator(rng), n_jobs, executor)
    windows = ploidy_windows(adata, ploidy, highest=_ABOVE_BASE * max_ploidy)
    options = CallOptions(
        ploidy=ploidy,
        sensitivity=float(sensitivity),
        bin_clusters=bin_clusters,
        max_ploidy=int(max_ploidy),
        n_clusterings=n_clusterings,
        normal=normal,
        gc=gc,
        block_size=block_size,
    )
    _warn_of_unused(options, options.unused(adata, is_paper=is_paper, call_states=call_states))
    haplotypes = call_haplotypes(run, options, windows) if call_states else stored_haplotypes(adata)

    if is_paper and clone_threshold is None:
        clone_threshold = _PUBLISHED_THRESHOLD
    if is_paper and clone_reach is None:
        clone_reach = _PUBLISHED_REACH
    clone_options = CloneOptions(linkage, clone_threshold, clone_reach, min_clone_cells)
    clones = interruptible(find_clones, haplotypes.states, clone_options, n_jobs)
    if not clones.n_clones:
        warn(
            f"No {min_clone_cells} cells are alike enough for a clone. Lower `min_clone_cells`, or raise "
            "`clone_threshold`."
        )
    return as_result(haplotypes, clones, run.bins, replaces_state=call_states and "state" in adata.layers)


def _warn_of_unused(options: CallOptions, reasons: dict[str, str]) -> None:
    """Warn of each option in `reasons`, which says why it is not used, unless it has its default value."""
    parameters = inspect.signature(chisel).parameters
    for name, reason in reasons.items():
        value = getattr(options, name)
        default = parameters[name].default
        is_given = value is not None if default is None else value != default
        if is_given:
            warn(f"`{name}` has no effect {reason}. Drop it.")
