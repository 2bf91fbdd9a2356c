"""Distance trees as users call them."""

from typing import Literal

import numpy as np
from anndata import AnnData

from scphylo.plugin import (
    Bins,
    ExecutorLike,
    InputError,
    Result,
    find_calls,
    find_states,
    holds_variants,
    root_copy_number,
    warn,
)
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import check_choice, check_count, check_memory, examples

METHODS = ("nj", "bme", "ome", "upgma", "wpgma", "hdbscan")
# The matrix of distances takes 3.2 GB at this size, and the methods copy it.
MAX_CELLS = 20_000
# A distance takes eight bytes, and every method makes at least one copy of half of the matrix.
_BYTES_PER_PAIR = 12
# The default of `min_samples`. The signature spells it out, as the type stubs are copied from there.
_DEFAULT_MIN_SAMPLES = 5
# What a normal cell has at every variant.
_NORMAL_GENOTYPE = 0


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
        For HDBSCAN, the neighbour, counting the cell itself, whose distance measures the density. It has no
        effect on the other methods.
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
    check_memory(
        _BYTES_PER_PAIR * adata.n_obs**2,
        f"The distances between {adata.n_obs:,} cells",
        "Use `sp.tl.sitka`, or fit a subset and place the rest with `sp.tl.grow`.",
    )
    if method != "hdbscan" and min_samples != _DEFAULT_MIN_SAMPLES:
        warn(f"`min_samples` has no effect with `method={method!r}`. Drop it, or use `method='hdbscan'`.")

    from scphylo_core.phylo.distances import pairwise_distances
    from scphylo_core.phylo.joining import outgroup_tree

    if on is None:
        on = "genotypes" if holds_variants(adata) else "states"
    rows = _features(adata, on, layer)
    is_empty = np.isnan(rows[:-1]).all(axis=1)
    if is_empty.any():
        empty_cells = adata.obs_names[is_empty]
        raise InputError(f"{len(empty_cells)} cells have no value at all: {examples(empty_cells)}. Remove them.")
    distances = pairwise_distances(rows, metric, n_jobs, executor)
    return Result(tree=outgroup_tree(distances, adata.obs_names, method, min_samples))


def _features(adata: AnnData, on: str, layer: str | None) -> Floats:
    """The values on which cells are compared, with NaN for missing: a row for each cell, and then the normal cell's."""
    if on == "genotypes":
        return _with_normal_cell(find_calls(adata, layer), _NORMAL_GENOTYPE)

    states = find_states(adata, layer)
    normal_state = root_copy_number(adata)
    rows = _with_normal_cell(states.load(), normal_state)
    is_called = np.asarray(~np.isnan(rows[:-1]).all(axis=0))
    if on == "change_points":
        return _steps(rows, states.bins, is_called, normal_state)

    # The patient's sex is unknown, so the normal cell takes the sample's usual state on X and Y.
    is_sex = states.bins.is_sex & is_called
    rows[-1, is_sex] = np.nanmedian(rows[:-1, is_sex], axis=0).round()
    return rows


def _with_normal_cell(values: Ints, normal_value: int) -> Floats:
    """`values` as float32 with NaN for missing, and with one more row that has `normal_value` throughout."""
    normal_cell = np.full(values.shape[1], normal_value, values.dtype)
    rows = np.vstack([values, normal_cell]).astype(np.float32)
    rows[rows < 0] = np.nan
    return rows


def _steps(rows: Floats, bins: Bins, is_called: Bools, normal_state: int) -> Floats:
    """The differences between neighbouring called bins in each row, with the normal state around each chromosome."""
    chromosome = bins.chromosome[is_called]
    borders = np.flatnonzero(chromosome[1:] != chromosome[:-1]) + 1
    ends = [0, *borders, len(chromosome)]
    padded = np.insert(rows[:, is_called], ends, normal_state, axis=1)
    return np.diff(padded, axis=1)
