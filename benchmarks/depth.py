"""Calling from read depth: accuracy on real counts and ratios, and speed beside DNAcopy and samtools."""

import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from resource import RUSAGE_SELF, getrusage

import anndata
import numpy as np
import pandas as pd
import pysam

import scphylo as sp
from common import LINES, data, show, timed

SEGMENTING = """
x <- read.csv(commandArgs(TRUE)[1]); depth <- DNAcopy::CNA(as.matrix(x[-(1:2)]), x$chr, x$start, "logratio")
cat(system.time(DNAcopy::segment(depth, verbose = 0))[["elapsed"]])
"""


def scored(adata, ploidies=None, states=None, **options) -> dict[str, float]:
    """The shares of right ploidies and states, against a reference in which -1 is no call."""
    _, seconds = timed(sp.tl.call_cn, adata, **options)
    widths = (adata.var["end"] - adata.var["start"] + 1).to_numpy()
    row = {}
    if ploidies is None:
        ploidies = states.clip(0) @ widths / ((states >= 0) @ widths)
    row["ploidy"] = np.mean(np.abs(adata.obs["call_cn_ploidy"] / np.asarray(ploidies, float) - 1) <= 0.15)
    if states is not None:
        is_right = (adata.layers["call_cn_state"] == states) & (states >= 0)
        row["states"] = (is_right @ widths).sum() / ((states >= 0) @ widths).sum()
    return row | {"quality of 0.75": np.mean(adata.obs["call_cn_quality"] >= 0.75), "seconds": seconds}


def accuracy() -> None:
    t10, peo1, coarse = (anndata.read_h5ad(data(f"depth/{name}.h5ad")) for name in ("t10", "peo1", "ov2295_5mb"))
    fine = anndata.read_h5ad(data("copy_number/formats/scgenome_OV2295.h5ad"))
    tn3 = anndata.read_h5ad(data("chisel/tn3_10x/tn3_10x.h5ad"))
    is_called = np.isfinite(fine.layers["copy"]) & ~fine.var["chr"].isin(["X", "Y"]).to_numpy()
    annotated = sp.pp.annotate_bins(coarse, data("depth/hg19_100kb.tsv.gz"), copy=True)
    table = {
        "T10": scored(t10, t10.obs["facs_ploidy"], t10.layers["reference"]),
        "ovarian, 500 kb": scored(fine, None, np.where(is_called, fine.layers["state"], -1)),
        "ovarian, 5 Mb": scored(annotated, coarse.obs["line"].map(LINES)),
        "the same, no GC": scored(coarse, coarse.obs["line"].map(LINES)),
        "TN3": scored(tn3, 3.44, tn3.layers["cnrein_A"] + tn3.layers["cnrein_B"]),
        "PEO1, 1.5-2.5": scored(peo1, None, peo1.layers["reference"], ploidy=(1.5, 2.5)),
        "PEO1, free": scored(peo1, None, peo1.layers["reference"]),
    }
    show("Shares that are right", table)


def in_fine_bins(adata: anndata.AnnData, noise: float = 0, n_parts: int = 10) -> anndata.AnnData:
    """With each bin's reads dealt at random into parts, which may get independent `noise` of this relative size."""
    random = np.random.default_rng(0)
    counts = random.multinomial(adata.X.astype(int), np.full(n_parts, 1 / n_parts)).reshape(adata.n_obs, -1)
    if noise:
        counts = np.rint(counts * random.gamma(noise**-2, noise**2, counts.shape))
    var = adata.var.iloc[np.arange(adata.n_vars).repeat(n_parts)].reset_index(drop=True).rename(index=str)
    widths = (var["end"] - var["start"] + 1) // n_parts
    var["start"] += widths * np.tile(np.arange(n_parts), adata.n_vars)
    var["end"] = var["start"] + widths - 1
    reference = adata.layers["reference"].repeat(n_parts, axis=1)
    return anndata.AnnData(counts, obs=adata.obs.copy(), var=var, layers={"reference": reference})


