"""What the benchmarks share: the data, the peer, and how figures are printed."""

import os
import re
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData, read_h5ad

import scphylo as sp

DATA = Path(os.environ.get("SCPHYLO_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
TUMOURS = ["SA530", "SA501", "SA1035", "SA919", "SA604"]
# The ploidies of three ovarian cell lines, as CNRein called them.
LINES = {"SA1090": 1.92, "SA921": 3.73, "SA922": 4.28}
NOISY_FILES = {"KTN126": "KTN126.csv.gz", "mouse_tumour2": "mouse_tumour2.txt.gz"}
SIMULATIONS = ["lazac_n100_l4000_s0", "lazac_n200_l2000_s0", "lazac_n600_l1000_s0", "cnasim_n250", "cnasim_n1000"]

sp.settings.progress = False


def data(name: str) -> Path:
    path = DATA / name
    if not path.exists():
        print(f"Skipped: {path} is absent. Set SCPHYLO_TEST_DATA to the folder of the real data.")
        sys.exit(0)
    return path


def tumour_path(name: str) -> Path:
    return data(f"copy_number/tumours/{name}_total_merged_filtered_states.csv.gz")


def simulation(name: str) -> tuple[AnnData, str]:
    """The cells of a simulation, and its true tree as Newick."""
    truth = data(f"copy_number/simulations/{name}.nwk").read_text()
    if name.startswith("lazac"):
        adata = sp.io.read_cn(data(f"copy_number/simulations/{name}.csv.gz"))
        return adata[adata.obs_names.isin(sp.Tree.from_newick(truth).cells)].copy(), truth
    stored = np.load(data(f"copy_number/simulations/{name}.npz"))
    var = pd.DataFrame({"chr": stored["chrom"], "start": stored["start"] + 1, "end": stored["end"]})
    return AnnData(stored["cn"], obs=pd.DataFrame(index=stored["cells"]), var=var.rename(index=str)), truth


def other_tumours() -> dict[str, AnnData]:
    """Called cells from other protocols and laboratories."""
    t10, peo1 = (read_h5ad(data(f"depth/{name}.h5ad")) for name in ("t10", "peo1"))
    tn3 = read_h5ad(data("chisel/tn3_10x/tn3_10x.h5ad"))
    ovarian = sp.pp.annotate_bins(read_h5ad(data("depth/ov2295_5mb.h5ad")), data("depth/hg19_100kb.tsv.gz"), copy=True)
    sp.tl.call_cn(ovarian)
    called = {
        "T10": (t10, t10.layers["reference"]),
        "PEO1": (peo1, peo1.layers["reference"]),
        "TN3": (tn3, tn3.layers["cnrein_A"] + tn3.layers["cnrein_B"]),
        "ovarian": (ovarian, ovarian.layers["call_cn_state"]),
    }
    tumours = {
        name: AnnData(states, obs=adata.obs[[]], var=adata.var)[:, (states >= 0).all(axis=0)].copy()
        for name, (adata, states) in called.items()
    }
    return tumours | {name: sp.io.read_cn(data(f"other_labs/{name}_states.csv.gz")) for name in ("K7", "L1")}


def noisy_samples() -> dict[str, AnnData]:
    """Two small samples of noisy cells, as they were published."""
    with warnings.catch_warnings(action="ignore", category=sp.ScphyloWarning):
        return {name: sp.io.read_cn(data(f"other_labs/{file}")) for name, file in NOISY_FILES.items()}


def neighbour_joining(adata: AnnData) -> str:
    """scikit-bio's tree as Newick. Distances come from a matrix product, the fastest way that we know."""
    from skbio import DistanceMatrix
    from skbio.tree import nj
    from sklearn.metrics import euclidean_distances

    distances = euclidean_distances(np.asarray(adata.X, float))
    return str(nj(DistanceMatrix(distances, list(adata.obs_names), validate=False)))


def warm_up(*presets: str) -> None:
    """Compile and import everything before the clock starts."""
    adata = sp.datasets.tumour(60, n_bins=300)
    for preset in presets:
        sp.tl.sitka(adata, preset=preset)
    if presets:
        sp.tl.clones(adata)
    neighbour_joining(adata)


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """The output and the wall time."""
    started = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - started


def cpu_seconds(function: Callable[..., Any], *args: Any, **kwargs: Any) -> float:
    """The CPU time of all threads."""
    started = time.process_time()
    function(*args, **kwargs)
    return time.process_time() - started


def measured(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, float]:
    """The wall time, and the peak memory of the whole process in GB."""
    return timed(function, *args, **kwargs)[1], peak_gb()


def peak_gb() -> float:
    """The most memory that this whole process has held so far (Linux only)."""
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    """So that its peak of memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def show(title: str, columns: dict[str, dict[str, Any]]) -> None:
    """Print a table with one column per data set."""
    print(f"\n{title}\n{pd.DataFrame(columns).to_string(float_format='{:.3f}'.format, na_rep='')}", flush=True)
