"""The large inputs that several benchmarks share."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import zarr
from anndata import AnnData

import scphylo as sp
from common import tumour_path
from scphylo_api.sim._noise import add_false_segments
from scphylo_data.genome import Bins

NOISE = {"jitter": 0.15, "fp": 0.001, "fn": 0.0005, "doubled_calls": 0.02, "events_per_branch": 1.5}
RARE_SHARE = 0.005
EVENT_BINS = 60


def simulated(n_cells: int) -> AnnData:
    """Cells by 5,000 bins, with events on every branch of a known tree."""
    adata = sp.sim.copy_number(n_cells, n_bins=5000, **NOISE)
    del adata.layers["truth_profile"]
    tree = sp.get.tree(adata, "truth")
    clade = np.abs(tree.sizes - RARE_SHARE * n_cells).argmin()
    return with_rare_clone(adata, np.flatnonzero(tree.is_under(tree.cell_nodes, clade)))


def resampled(n_cells: int) -> AnnData:
    """Cells of SA1035 drawn with replacement, each with two false segments of its own."""
    tumour = sp.io.read_cn(tumour_path("SA1035"))
    random = np.random.default_rng(0)
    sp.tl.sitka(tumour)
    sp.tl.clones(tumour)
    rows = random.integers(tumour.n_obs, size=n_cells)
    states = np.asarray(tumour.X, np.int8)[rows]
    add_false_segments(states, Bins.from_var(tumour.var).edges, np.full(n_cells, 2.0), random)
    adata = AnnData(states, obs=pd.DataFrame(index=[f"c{i}" for i in range(n_cells)]), var=tumour.var)
    kin = np.flatnonzero(tumour.obs["clone_sub"].to_numpy()[rows] == "B1")
    return with_rare_clone(adata, random.choice(kin, round(RARE_SHARE * n_cells), replace=False))


def with_rare_clone(adata: AnnData, rows: np.ndarray) -> AnnData:
    """The cells at `rows` gain 60 bins on each of two chromosomes."""
    random = np.random.default_rng(0)
    edges = Bins.from_var(adata.var).edges
    roomy = [low for low, high in pairwise(edges) if high - low > 2 * EVENT_BINS]
    for start in random.choice(roomy, 2, replace=False) + EVENT_BINS // 2:
        adata.X[rows, start : start + EVENT_BINS] += 1
    adata.obs["is_rare"] = np.isin(np.arange(adata.n_obs), rows)
    return adata


def write_repeated(adata: AnnData, times: int, path: Path) -> None:
    """A zarr store with each cell that many times, which is never in memory whole."""
    obs = pd.DataFrame({"is_rare": np.tile(adata.obs["is_rare"], times)}).rename(index="c{}".format)
    AnnData(obs=obs, var=adata.var).write_zarr(path)
    group = zarr.open_group(path, mode="a", use_consolidated=False)
    states = group.create_array("X", shape=(len(obs), adata.n_vars), dtype=adata.X.dtype, chunks=(2000, adata.n_vars))
    states.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
    for start in range(0, len(obs), adata.n_obs):
        states[start : start + adata.n_obs] = adata.X
    zarr.consolidate_metadata(path)


def best_clade(tree: sp.Tree, is_wanted: np.ndarray) -> float:
    """The highest Jaccard index of a clade and the wanted cells."""
    shared = tree.subtree_sums(np.bincount(tree.cell_nodes, is_wanted, tree.n_nodes))
    return float((shared / (tree.sizes + is_wanted.sum() - shared)).max())


def best_label(labels: pd.Series, is_wanted: np.ndarray) -> float:
    """The highest Jaccard index of the wanted cells and the cells of one label."""
    shared = pd.Series(is_wanted, labels.index).groupby(labels, observed=True).sum()
    return float((shared / (labels.value_counts() + is_wanted.sum() - shared)).max())
