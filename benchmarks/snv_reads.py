"""Counting reads at SNVs beside samtools, and finding somatic sites in simulated reads."""

import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

import scphylo as sp
from common import show, timed
from depth import write_large_bam

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.snv_alignments import Tumour

# The errors of a base, the normal's share of tumour cells, its depth, and the somatic variants' shares of the copies.
SETTINGS = {
    "usual": (0.002, 0.08, 30, (0.5, 0.5, 0.25, 0.125)),
    "many errors": (0.01, 0.05, 30, (0.5, 0.25, 0.15)),
    "thin normal": (0.001, 0.0, 15, (0.5, 0.25, 0.1)),
    "impure normal": (0.003, 0.2, 40, (0.5, 0.25)),
}


def counting(folder: Path, n_reads: int = 4_000_000, length: int = 200_000_000) -> None:
    bam = write_large_bam(folder, n_reads, length)
    peer = min(timed(subprocess.run, ["samtools", "view", "-c", bam], capture_output=True)[1] for _ in range(3))
    table = {}
    for n_sites in (10_000, 100_000):
        sites = folder / "sites.vcf"
        sites.write_text("".join(f"1\t{at}\t.\tA\tC\n" for at in range(1, length, length // n_sites)))
        seconds = min(timed(sp.io.count_snvs, bam, sites=sites, n_jobs=1)[1] for _ in range(3))
        tracemalloc.start()
        n_entries = sp.io.count_snvs(bam, sites=sites, n_jobs=1).layers["total"].nnz
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        table[f"{n_sites:,} sites"] = {"time": seconds / peer, "entries": n_entries, "MB of arrays": peak / 1e6}
    show(f"Counting {n_reads:,} reads on one core, over the {peer:.1f} s of `samtools view -c`", table)


def finding(folder: Path) -> None:
    table: dict[str, dict[str, float]] = {name: {} for name in SETTINGS}
    for name, (error, contamination, normal_depth, fractions) in SETTINGS.items():
        tumour = Tumour.draw(40_000, 100, fractions)
        for label, left_out in (("", "misaligned"), (", with misaligned reads", "")):
            own = Tumour(tumour.genome, tumour.variants[tumour.variants["kind"] != left_out])
            own.write_reads(folder / "cells.bam", 60, n_cells=100, error=error)
            own.write_reads(folder / "normal.bam", normal_depth, purity=contamination, error=error, seed=1)
            reference = own.write_fasta(folder / "genome.fa")
            found = sp.io.count_snvs(folder / "cells.bam", reference=reference, normal=folder / "normal.bam").var_names
            somatic = own.variants.index[own.variants["kind"] == "somatic"]
            table[name][f"precision{label}"] = np.mean(found.isin(somatic))
            table[name][f"recall{label}"] = np.mean(somatic.isin(found))
    show("Sites that are found at a pooled depth of 60", table)


if __name__ == "__main__":
    sp.settings.progress = False
    with tempfile.TemporaryDirectory() as name:
        finding(Path(name))
        counting(Path(name))
