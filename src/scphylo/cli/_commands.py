"""The commands `demo`, `backends` and `compile`, which read no input."""

import subprocess
import time
from pathlib import Path
from tempfile import TemporaryFile

import pandas as pd

import scphylo as sp
from scphylo.cli._backends import cut_and_trace
from scphylo.cli._folder import Folder, OutputFolder
from scphylo.cli._messages import say
from scphylo.cli._outputs import Names, Results, write_outputs
from scphylo.cli._summary import say_summary
from scphylo_core.numerics.jit import cache_root
from scphylo_core.numerics.partitions import adjusted_rand_index
from scphylo_core.runtime.parallel import run_tasks
from scphylo_tl._host.ahead import start_rehearsal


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


def compile_kernels(*, n_jobs: int | None = None) -> None:
    """Compile all methods for this kind of processor now, so that no analysis has to wait for that.

    This is for container images and shared clusters. The environment variable NUMBA_CACHE_DIR chooses the folder.
    Other users can then point it at the same folder, even if they cannot write to it.

    Parameters
    ----------
    n_jobs
        Processes; one for each core by default.
    """
    from scphylo_tl._rehearsals import REHEARSALS

    started = time.perf_counter()
    try:
        cache_root().mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=cache_root()).close()
    except OSError as error:
        raise sp.InputError(
            f"nothing can be written to {cache_root()}. Set NUMBA_CACHE_DIR to another folder."
        ) from error
    errors = dict(zip(REHEARSALS, run_tasks(_rehearse, REHEARSALS, n_jobs=n_jobs), strict=True))
    failures = [f"{name} ({error})" for name, error in errors.items() if error]
    if failures:
        raise sp.InputError(f"the other kernels are compiled, but these failed: {'; '.join(failures)}")
    say("took", f"{time.perf_counter() - started:.0f} s; the kernels are in {cache_root()}")


def _rehearse(name: str) -> str:
    """Compile one group of kernels in a process of its own. Returns the cause of a failure, or else nothing."""
    process = start_rehearsal(name, errors=subprocess.PIPE)
    _, errors = process.communicate()
    if not process.returncode:
        say("ready", name)
        return ""
    *_, last_line = [f"exit code {process.returncode}", *errors.decode(errors="replace").splitlines()]
    return last_line
