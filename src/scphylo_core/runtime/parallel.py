"""Running independent tasks on threads or on a user's executor."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from itertools import islice
from numbers import Integral
from typing import Any, Generic, Protocol, TypeVar

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.progress import progress_bar
from scphylo_core.runtime.remote import DaskBroadcast, ExecutorBroadcast, Reply, is_dask_client
from scphylo_core.runtime.settings import settings

Item = TypeVar("Item")
Output = TypeVar("Output")


class DaskClient(Protocol):
    """A `dask.distributed.Client`, for type checkers."""

    def get_executor(self) -> Any:
        """The client as a concurrent.futures.Executor."""


ExecutorLike = Executor | DaskClient


def count_threads(n_jobs: int | None) -> int:
    """The threads that `n_jobs` asks for: None follows the settings, -1 is all cores, -2 all but one."""
    n_jobs = settings.n_jobs if n_jobs is None else n_jobs
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"`n_jobs` must be a number of threads, or -1 for all cores, not {n_jobs!r}.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(n_jobs) if n_jobs > 0 else max(1, cores + 1 + int(n_jobs))


class Workers(Generic[Item, Output]):
    """Applies one task to many items, on threads or on a user's executor or Dask client.

    Put large inputs into the task, as with `functools.partial`: it goes to each remote worker once.

    Attributes
    ----------
    width
        About how many items can be under way at once.
    """

    def __init__(self, task: Callable[[Item], Output], n_jobs: int | None, executor: ExecutorLike | None) -> None:
        check_executor(executor)
        self._task = task
        self._executor = executor
        self._n_threads = count_threads(n_jobs)
        self._broadcast: DaskBroadcast | ExecutorBroadcast | None = None
        if is_dask_client(executor):
            self._broadcast = DaskBroadcast(task, executor)
        elif isinstance(executor, Executor) and not isinstance(executor, ThreadPoolExecutor):
            self._broadcast = ExecutorBroadcast(task, executor)
        self.width = max(self._n_threads, self._broadcast.n_workers if self._broadcast else 1)

    def map(self, items: Iterable[Item], on_done: Callable[[], object] = lambda: None) -> list[Output]:
        """The outputs, in the order of the items.

        The calling thread only waits, so Ctrl-C gets through at once, even while a kernel runs or compiles.
        Items not yet started are then dropped; keep them short, as a running one cannot be stopped.
        """
        return list(self.stream(items, on_done, sys.maxsize))

    def stream(self, items: Iterable[Item], on_done: Callable[[], object], ahead: int) -> Iterator[Output]:
        """Yield the outputs in order, with at most `ahead` items taken beyond the last one yielded."""
        broadcast = self._broadcast
        waiting = enumerate(items)
        n_yielded = 0
        outputs: dict[int, Output] = {}
        pool: Any = self._executor or ThreadPoolExecutor(self._n_threads, thread_name_prefix="scphylo")
        pending: dict[Future[Any], tuple[int, Item]] = {}
        try:
            while True:
                for place, item in islice(waiting, ahead - len(pending) - len(outputs)):
                    pending[broadcast.submit(item) if broadcast else pool.submit(self._task, item)] = place, item
                if not pending:
                    return
                # Windows does not interrupt an endless wait.
                for future in wait(pending, timeout=0.2, return_when=FIRST_COMPLETED).done:
                    place, item = pending.pop(future)
                    output = broadcast.output(future) if broadcast else future.result()
                    if broadcast and output is Reply.SEND_THE_TASK:
                        pending[broadcast.submit(item, again=True)] = place, item
                    else:
                        outputs[place] = output
                        on_done()
                while n_yielded in outputs:
                    yield outputs.pop(n_yielded)
                    n_yielded += 1
        finally:
            for future in pending:
                future.cancel()
            if self._executor is None:
                pool.shutdown(wait=False)


def check_executor(executor: object) -> None:
    """Refuse an `executor` argument that can run no tasks."""
    if not (executor is None or isinstance(executor, Executor) or is_dask_client(executor)):
        raise InputError(
            f"`executor` must be a concurrent.futures.Executor or a Dask client, not {type(executor).__name__}. "
            "For a Dask cluster, pass `dask.distributed.Client(cluster)`."
        )


def run_tasks(
    task: Callable[[Item], Output],
    items: Iterable[Item],
    *,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    on_done: Callable[[], object] = lambda: None,
) -> list[Output]:
    """Apply `task` to each item, and return the outputs in the order of the items; see :class:`Workers`."""
    return Workers(task, n_jobs, executor).map(items, on_done)


def interruptible(function: Callable[..., Output], *arguments: Any) -> Output:
    """Call a function that frees the GIL but may take a second or more, such that Ctrl-C need not wait for it."""
    return run_tasks(lambda given: function(*given), [arguments], n_jobs=1)[0]


def stream_tasks(
    task: Callable[[Item], Output],
    prepare: Callable[[slice], Item],
    parts: Sequence[slice],
    description: str,
    *,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Iterator[tuple[slice, Output]]:
    """Yield each part with `task(prepare(part))`. A few are under way at a time, which bounds their memory."""
    workers = Workers(task, n_jobs, executor)
    with progress_bar(description, len(parts), "block") as bar:
        yield from zip(parts, workers.stream(map(prepare, parts), bar.update, 4 * workers.width), strict=True)


def blocks(n_rows: int, row_size: int, values: int = 2_000_000) -> list[slice]:
    """Cut rows into blocks of about `values` entries, whatever the number of threads."""
    step = max(1, values // max(1, row_size))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]
