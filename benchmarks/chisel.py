"""CHISEL: ploidies and clones of real cells, accuracy on simulated counts, and speed."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData, read_h5ad
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import scphylo as sp
from common import LINES, data, measured, show, timed


def pairs(adata: AnnData, prefix: str = "chisel_") -> np.ndarray:
    return np.sort([adata.layers[prefix + side] for side in "AB"], axis=0)


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    return (first == second).all(axis=0).mean()


def ovarian() -> AnnData:
    rdr, alleles, chromosome, segment = (
        np.load(data(f"chisel/ov2295/{name}.npz"))["arr_0"]
        for name in ("filtered_RDR_avg", "filtered_HAP_avg", "chr_avg", "bins")
    )
    width = pd.Series(np.bincount(segment.astype(int)) * 100_000)
    end = width.groupby(chromosome).cumsum()
    var = pd.DataFrame({"chr": (chromosome.astype(int) + 1).astype(str), "start": end - width + 1, "end": end})
    obs = pd.read_csv(data("chisel/ov2295/lines.tsv"), sep="\t", index_col=0)
    return AnnData(
        obs=obs, var=var.rename(index=str), layers={"rdr": rdr, "alleleA": alleles[..., 0], "alleleB": alleles[..., 1]}
    )


def scored(adata: AnnData, ploidies: Any, **options: Any) -> tuple[AnnData, dict[str, float]]:
    """The fit, and the figures that all sets have. Cells whose reference ploidy is NaN are not judged."""
    fit, seconds = timed(sp.tl.chisel, adata, copy=True, **options)
    errors = (fit.obs["chisel_ploidy"] / ploidies - 1).abs().dropna()
    is_right = errors <= 0.15
    clone = fit.obs["chisel_clone"]
    return fit, {
        "right ploidy": is_right.mean(),
        "the same, in the worst clone": is_right.groupby(clone, observed=True).mean().min(),
        "cells in a clone": clone.notna().mean(),
        "clones": clone.nunique(),
        "alleles, between seeds": agreement(pairs(fit), pairs(sp.tl.chisel(adata, copy=True, rng=1, **options))),
        "seconds": seconds,
    }


def misphased(adata: AnnData) -> AnnData:
    """With up to half of each bin's reads moved to the other haplotype."""
    adata = adata.copy()
    random = np.random.default_rng(0)
    a = adata.layers["alleleA"].astype(int)
    b = adata.layers["alleleB"].astype(int)
    errors = random.uniform(0, 0.5, adata.n_vars)
    moved = random.binomial(a, errors) - random.binomial(b, errors)
    adata.layers["alleleA"] = a - moved
    adata.layers["alleleB"] = b + moved
    return adata


def real() -> None:
    tn3 = read_h5ad(data("chisel/tn3_10x/tn3_10x.h5ad"))
    lines = ovarian()
    table = {}
    lines.var["gc"] = pd.read_table(data("depth/ov2295_segment_gc.tsv"))["gc"].to_numpy()
    fit, table["TN3"] = scored(tn3, 3.44)
    is_same = fit.layers["chisel_state"] == tn3.layers["cnrein_A"] + tn3.layers["cnrein_B"]
    table["TN3"]["totals, with CNRein"] = np.average(is_same.mean(axis=0), weights=tn3.var["end"] - tn3.var["start"])
    for name, adata in {"ovarian": lines, "ovarian, misphased": misphased(lines)}.items():
        fit, table[name] = scored(adata, lines.obs["LINE"].map(LINES))
        counts = pd.crosstab(fit.obs["chisel_clone"], fit.obs["LINE"])
        table[name]["least purity of a clone"] = (counts.max(axis=1) / counts.sum(axis=1)).min()
        table[name]["seconds, sitka after it"] = timed(sp.tl.sitka, fit)[1]
        tree = sp.get.tree(fit)
        own = [tree.subtree_sums(np.bincount(tree.cell_nodes, fit.obs["LINE"] == x, tree.n_nodes)) for x in LINES]
        table[name]["least Jaccard of a line and a clade"] = min((n / (tree.sizes + n.max() - n)).max() for n in own)
    kim = sp.io.read_chisel(data("chisel/kim_p2/calls.tsv.gz"), mapping=data("chisel/kim_p2/mapping.tsv"))
    published = np.where(kim.obs["clone"].notna(), kim.layers["corrected"].mean(axis=1), np.nan)
    table |= {"Kim": scored(kim, published)[1], "Kim, sensitivity 6": scored(kim, published, sensitivity=6)[1]}
    show("Real cells", table)


