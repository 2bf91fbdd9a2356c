"""The commands that belong to no back end."""

import time
from pathlib import Path

import pandas as pd

import scphylo as sp
from scphylo.cli._ahead import compiling_histories
from scphylo.cli._outputs import Folder, check_folder, cut_and_trace, summarise, write_outputs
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
    check_folder(output)
    started = time.perf_counter()
    with compiling_histories(None):
        adata = sp.datasets.tumour(rng=rng)
        sp.tl.sitka(adata, rng=rng)
    clones = cut_and_trace(adata, "sitka", None, None)
    files = write_outputs(adata, "sitka", output, clones, color=["true_clone"])
    match = adjusted_rand_index(adata.obs["true_clone"], adata.obs[clones].cat.codes)
    print(
        summarise(
            adata, "sitka", clones, files, started, {"truth": f"adjusted Rand index {match:.2f} with the true clones"}
        )
    )


def backends() -> None:
    """List the back ends, readers and plots that plugins offer, and the plugins that did not load."""
    tables = {kind: sp.tl.backends(kind=kind).reset_index() for kind in ("backend", "reader", "plot")}
    print(pd.concat(tables, names=["kind"]).reset_index(0).drop_duplicates(list(tables["plot"])).to_string(index=False))
