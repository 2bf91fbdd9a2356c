"""The time that a user waits, from starting Python to the last file, beside two peers in the same run.

"Imports" is the time to import anndata, numba and pyplot, which no tool of this kind can avoid. "Ward" is scipy's
Ward linkage on 30 principal components of SA1035, with the PCA. It is the fastest thing that a user would try instead.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable

import numpy as np
from anndata import AnnData
from scipy.cluster.hierarchy import linkage
from sklearn.decomposition import PCA

import scphylo as sp
from common import noisy_samples, show, timed, tumour_path, warm_up

N_ROUNDS = 5
NOTEBOOK = """
import scphylo as sp
adata = sp.io.read_cn({path!r})
sp.tl.sitka(adata)
sp.tl.clones(adata)
sp.pl.heatmap(adata, color="clone", save="heatmap.png")
"""


def run_python(arguments: list[str], folder: str) -> float:
    """The seconds that a new process takes, with its kernels cached in `folder`."""
    # An installed package has its bytecode, as the libraries do.
    variables = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
    options = {"cwd": folder, "env": variables, "capture_output": True, "check": True}
    return timed(subprocess.run, [sys.executable, *arguments], **options)[1]


def medians(tasks: dict[str, Callable[[], float]]) -> dict[str, float]:
    """The median seconds of each task. The tasks take turns, so that a busy moment does not favour any."""
    rounds = [{name: task() for name, task in tasks.items()} for _ in range(N_ROUNDS)]
    return {name: statistics.median(one[name] for one in rounds) for name in tasks}


def whole_processes() -> dict[str, float]:
    notebook = ["-c", NOTEBOOK.format(path=str(tumour_path("SA501")))]
    commands = {
        "imports": ["-c", "import anndata, numba, matplotlib.pyplot"],
        "import scphylo": ["-c", "import scphylo"],
        "later notebook, SA501": notebook,
        "later demo": ["-m", "scphylo", "demo"],
        "scphylo run, SA1035": ["-m", "scphylo", "run", str(tumour_path("SA1035")), "-o", "results"],
    }
    with tempfile.TemporaryDirectory() as folder:
        first_notebook = run_python(notebook, folder)
        seconds = medians(
            {name: lambda command=command: run_python(command, folder) for name, command in commands.items()}
        )
    return seconds | {"first notebook, SA501": first_notebook}


def ward(adata: AnnData) -> None:
    components = PCA(30, svd_solver="randomized", random_state=0).fit_transform(np.asarray(adata.X, np.float32))
    linkage(components, "ward")


def tree_and_clones(adata: AnnData) -> None:
    sp.tl.sitka(adata)
    sp.tl.clones(adata)


def within_a_process() -> dict[str, float]:
    warm_up("clone")
    # The noisy samples are unfiltered on purpose.
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    samples = {"SA1035": sp.io.read_cn(tumour_path("SA1035")), **noisy_samples()}
    tasks = {"Ward, SA1035": lambda: timed(ward, samples["SA1035"])[1]}
    for name, adata in samples.items():
        tasks[f"sitka and clones, {name}"] = lambda adata=adata: timed(tree_and_clones, adata.copy())[1]
    return medians(tasks)


def show_ratios(title: str, seconds: dict[str, float], peer: str) -> None:
    show(title, {"seconds": seconds, f"over {peer}": {name: own / seconds[peer] for name, own in seconds.items()}})


if __name__ == "__main__":
    show_ratios("Within a process", within_a_process(), "Ward, SA1035")
    show_ratios("Whole processes", whole_processes(), "imports")
