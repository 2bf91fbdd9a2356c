"""Distance trees as users call them."""

from typing import Literal

import numpy as np
from anndata import AnnData

from scphylo.plugin import ExecutorLike, InputError, Result, find_calls, find_states, holds_variants
from scphylo_core.numerics.arrays import Floats
from scphylo_core.runtime.errors import check_choice, check_count, examples

METHODS = ("nj", "bme", "ome", "upgma", "wpgma", "hdbscan")
# The matrix of distances takes 3.2 GB at this size, and the methods copy it.
MAX_CELLS = 20_000


def distance_tree(
    adata: AnnData,
    *,
    method: Literal["nj", "bme", "ome", "upgma", "wpgma", "hdbscan"] = "nj",
    on: Literal["states", "change_points", "genotypes"] | None = None,
    metric: Literal["euclidean", "manhattan"] = "euclidean",
    min_samples: int = 5,
    layer: str | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Result:
    """Build a tree from the distances between cells, rooted at the normal genome.

    A normal cell joins the others, and the root is where it attaches. Two cells are compared on the
    columns that both have, scaled up to all columns. There may be at most 20,000 cells.

    Parameters
    ----------
    adata
        Cells by bins, or cells by variants.
    method
        Neighbour joining; balanced or ordinary minimum evolution, each refined by interchanges; UPGMA;
        WPGMA; or the hierarchy of HDBSCAN, which is single linkage on mutual reachability.
    on
        `"states"`: copy numbers. `"change_points"`: the signed steps between neighbouring bins and at the
        ends of chromosomes. `"genotypes"`: variant calls. By default states, or calls for variant data.
    metric
        The distance between two rows.
    min_samples
        For HDBSCAN, the neighbour, counting the cell itself, whose distance measures the density.
    layer
        The layer with the states or calls.
    n_jobs
        Threads for the distances; all cores by default.
    executor
        An Executor or a Dask client, to compute the distances instead of threads.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes the tree to `.uns[key_added]` and `.obs[key_added + "_node"]`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.distance_tree(adata, method="upgma")
    >>> sp.get.tree(adata).n_cells
    100
    """
    check_choice("method", method, METHODS)
    check_choice("on", on, (None, "states", "change_points", "genotypes"))
    check_choice("metric", metric, ("euclidean", "manhattan"))
    check_count("min_samples", min_samples)
    if not 2 <= adata.n_obs <= MAX_CELLS:
        raise InputError(
            f"A distance tree takes from 2 to {MAX_CELLS:,} cells, not {adata.n_obs:,}. For more, use "
            "`sp.tl.sitka`, or fit a subset and place the rest with `sp.tl.grow`."
        )
    from scphylo_core.phylo.distances import pairwise_distances
    from scphylo_core.phylo.joining import outgroup_tree

    rows = _rows(adata, on or ("genotypes" if holds_variants(adata) else "states"), layer)
    if (empty := np.isnan(rows[:-1]).all(axis=1)).any():
        raise InputError(f"{empty.sum()} cells have no value at all: {examples(adata.obs_names[empty])}. Remove them.")
    return Result(
        tree=outgroup_tree(pairwise_distances(rows, metric, n_jobs, executor), adata.obs_names, method, min_samples)
    )


def _rows(adata: AnnData, on: str, layer: str | None) -> Floats:
    """The cells' values with NaN for missing, and the normal cell's as the last row."""
    if on == "genotypes":
        return _with_normal(find_calls(adata, layer), 0)
    states = find_states(adata, layer)
    rows = _with_normal(states.load(), 2)
    bins = states.bins
    if on == "change_points":
        usable = np.flatnonzero(~np.isnan(rows[:-1]).all(axis=0))
        borders = np.flatnonzero(bins.chromosome[usable][1:] != bins.chromosome[usable][:-1]) + 1
        return np.diff(np.insert(rows[:, usable], [0, *borders, len(usable)], 2, axis=1), axis=1)
    # The patient's sex is unknown, so the normal cell takes the sample's usual state on X and Y.
    is_sex = bins.is_sex & ~np.isnan(rows[:-1]).all(axis=0)
    rows[-1, is_sex] = np.nanmedian(rows[:-1, is_sex], axis=0).round()
    return rows


def _with_normal(values: np.ndarray, normal: int) -> Floats:
    rows = np.vstack([values, np.full(values.shape[1], normal, values.dtype)]).astype(np.float32)
    rows[rows < 0] = np.nan
    return rows
