"""Tiny analyses that call the kernels of each method, and so leave them compiled in the cache.

`python -m scphylo_tl._rehearsals NAME ...` runs those that are named.
"""

import gc
import sys
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import datasets, io, pp, sim
from scphylo_core.runtime.settings import settings
from scphylo_tl._host.tools import find_tool
from scphylo_tl._tree_tools.ancestors import ancestral_profiles
from scphylo_tl._tree_tools.clones import clones
from scphylo_tl._tree_tools.refine import refine_tree
from scphylo_tl.metrics import compare_trees, snv_support


def _noisy_tumour() -> AnnData:
    return datasets.tumour(n_cells=60, n_bins=200)


def _clean_tumour() -> AnnData:
    return sim.copy_number(30, n_bins=200)


def histories() -> None:
    """Clones and ancestors. A tree of a few cells has an exact solver of its own."""
    adata = _noisy_tumour()
    clones(adata, tree="truth")
    ancestral_profiles(adata, tree="truth")
    ancestral_profiles(adata[::10], tree="truth", copy=True)


def refinement() -> None:
    """Markers, and the pruning of a tree with its supports."""
    refine_tree(_noisy_tumour(), tree="truth")


def sitka() -> None:
    """Each preset of sitka, on copy numbers and on variants."""
    tool = find_tool("sitka")
    adata = _noisy_tumour()
    pp.flag_replicating(adata)
    tool(adata)
    compare_trees("sitka", "truth", adata=adata)
    tool(adata, preset="paper", estimator="trace")
    tool(adata, preset="cell")
    # Clean calls have kernels of their own.
    tool(_clean_tumour())
    tool(_clean_tumour(), preset="cell")
    tool(sim.mutations(10), preset="cell")
    tool(sim.clonal_snvs(20, n_sites=30, n_clones=3, depth=10), preset="cell")


def callers() -> None:
    """The two callers of copy numbers."""
    counts = sim.read_counts(60)
    find_tool("call_cn")(counts)
    find_tool("chisel")(counts, n_clusterings=2)


def panels() -> None:
    """The panel model, on reads and on calls."""
    tool = find_tool("panel_tree")
    snvs = datasets.panel(n_cells=200)
    # The first of these regions has lost a copy wherever the first variant is, which makes the model fit its level.
    mean_reads = np.full((snvs.n_obs, 6), 100.0)
    mean_reads[np.asarray(snvs.X)[:, 0] > 0, 0] /= 2
    snvs.obsm["region_reads"] = pd.DataFrame(np.random.default_rng(0).poisson(mean_reads), snvs.obs_names)
    tool(snvs)
    tool(AnnData(sim.clonal_snvs(50, n_sites=10, n_clones=3).X))


def siclonefit() -> None:
    """The published model of SiCloneFit, on calls and on reads."""
    snvs = sim.clonal_snvs(30, n_sites=10, n_clones=3)
    for data in (snvs, AnnData(snvs.X)):
        find_tool("siclonefit")(data, preset="paper")


def placements() -> None:
    """The methods that place SNVs on a tree."""
    adata = _noisy_tumour()
    snvs = sim.snv_reads(adata, n_snvs=20, depth=1)
    find_tool("place_snvs")(snvs, adata)
    find_tool("place_snvs")(snvs, adata, preset="paper")
    snv_support(snvs, adata.obs["true_clone"], n_permutations=10)
    find_tool("mo")(sim.mutations(10), tree="truth")
    find_tool("mo")(sim.clonal_snvs(20, n_sites=10, n_clones=3), tree="truth")
    find_tool("scsnvcna")(sim.unpaired_snvs(n_leaves=3, rng=1))


def alignments() -> None:
    """The counting of reads and of SNVs, if pysam is installed."""
    if find_spec("pysam") is None:
        return
    with TemporaryDirectory() as folder:
        reference = Path(folder, "genome.fa")
        reference.write_text(">1\n" + "A" * 100 + "\n")
        cells = [_write_reads(Path(folder, f"cell{number}.bam"), second_allele="C") for number in range(4)]
        normal = _write_reads(Path(folder, "normal.bam"), second_allele="A")
        io.count_reads(cells, bin_size=50)
        io.count_snvs(cells, reference=reference, normal=normal)


def _write_reads(path: Path, second_allele: str) -> Path:
    """Write an indexed BAM file of reads of A on both strands. Half of them have `second_allele` at the position 30."""
    import pysam

    header = pysam.AlignmentHeader.from_text("@SQ\tSN:1\tLN:100\n")
    with pysam.AlignmentFile(str(path), "wb", header=header) as file:
        for start in range(1, 25):
            read = pysam.AlignedSegment(header)
            read.query_name = str(start)
            read.reference_id = 0
            read.reference_start = start
            read.is_reverse = start % 4 < 2
            read.mapping_quality = 60
            read.query_sequence = "A" * (29 - start) + (second_allele if start % 2 else "A") + "A" * (10 + start)
            read.cigarstring = "40M"
            file.write(read)
    pysam.index(str(path))
    return path


# The slowest come first, so that the cores finish at about the same time.
REHEARSALS: dict[str, Callable[[], None]] = {
    rehearsal.__name__: rehearsal
    for rehearsal in (sitka, siclonefit, panels, histories, callers, placements, alignments, refinement)
}

if __name__ == "__main__":
    # The process is short-lived. It uses one core, and so starts no rehearsals of its own.
    gc.disable()
    settings.n_jobs = 1
    settings.progress = False
    warnings.simplefilter("ignore")
    for name in sys.argv[1:]:
        REHEARSALS[name]()
