"""Running independent tasks on threads or on a user's executor."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from numbers import Integral
from typing import TypeVar

from scphylo_core.errors import InputError
from scphylo_core.progress import progress_bar
from scphylo_core.settings import settings

Item = TypeVar("Item")
Output = TypeVar("Output")


def count_threads(n_jobs: int | None) -> int:
    """The threads that `n_jobs` asks for: None follows the settings, -1 is all cores, -2 all but one."""
    n_jobs = settings.n_jobs if n_jobs is None else n_jobs
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"`n_jobs` must be a number of threads, or -1 for all cores, not {n_jobs!r}.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(n_jobs) if n_jobs > 0 else max(1, cores + 1 + int(n_jobs))


def run_tasks(
    task: Callable[[Item], Output],
    items: Iterable[Item],
    *,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    on_done: Callable[[], object] = lambda: None,
) -> list[Output]:
    """Apply `task` to each item, and return the outputs in the order of the items.

    The calling thread only waits, so Ctrl-C gets through at once, even while a kernel runs or compiles.
    Tasks not yet started are then dropped; keep them short, as a running one cannot be stopped.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"`executor` must be a concurrent.futures.Executor, not {type(executor).__name__}.")
    pool = executor or ThreadPoolExecutor(count_threads(n_jobs), thread_name_prefix="scphylo")
    futures: list[Future[Output]] = []
    try:
        futures.extend(pool.submit(task, item) for item in items)
        pending = set(futures)
        while pending:
            # Windows does not interrupt an endless wait.
            done, pending = wait(pending, timeout=0.2, return_when=FIRST_COMPLETED)
            for future in done:
                future.result()
                on_done()
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)


def stream_tasks(
    task: Callable[[Item], Output],
    prepare: Callable[[slice], Item],
    parts: Sequence[slice],
    description: str,
    *,
    n_jobs: int | None = None,
    executor: Executor | None = None,
) -> Iterator[tuple[slice, Output]]:
    """Yield each part with `task(prepare(part))`. A few are under way at a time, which bounds their memory."""
    wave = 4 * count_threads(n_jobs)
    with progress_bar(description, len(parts), "block") as bar:
        for start in range(0, len(parts), wave):
            some = parts[start : start + wave]
            outputs = run_tasks(task, map(prepare, some), n_jobs=n_jobs, executor=executor, on_done=bar.update)
            yield from zip(some, outputs, strict=True)


def blocks(n_rows: int, row_size: int, values: int = 2_000_000) -> list[slice]:
    """Cut rows into blocks of about `values` entries, whatever the number of threads."""
    step = max(1, values // max(1, row_size))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]
