"""The whole analysis, with no options, on unfiltered cells from other laboratories and protocols."""

import warnings

import numpy as np
import pandas as pd
from anndata import AnnData, read_h5ad
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from common import data, show

FILES = {
    "BL1": "BL1_states.csv.gz",
    "BL1, ratios": "BL1_ratios.csv.gz",
    "K7": "K7_states.csv.gz",
    "L1": "L1_states.csv.gz",
    "mouse tumour": "mouse_tumour2.txt.gz",
    "mouse lesion": "mouse_early1.txt.gz",
    "KTN126": "KTN126.csv.gz",
    "SC118": "SC118_counts.csv.gz",
}
# A cell is flat if this share of its autosomes has two copies.
FLAT = 0.98


def read(name: str) -> AnnData:
    """One set, with what its authors say of each cell."""
    adata = sp.io.read_cn(data(f"other_labs/{FILES[name]}"))
    sample = name.removesuffix(", ratios")
    if sample in ("BL1", "K7", "L1"):
        adata.obs = adata.obs.join(pd.read_csv(data(f"other_labs/{sample}_cells.csv"), index_col=0))
    if name == "SC118":
        sp.pp.annotate_bins(adata, data("depth/hg38_100kb.tsv.gz"))
    return adata


def autosomal_states(adata: AnnData) -> pd.DataFrame:
    """Cells by the autosomal bins that every cell has."""
    states = sp.get.copy_number(adata)
    is_autosome = ~adata.var.loc[states.columns, "chr"].isin(["X", "Y"])
    return states.loc[:, is_autosome & (states >= 0).all()]


def is_in_clone(adata: AnnData) -> pd.Series:
    return adata.obs["clone"].notna() & (adata.obs["clone"] != "normal")


def whole_analysis(name: str) -> dict[str, object]:
    adata = read(name)
    n_read = adata.n_obs
    sp.run(adata)
    clone = adata.obs["clone"]
    states = autosomal_states(adata)
    in_clones = states[is_in_clone(adata)].groupby(clone, observed=True)
    is_flat = (states == 2).mean(axis=1) >= FLAT
    row = {
        "cells": n_read,
        "removed": n_read - adata.n_obs,
        "normal": (clone == "normal").sum(),
        "without a clone": clone.isna().sum(),
        "clones": in_clones.ngroups,
        "lowest correlation": min(cells.T.corrwith(cells.median()).median() for _, cells in in_clones),
        "flat cells that are normal": (clone[is_flat] == "normal").mean(),
        "doublings": (sp.get.events(adata, "clone_sub").drop_duplicates(["tree_node", "name"])["kind"] == "wgd").sum(),
    }
    if "published_clone" in adata.obs:
        row["ARI to the published clones"] = adjusted_rand_score(adata.obs["published_clone"], clone.cat.codes)
    return row


def tumour_among_flat_cells(bl1: AnnData, n_tumour: int) -> dict[str, float]:
    """BL1's 662 flat cells, with some of the cells that its authors kept as the tumour."""
    random = np.random.default_rng(0)
    tumour = random.choice(bl1.obs_names[bl1.obs["kind"] == "tumour"], n_tumour, replace=False)
    adata = bl1[(bl1.obs["kind"] == "flat") | bl1.obs_names.isin(tumour)].copy()
    sp.run(adata)
    return {"tumour cells in clones": is_in_clone(adata)[adata.obs["kind"] == "tumour"].sum() / n_tumour}


def shallow_diploid_cells(n_reads: int) -> dict[str, float]:
    """T10, thinned to this many reads a cell. Its diploid cells are known from flow sorting."""
    t10 = read_h5ad(data("depth/t10.h5ad"))
    counts = np.asarray(t10.X, np.int64)
    kept_share = np.minimum(1, n_reads / counts.sum(axis=1, keepdims=True))
    adata = AnnData(np.random.default_rng(0).binomial(counts, kept_share), obs=t10.obs[["fraction"]], var=t10.var)
    sp.run(adata)
    is_normal = adata.obs["clone"][adata.obs["fraction"] == "D"] == "normal"
    return {"diploid cells that are normal": is_normal.sum() / (t10.obs["fraction"] == "D").sum()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    show("The whole analysis", {name: whole_analysis(name) for name in FILES})
    bl1 = read("BL1")
    show("Tumour cells among flat ones", {str(n): tumour_among_flat_cells(bl1, n) for n in (10, 30, 500)})
    show("Reads of a cell", {f"{n:,}": shallow_diploid_cells(n) for n in (12_000, 20_000, 30_000, 1_000_000)})
