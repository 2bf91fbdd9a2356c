"""CHISEL: agreement with the original's runs, accuracy on simulated counts, and speed."""

import itertools
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pysam
from anndata import AnnData
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from common import data, measured, show, timed

SEEDS = range(5)
# Recorded for the original program: an extrapolation for Kim, and one bin of the demo.
KIM_SECONDS, BIN_SECONDS = 780, 15.2


def pairs(adata: AnnData, prefix: str = "chisel_") -> np.ndarray:
    return np.sort([adata.layers[prefix + side] for side in "AB"], axis=0)


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    return (first == second).all(axis=0).mean()


def beside_original(path: str, **options) -> dict[str, float]:
    adata = sp.io.read_chisel(data(path))
    fits, seconds = zip(*(timed(sp.tl.chisel, adata, rng=seed, copy=True, **options) for seed in SEEDS), strict=True)
    return {
        "with the original": np.median([agreement(pairs(fit), pairs(adata, "")) for fit in fits]),
        "between seeds": np.median([agreement(*two) for two in itertools.combinations(map(pairs, fits), 2)]),
        "seconds": np.median(seconds),
    }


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


def real() -> None:
    table = {
        "Kim": beside_original("chisel/kim_p2/calls.tsv.gz", sensitivity=6),
        "ovarian": beside_original("chisel/ov2295/run1_calls.tsv.gz"),
    }
    show("Allele-specific agreement, median of five seeds", table)
    fits = [sp.tl.chisel(ovarian(), rng=seed, copy=True).obs for seed in SEEDS]
    demo = sp.io.read_chisel(data("chisel/demo_chr6/rdr.tsv.gz"), baf=data("chisel/demo_chr6/baf.tsv.gz"))[:, :1].copy()
    seconds = np.median([timed(sp.tl.chisel, demo, n_clusterings=1, n_jobs=1)[1] for _ in SEEDS])
    row = {
        "ARI of clones and lines, 890 ovarian cells": np.median(
            [adjusted_rand_score(obs["LINE"], obs["chisel_clone"].cat.codes) for obs in fits]
        ),
        "times faster, Kim": KIM_SECONDS / table["Kim"]["seconds"],
        "times faster, a whole call on the demo's bin of SNPs": BIN_SECONDS / seconds,
    }
    show("Clones and speed", {"": row})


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


def counting(n_reads: int = 2_000_000, length: int = 100_000_000) -> None:
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        bam, vcf = f"{folder}/cells.bam", Path(folder, "snps.vcf")
        vcf.write_text("".join(f"1\t{at}\t.\tA\tC\t.\t.\t.\tGT\t0|1\n" for at in range(1, length, 1900)))
        bases = "".join(random.choice(list("ACGT"), 1_000_100))
        with pysam.AlignmentFile(bam, "wb", header={"SQ": [{"SN": "chr1", "LN": length}]}) as file:
            read = pysam.AlignedSegment(file.header)
            read.reference_id, read.cigarstring, read.mapping_quality = 0, "100M", 60
            for i, start in enumerate(np.sort(random.integers(length - 100, size=n_reads)).tolist()):
                read.query_name, read.reference_start = str(i), start
                read.query_sequence = bases[start % 1_000_000 : start % 1_000_000 + 100]
                read.set_tag("CB", f"cell{i % 100}")
                file.write(read)
        pysam.index(bam)
        peer = timed(pysam.view, "-c", bam)[1]
        ours = timed(sp.io.count_reads, bam, vcf=vcf, min_reads=1, n_jobs=1)[1]
    show(
        f"Counting {n_reads:,} reads on one core",
        {"": {"count_reads": ours, "samtools view -c": peer, "ratio": ours / peer}},
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    sp.tl.chisel(sp.sim.read_counts(100), n_clusterings=2)
    for part in (real, simulations, counting):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