def in_coarse_bins(adata: anndata.AnnData, n_joined: int) -> anndata.AnnData:
    """With runs of adjacent bins of 500 kb joined. A run that lacks a bin is left out."""
    runs = adata.var.groupby(["chr", (adata.var["start"] - 1) // (n_joined * 500_000)], observed=True).ngroup()
    members = np.array([bins for bins in runs.groupby(runs).indices.values() if len(bins) == n_joined])
    var = adata.var.iloc[members[:, 0]].copy()
    var["end"] = adata.var["end"].to_numpy()[members[:, -1]]
    for track in ("gc", "map"):
        var[track] = adata.var[track].to_numpy()[members].mean(axis=1)
    reference = np.sort(adata.layers["reference"][:, members])[:, :, n_joined // 2]
    counts = adata.X[:, members].sum(axis=2)
    return anndata.AnnData(counts, obs=adata.obs.copy(), var=var, layers={"reference": reference})


def bin_sizes() -> None:
    t10 = anndata.read_h5ad(data("depth/t10.h5ad"))
    sets = {
        "50 kb": in_fine_bins(t10),
        "50 kb, noise of 30%": in_fine_bins(t10, noise=0.3),
        "500 kb": t10,
        "2 Mb": in_coarse_bins(t10, 4),
        "5 Mb": in_coarse_bins(t10, 10),
    }
    table = {name: scored(adata, t10.obs["facs_ploidy"], adata.layers["reference"]) for name, adata in sets.items()}
    show("T10 in bins of other sizes", table)


def shallow() -> None:
    t10 = anndata.read_h5ad(data("depth/t10.h5ad"))
    table = {}
    for n_reads in (12_000, 20_000, 30_000):
        adata = t10.copy()
        counts = adata.X[::2].astype(int)
        adata.X[::2] = np.random.default_rng(0).binomial(counts, n_reads / counts.sum(axis=1, keepdims=True))
        sp.tl.call_cn(adata)
        thinned = adata[::2]
        is_diploid = (thinned.obs["fraction"] == "D").to_numpy()
        is_good = thinned.obs["call_cn_quality"] >= 0.75
        triploid = thinned[thinned.obs["fraction"].isin(["A1", "A2"])]
        states = thinned.layers["call_cn_state"][is_diploid]
        table[f"{n_reads:,} reads"] = {
            "diploid cells' bins called 2": np.mean(states[states >= 0] == 2),
            "right states of triploid cells": np.mean(triploid.layers["call_cn_state"] == triploid.layers["reference"]),
            "diploid cells with a quality of 0.75": is_good[is_diploid].mean(),
            "tumour cells with a quality of 0.75": is_good[~is_diploid].mean(),
        }
    show("Every second cell of T10, thinned", table)


def ratios() -> None:
    adata = sp.io.read_cn(data("other_labs/BL1_ratios.csv.gz"))
    kind = pd.read_csv(data("other_labs/BL1_cells.csv"), index_col="cell_id")["kind"][adata.obs_names]
    table = {}
    for name, ploidy in {"free": None, "ploidy 5.2": 5.2}.items():
        called, seconds = timed(sp.tl.call_cn, adata, ploidy=ploidy, copy=True)
        ploidies = called.obs["call_cn_ploidy"]
        is_good = called.obs["call_cn_quality"] >= 0.75
        table[name] = {
            "flat cells that are diploid": np.mean(np.abs(ploidies[kind == "flat"] / 2 - 1) <= 0.15),
            "median ploidy of the tumour": ploidies[kind == "tumour"].median(),
            **{f"quality of 0.75, {group}": share for group, share in is_good.groupby(kind).mean().items()},
            "seconds": seconds,
        }
    show("The segment ratios of BL1", table)


def beside_dnacopy() -> None:
    if not shutil.which("Rscript"):
        return print("Skipped: DNAcopy needs R, as from Debian's r-bioc-dnacopy.")
    adata = anndata.read_h5ad(data("depth/t10.h5ad"))
    ours = min(timed(sp.tl.call_cn, adata, n_jobs=1)[1] for _ in range(2))
    depth = np.log2(adata.to_df("call_cn_depth").T.dropna().clip(lower=0.1))
    with tempfile.TemporaryDirectory() as folder:
        adata.var[["chr", "start"]].join(depth, how="inner").to_csv(f"{folder}/depth.csv", index=False)
        command = ["Rscript", "-e", SEGMENTING.strip().replace("\n", "; "), f"{folder}/depth.csv"]
        peer = float(subprocess.run(command, capture_output=True, check=True).stdout)
    return show("T10 on one core", {"": {"call_cn": ours, "DNAcopy's segmentation": peer, "ratio": peer / ours}})


def at_size(n_cells: int) -> dict[str, float]:
    random = np.random.default_rng(0)
    clones = sp.datasets.tumour(200, n_bins=6000, doubled_calls=0)
    gc = random.normal(0.41, 0.04, 6000)
    states = clones.layers["truth_profile"]
    counts = np.empty((n_cells, 6000), np.int32)
    for cell, row in enumerate(counts):
        row[:] = random.poisson(50.0 * states[cell % 200] * np.exp(random.normal(0, 3) * (gc - 0.41)))
    adata = anndata.AnnData(
        counts, obs=pd.DataFrame(index=np.arange(n_cells).astype(str)), var=clones.var.assign(gc=gc)
    )
    sp.tl.call_cn(adata[:20].copy())
    seconds = timed(sp.tl.call_cn, adata)[1]
    peak = getrusage(RUSAGE_SELF).ru_maxrss / 1e6
    right = np.mean(adata.layers["call_cn_state"][:200] == states)
    return {"seconds": seconds, "peak GB of the process": peak, "right states": right}


def size() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        show("6,000 bins", {f"{n:,} cells": pool.submit(at_size, n).result() for n in (2500, 10_000)})


def write_large_bam(folder: Path, n_reads: int, length: int) -> str:
    """Write the reads of 100 cells on one chromosome of this length, and return the file's path."""
    random = np.random.default_rng(0)
    bases = "".join(random.choice(list("ACGT"), 2_000_100))
    qualities = random.choice([37, 37, 37, 25, 11], len(bases)).astype(np.uint8).tobytes()
    bam = str(folder / "cells.bam")
    with pysam.AlignmentFile(bam, "wb", header={"SQ": [{"SN": "chr1", "LN": length}]}) as file:
        read = pysam.AlignedSegment(file.header)
        read.reference_id = 0
        read.cigarstring = "100M"
        read.mapping_quality = 60
        for i, start in enumerate(np.sort(random.integers(length - 100, size=n_reads)).tolist()):
            read.query_name = str(i)
            read.reference_start = start
            at = i * 7919 % 2_000_000
            read.query_sequence = bases[at : at + 100]
            read.query_qualities = qualities[at : at + 100]
            read.set_tag("CB", f"cell{i % 100}")
            file.write(read)
    return bam


def counting(n_reads: int = 4_000_000, length: int = 200_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bam = write_large_bam(Path(folder), n_reads, length)
        vcf = Path(folder, "snps.vcf")
        vcf.write_text("".join(f"1\t{at}\t.\tA\tC\t.\t.\t.\tGT\t0|1\n" for at in range(1, length, 1900)))
        command = ["samtools", "view", "-c", bam]
        peer = min(timed(subprocess.run, command, capture_output=True, check=True)[1] for _ in range(3))
        ways = {"5 Mb": {}, "500 kb": {"bin_size": 500_000}, "10 kb": {"bin_size": 10_000}, "with SNPs": {"vcf": vcf}}
        table = {
            name: {
                label: min(timed(sp.io.count_reads, bam, min_reads=1, n_jobs=n, **options)[1] for _ in range(3)) / peer
                for label, n in (("one core", 1), ("two cores", 2))
            }
            for name, options in ways.items()
        }
    show(f"Counting {n_reads:,} reads, over the {peer:.1f} s of `samtools view -c`", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    sp.tl.call_cn(sp.sim.read_counts(20))
    for part in (accuracy, bin_sizes, shallow, ratios, beside_dnacopy, size, counting):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
