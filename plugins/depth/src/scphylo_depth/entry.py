"""The caller as users call it."""

from functools import partial

import numpy as np
from anndata import AnnData

from scphylo.plugin import MISSING, ExecutorLike, Result, find_depth, ploidy_windows, warn
from scphylo_core.runtime.blas import one_blas_thread
from scphylo_core.runtime.errors import examples
from scphylo_core.runtime.parallel import check_executor, stream_tasks
from scphylo_core.runtime.progress import notify


def call_cn(
    adata: AnnData,
    *,
    ploidy: str | float | tuple[float, float] | None = None,
    layer: str | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Result:
    """Call whole copy numbers from read counts alone, with no normal cells and no SNPs.

    Each cell's GC and mappability bias is removed, all cells are segmented together, and each gets the ploidy at which
    its segments fall on whole numbers. Where a scale and its double fit alike, the lower is taken.

    Parameters
    ----------
    adata
        Cells by bins, with read counts, and `var["gc"]` as from `sp.pp.annotate_bins`.
    ploidy
        What is known of the mean copy number: a number, near which each cell is fitted; a window of low and high; or
        a column of `obs` with a number for some or all cells. By default it may be anywhere from 1.3 to 6.5.
    layer
        The layer with the counts; by default `"reads"`, or `X`.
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
        The mean state; and whether another scale, most often its double, fits as well.
    `.obs["call_cn_quality"]`
        From 0 to 1. It is low for replicating, unevenly amplified and mixed cells, which `sp.pp.filter_cells` removes.
    `.obsm["call_cn_scores"]`
        The score of each ploidy, for `sp.pl.scales`.

    Examples
    --------
    >>> adata = sp.sim.read_counts(60, doubling=False)
    >>> sp.tl.call_cn(adata)
    >>> bool((sp.get.copy_number(adata) == sp.get.copy_number(adata, "truth_profile")).mean(axis=None) > 0.99)
    True
    """
    from scphylo_core.depth.profiles import correct_bias, survey
    from scphylo_core.depth.scales import PLOIDIES, choose_scales
    from scphylo_depth.quality import Signs, call_block, quality

    check_executor(executor)
    windows = ploidy_windows(adata, ploidy)
    found = find_depth(adata, layer)
    genome = found.genome
    depth = found.depth
    rows = found.rows
    if not found.has_gc:
        warn(
            "The bins have no GC content, so each cell's GC bias stays in. On real cells that cost over a quarter of "
            "the ploidies, and it lowers the quality. Run `sp.pp.annotate_bins(adata, genome)` first."
        )
    if len(rows) < adata.n_obs:
        unread = adata.obs_names.delete(rows)
        warn(f"{len(unread):,} cells have no reads, and get missing states: {examples(unread)}.")
    in_var = np.argsort(found.bins.columns)
    states = np.full(adata.shape, MISSING, np.int16)
    copies = np.full(adata.shape, np.nan, np.float32)

    with one_blas_thread():
        correct_bias(depth, genome, n_jobs, executor)
        surveyed = survey(depth, genome, n_jobs, executor)
        scales = choose_scales(surveyed.scores, surveyed.pooled, windows[rows])
        seen = []
        for part, (corrected, called, own) in stream_tasks(
            partial(call_block, genome, surveyed.prices),
            lambda part: (depth[part], scales.ploidy[part], found.reads[part]),
            genome.parts(len(rows)),
            "calling",
            n_jobs=n_jobs,
            executor=executor,
        ):
            is_missing = found.is_missing(part)
            states[rows[part]] = np.where(is_missing, MISSING, genome.spread(called, MISSING))[:, in_var]
            copies[rows[part]] = np.where(is_missing, np.nan, genome.spread(corrected, np.nan))[:, in_var]
            seen.append(own)
    signs = Signs(*map(np.concatenate, zip(*seen, strict=True)))
    obs = {
        "ploidy": np.full(adata.n_obs, np.nan),
        "quality": np.zeros(adata.n_obs),
        "ambiguous": np.zeros(adata.n_obs, bool),
    }
    for column, values in zip(
        obs.values(), (signs.ploidy, quality(scales.fit, signs, found.reads), scales.is_ambiguous), strict=True
    ):
        column[rows] = values
    scores = np.full((adata.n_obs, len(PLOIDIES)), np.nan, np.float32)
    scores[rows] = surveyed.scores
    if scales.is_ambiguous.any():
        notify(
            f"scphylo: in {scales.is_ambiguous.sum():,} of {len(rows):,} cells another scale fits as well, as the "
            "double of a flat genome does, and the lower was taken. If you know the ploidy, give `ploidy=`."
        )
    return Result(
        layers={"state": states.astype(np.int8) if states.max() <= 127 else states, "depth": copies},
        obs=obs,
        obsm={"scores": scores},
        uns={"ploidies": PLOIDIES, "has_gc": found.has_gc, "replaces_state": "state" in adata.layers},
    )
