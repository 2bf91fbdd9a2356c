"""The caller as users call it."""

import numpy as np
from anndata import AnnData

from scphylo.plugin import Depth, ExecutorLike, Result, find_depth, find_ratios, ploidy_windows, root_copy_number, warn
from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.runtime.blas import one_blas_thread
from scphylo_core.runtime.errors import examples
from scphylo_core.runtime.parallel import check_executor
from scphylo_core.runtime.progress import notify


def call_cn(
    adata: AnnData,
    *,
    ploidy: str | float | tuple[float, float] | None = None,
    layer: str | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Result:
    """Call whole copy numbers from read counts or depth ratios alone, with no need of normal cells or SNPs.

    Each cell's GC and mappability bias is removed, all cells are segmented together, and each gets the ploidy at which
    its segments fall on whole numbers. Where a scale and its double fit alike, the lower is taken. Counts are divided
    by the diploid control in `var["normal_reads"]` if there is one, and misleading bins are masked, as
    `docs/masking.md` describes.

    Values that lie around 1 are ratios, as from CopyKit or Ginkgo. They are taken as corrected for bias, and keep their
    segments if they have any.

    Parameters
    ----------
    adata
        Cells by bins, with read counts and `var["gc"]` as from `sp.pp.annotate_bins`, or with ratios.
    ploidy
        What is known of the mean copy number: a number, near which each cell is fitted; a window of low and high; or
        a column of `obs` with a number for some or all cells. By default it may be anywhere from 1.3 to 6.5.
        A number or a window describes the tumour, so cells without gains or losses stay diploid, unless all cells are
        such or it allows a ploidy of 1. A column is obeyed for every cell.
    layer
        The layer with the counts or ratios; by default `"reads"`, or `X`.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to work on the blocks of cells instead of threads.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes, with `key_added` as prefix:

    `.layers["call_cn_state"]`
        The states, which other tools then use; -1 where there are no reads to go by.
    `.layers["call_cn_depth"]`
        The corrected depth, in copies.
    `.obs["call_cn_ploidy"]`, `"_ambiguous"`
        The mean state, in which an amplification counts as at most four times the median; and whether another scale,
        most often its double, fits as well.
    `.obs["call_cn_quality"]`
        From 0 to 1. It is low for replicating, unevenly amplified and mixed cells, and for empty wells, which
        `sp.pp.filter_cells` removes.
    `.var["call_cn_masked"]`
        Why a bin was masked, and so has missing states; empty for the others.
    `.obsm["call_cn_scores"]`
        The score of each ploidy, for `sp.pl.scales`.

    Examples
    --------
    >>> adata = sp.sim.read_counts(60, doubling=False)
    >>> sp.tl.call_cn(adata)
    >>> bool((sp.get.copy_number(adata) == sp.get.copy_number(adata, "truth_profile")).mean(axis=None) > 0.99)
    True
    """
    from scphylo_core.depth.profiles import correct_bias, roughness, survey
    from scphylo_core.depth.scales import PLOIDIES
    from scphylo_depth.calling import call_cells
    from scphylo_depth.normal_cells import scales_with_normal_cells
    from scphylo_depth.quality import cell_quality

    check_executor(executor)
    windows = ploidy_windows(adata, ploidy)
    root = root_copy_number(adata)
    is_per_cell = isinstance(ploidy, str) and ploidy in adata.obs
    ratios = find_ratios(adata, layer)
    counts = find_depth(adata, layer) if ratios is None else ratios.depth
    is_segmented = ratios is not None and ratios.is_segmented
    _warn_of_missing_input(adata, counts, needs_gc=ratios is None)

    # Only the cells at `counts.rows` have reads, and only those are called.
    with one_blas_thread():
        if not is_segmented:
            correct_bias(counts.depth, counts.genome, n_jobs, executor)
        surveyed = survey(counts.depth, counts.genome, n_jobs, executor, is_segmented=is_segmented)
        scales = scales_with_normal_cells(counts, surveyed, windows[counts.rows], root, is_per_cell=is_per_cell)
        calls = call_cells(counts, scales.ploidy, surveyed.prices, adata.shape, n_jobs=n_jobs, executor=executor)
    rough = roughness(counts.depth, counts.genome, surveyed.neighbours, counts.reads)
    quality = cell_quality(scales.fit, calls.metrics, rough, counts.genome, counts.reads)
    _notify_of_ambiguous_scales(scales.is_ambiguous)

    def for_all_cells(values: Array, fill: float, dtype: type) -> Array:
        """The `values` of the called cells, with `fill` in the rows of the others."""
        filled: Array = np.full((adata.n_obs, *values.shape[1:]), fill, dtype)
        filled[counts.rows] = values
        return filled

    return Result(
        layers={"state": _narrowed(calls.states), "depth": calls.copies},
        obs={
            "ploidy": for_all_cells(calls.metrics.ploidy, np.nan, float),
            "quality": for_all_cells(quality, 0, float),
            "ambiguous": for_all_cells(scales.is_ambiguous, False, bool),
        },
        var={} if counts.masked is None else {"masked": counts.bins.to_var_order(counts.masked)},
        obsm={"scores": for_all_cells(surveyed.scores, np.nan, np.float32)},
        uns={"ploidies": PLOIDIES, "has_gc": counts.has_gc, "replaces_state": "state" in adata.layers},
    )


def _warn_of_missing_input(adata: AnnData, counts: Depth, *, needs_gc: bool) -> None:
    """Warn if the bins have no GC content although they need it, and if some cells have no reads."""
    if needs_gc and not counts.has_gc:
        warn(
            "The bins have no GC content, so each cell's GC bias stays in. On real cells that cost over a quarter of "
            "the ploidies, and it lowers the quality. Run `sp.pp.annotate_bins(adata, genome)` first."
        )
    if len(counts.rows) < adata.n_obs:
        unread = adata.obs_names.delete(counts.rows)
        warn(f"{len(unread):,} cells have no reads, and get missing states: {examples(unread)}.")


def _notify_of_ambiguous_scales(is_ambiguous: Bools) -> None:
    """Say in how many of the called cells another scale fits as well, if in any."""
    if is_ambiguous.any():
        notify(
            f"scphylo: in {is_ambiguous.sum():,} of {len(is_ambiguous):,} cells another scale fits as well, as the "
            "double of a flat genome does. Ties go to the lower. If you know the ploidy, give `ploidy=`."
        )


def _narrowed(states: Ints) -> Ints:
    """The states as int8, unless an amplification is too high for that."""
    if states.max() > np.iinfo(np.int8).max:
        return states
    return states.astype(np.int8)
