"""A minimum spanning tree of cells, in which a cell may be the ancestor of others."""

from functools import partial
from typing import Any

import numpy as np
from anndata import AnnData
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

import scphylo as sp
from scphylo.plugin import InputError, Result, Tree, run_tasks


def spanning_tree(
    adata: AnnData, *, n_bootstraps: int = 20, rng: int = 0, n_jobs: int | None = None, executor: Any = None
) -> Result:
    """Join cells by the least change of copy number, starting from a diploid genome.

    Parameters
    ----------
    adata
        Cells by bins.
    n_bootstraps
        Trees on resampled bins, for the supports.
    rng
        Seed for those.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the bootstraps instead of threads.
    """
    if n_bootstraps < 1:
        raise InputError(f"`n_bootstraps` must be at least 1, not {n_bootstraps}.")
    states = sp.get.copy_number(adata)
    filled = states.where(states >= 0).ffill(axis=1).fillna(2).to_numpy()
    # The last row is the diploid root.
    rows = np.vstack([filled, np.full(adata.n_vars, 2)])
    parent = join(rows)
    # Each task has a seed of its own, so the result is the same wherever it runs. The matrix travels once.
    seeds = np.random.default_rng(rng).integers(2**32, size=n_bootstraps)
    bootstraps = run_tasks(partial(join, rows), seeds, n_jobs=n_jobs, executor=executor)
    bootstrap_clades = [set(clades(bootstrap)) for bootstrap in bootstraps]
    supports = [np.mean([clade in found for found in bootstrap_clades]) for clade in clades(parent)]

    lengths = np.abs(rows - rows[parent]).sum(axis=1)
    tree = Tree(parent, adata.obs_names, np.arange(adata.n_obs), lengths=lengths, supports=supports)
    return Result(tree=tree, obs={"distance": tree.path_sums(lengths)[:-1]}, length_unit="bins")


def join(rows: np.ndarray, seed: int | None = None) -> np.ndarray:
    """The parent of each row in the tree that hangs from the last. With a `seed`, columns are resampled first."""
    if seed is not None:
        rows = np.random.default_rng(seed).choice(rows, rows.shape[1], axis=1)
    # SciPy takes a distance of 0 for no edge, and adding 1 to all changes no spanning tree.
    edges = minimum_spanning_tree(squareform(pdist(rows, "cityblock") + 1))
    _, parent = breadth_first_order(edges, len(rows) - 1, directed=False)
    # SciPy gives the root the parent -9999, where a Tree needs -1.
    return parent.clip(-1)


def clades(parent: np.ndarray) -> list[frozenset[int]]:
    """The rows at or under each row."""
    tree = Tree(parent)
    rows = np.arange(len(parent))
    return [frozenset(rows[tree.is_under(rows, row)].tolist()) for row in rows]
