"""The commands `demo` and `backends`, which read no input."""

import time
from pathlib import Path

import pandas as pd

import scphylo as sp
from scphylo.cli._ahead import compiling_histories
from scphylo.cli._backends import cut_and_trace
from scphylo.cli._folder import Folder, OutputFolder
from scphylo.cli._outputs import Names, Results, write_outputs
from scphylo.cli._summary import say_summary
from scphylo_core.numerics.partitions import adjusted_rand_index


def demo(*, output: Folder = Path("scphylo_demo"), rng: int = 0) -> None:
    """Run sitka on a simulated tumour.

    Parameters
    ----------
    output
        The folder to write to.
    rng
        Seed of the tumour and of the sampler.
    """
    folder = OutputFolder(output, ["sitka"])
    started = time.perf_counter()
    with compiling_histories(None):
        adata = sp.datasets.tumour(rng=rng)
        sp.tl.sitka(adata, rng=rng)
    clones = cut_and_trace(adata, "sitka")

    results = Results(adata, "sitka", clones)
    files = write_outputs(results, folder, Names(genome=None, genes=None), color=["true_clone"])
    match = adjusted_rand_index(adata.obs["true_clone"], adata.obs[clones].cat.codes)
    say_summary(results, files, started, {"truth": f"adjusted Rand index {match:.2f} with the true clones"})


def backends() -> None:
    """List the back ends, readers and plots that plugins offer, and the plugins that did not load."""
    tables = {kind: sp.tl.backends(kind=kind).reset_index() for kind in ("backend", "reader", "plot")}
    listing = pd.concat(tables, names=["kind"]).reset_index("kind")
    # A plugin that did not load is in all three tables.
    listing = listing.drop_duplicates(["name", "plugin", "version", "status"])
    print(listing.to_string(index=False))