def with_doublets(adata: AnnData, groups: pd.Series, n_each: int) -> AnnData:
    """The cells, and `n_each` doublets of each pair of `groups`, made from cells that are then left out.

    The group "normal" is drawn: it has the first cell's number of SNP reads, on both haplotypes alike.
    """
    random = np.random.default_rng(0)
    unused = {group: list(random.permutation(np.flatnonzero(groups == group))) for group in groups.dropna().unique()}
    a, b, ratios = (np.asarray(adata.layers[name], float) for name in ("alleleA", "alleleB", "rdr"))
    rows = []
    kinds = []
    for one, other in combinations([*sorted(unused), "normal"], 2):
        for _ in range(n_each):
            first = unused[one].pop()
            if other == "normal":
                usual = (a + b).sum(axis=0) / ratios.sum(axis=0).clip(1e-9)
                reads = random.poisson(usual * random.uniform(0.5, 1))
                on_b = random.binomial(reads, 0.5)
                second = (reads - on_b, on_b, np.ones(adata.n_vars))
            else:
                cell = unused[other].pop()
                second = (a[cell], b[cell], ratios[cell])
            weight = (a[first] + b[first]).sum() / (a[first] + b[first] + second[0] + second[1]).sum()
            rows.append((a[first] + second[0], b[first] + second[1], weight * ratios[first] + (1 - weight) * second[2]))
            kinds.append("with a normal cell" if other == "normal" else "of two clones")
    kept = np.sort(np.concatenate([*unused.values(), np.flatnonzero(groups.isna())])).astype(int)
    mixed = zip(("alleleA", "alleleB", "rdr"), (a, b, ratios), zip(*rows, strict=True), strict=True)
    layers = {name: np.vstack([single[kept], double]) for name, single, double in mixed}
    obs = pd.DataFrame({"kind": ["single"] * len(kept) + kinds}).rename(index=str)
    return AnnData(obs=obs, var=adata.var, layers=layers)


def doublets() -> None:
    lines = ovarian()
    tn3 = read_h5ad(data("chisel/tn3_10x/tn3_10x.h5ad"))
    sp.tl.chisel(tn3)
    tn3.layers["rdr"] = np.nan_to_num(tn3.layers["chisel_rdr"])
    largest = tn3.obs["chisel_clone"].astype(object).where(tn3.obs["chisel_clone"].isin(["A", "B"]))
    table = {}
    for name, adata, groups in (("ovarian", lines, lines.obs["LINE"]), ("TN3", tn3, largest)):
        for n_each in (8, 30):
            mixed = with_doublets(adata, groups, n_each)
            sp.tl.chisel(mixed)
            flagged = (mixed.obs["chisel_doublet_score"] > 0.5).groupby(mixed.obs["kind"]).mean()
            area = roc_auc_score(mixed.obs["kind"] != "single", mixed.obs["chisel_doublet_score"])
            table[f"{name}, {n_each} of each"] = {**flagged, "AUC": area}
    show("Share with a doublet score above 0.5", table)


def simulated(n_cells: int, blocks_per_bin: int | None) -> dict[str, float]:
    sp.tl.chisel(sp.sim.read_counts(100, blocks_per_bin=blocks_per_bin), n_clusterings=2)
    adata = sp.sim.read_counts(n_cells, blocks_per_bin=blocks_per_bin)
    seconds, memory = measured(sp.tl.chisel, adata)
    ours, truth = (np.array([adata.layers[prefix + side] for side in "AB"]) for prefix in ("chisel_", "truth_profile_"))
    # Which haplotype is called A is free on each chromosome.
    hits = pd.DataFrame({str(i): (way == truth).all(axis=0).mean(axis=0) for i, way in enumerate((ours, ours[::-1]))})
    return {
        "haplotype-specific states": hits.groupby(adata.var["chr"].to_numpy()).sum().max(axis=1).sum() / adata.n_vars,
        "ploidies": np.mean(np.abs(adata.obs["chisel_ploidy"] - truth.sum(axis=0).mean(axis=1)) < 0.5),
        "ARI of clones": adjusted_rand_score(adata.obs["truth_clone"], adata.obs["chisel_clone"].cat.codes),
        "clones": len(adata.obs["chisel_clone"].cat.categories),
        "seconds": seconds,
        "GB": memory,
    }


def simulations() -> None:
    sizes = {"2,000 cells": (2000, None), "2,000, unphased blocks": (2000, 100), "10,000 cells": (10_000, None)}
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        show(
            "Simulated counts, six clones",
            {name: pool.submit(simulated, *size).result() for name, size in sizes.items()},
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    sp.tl.chisel(sp.sim.read_counts(100), n_clusterings=2)
    sp.tl.sitka(sp.datasets.tumour(60, haplotypes=True))
    for part in (real, doublets, simulations):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
