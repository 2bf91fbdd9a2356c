"""Compiling on the other cores. A process compiles one kernel at a time, so that takes further processes.

Each of them runs a rehearsal, which is a tiny analysis, and so leaves that analysis's kernels in the cache on disk.
"""

import atexit
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Thread

import numba
from numba.core import event

from scphylo_core.numerics.jit import is_cached_kernel
from scphylo_core.runtime.parallel import count_threads

# What follows a sampler of copy-number trees. The histories take about as long to compile as the sampler itself, so
# a single spare core starts with those.
_LIKELY_NEXT = ("histories", "refinement")


def start_rehearsal(*names: str, errors: int = subprocess.DEVNULL) -> subprocess.Popen[bytes]:
    """Start the rehearsals `names` in a new process, which imports the same packages and shares the cache.

    Its standard error goes to `errors`. It is killed if this process ends first.
    """
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    if numba.config.CACHE_DIR:
        variables["NUMBA_CACHE_DIR"] = str(numba.config.CACHE_DIR)
    command = [sys.executable, "-P", "-m", "scphylo_tl._rehearsals", *names]
    process = subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=errors, env=variables
    )
    atexit.register(process.kill)
    return process


class _Starter(event.Listener):
    """Starts a process for each of the `groups` of rehearsals when one of our kernels is first compiled."""

    has_started = False

    def __init__(self, groups: list[tuple[str, ...]]) -> None:
        self.groups = groups

    def on_start(self, started: event.Event) -> None:
        # Without a cache on disk, nothing could be handed over.
        if _Starter.has_started or not is_cached_kernel(started.data["dispatcher"]):
            return
        _Starter.has_started = True
        for names in self.groups:
            # If no process can be started, this one compiles everything by itself.
            with suppress(OSError):
                Thread(target=start_rehearsal(*names).wait, name="scphylo-rehearsal", daemon=True).start()

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def compiling_ahead(n_jobs: int | None) -> Iterator[None]:
    """If the block has to compile, use the other cores of `n_jobs` for the kernels that are likely to come next."""
    n_spare_cores = count_threads(n_jobs) - 1
    # In a frozen or embedded program, `sys.executable` need not be Python.
    can_start_python = bool(sys.executable) and not getattr(sys, "frozen", False)
    if not n_spare_cores or not can_start_python:
        yield
        return
    groups = [_LIKELY_NEXT[core::n_spare_cores] for core in range(min(n_spare_cores, len(_LIKELY_NEXT)))]
    with event.install_listener("numba:compile", _Starter(groups)):
        yield
