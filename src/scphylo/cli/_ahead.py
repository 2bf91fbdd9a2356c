"""Compiling on a second core. A process compiles one kernel at a time, so it takes another process."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba.core import event

from scphylo_core.runtime.parallel import count_threads

# The least work that calls the kernels of the clones' histories. A tree of few cells has an exact solver.
_REHEARSAL = """
import scphylo as sp
adata = sp.datasets.tumour(n_cells=60, n_bins=200)
sp.tl.clones(adata, tree="truth")
sp.tl.ancestral_profiles(adata, tree="truth")
sp.tl.ancestral_profiles(adata[::10], tree="truth", copy=True)
"""


class _Rehearsal(event.Listener):
    """Starts the rehearsal in a second process, as soon as this one has to compile a kernel."""

    process: subprocess.Popen[bytes] | None = None

    def on_start(self, started: event.Event) -> None:
        # Without a cache on disk, nothing could be handed over.
        if self.process is None and started.data["dispatcher"].stats.cache_path:
            with suppress(OSError):
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _REHEARSAL],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def compiling_histories(n_jobs: int | None) -> Iterator[None]:
    """If the block has to compile, have the kernels that `sp.tl.clones` needs after it put in the cache meanwhile."""
    if count_threads(n_jobs) < 2:
        yield
        return
    rehearsal = _Rehearsal()
    try:
        with event.install_listener("numba:compile", rehearsal):
            yield
        if rehearsal.process:
            rehearsal.process.wait()
    finally:
        if rehearsal.process:
            rehearsal.process.kill()
            rehearsal.process.wait()
