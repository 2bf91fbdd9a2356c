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


# Windows does not interrupt an endless wait, so the calling thread wakes this often to notice Ctrl-C.
_POLL_SECONDS = 0.2
# A stream prepares this many items for each worker, so that a slow item does not leave the other workers idle.
_ITEMS_AHEAD_PER_WORKER = 4
_MOST_RUNNING_PER_WORKER = 16


class DaskClient(Protocol):
    """A `dask.distributed.Client`, for type checkers."""

    def get_executor(self) -> Any:
        """Return the client as a `concurrent.futures.Executor`."""


ExecutorLike = Executor | DaskClient


def count_threads(n_jobs: int | None) -> int:
    """Return the number of threads for `n_jobs`. None follows the settings, -1 is all cores, -2 all but one."""
    if n_jobs is None:
        n_jobs = settings.n_jobs
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"`n_jobs` must be a number of threads, or -1 for all cores, not {n_jobs!r}.")
    if n_jobs > 0:
        return int(n_jobs)
    return max(1, _count_cores() + 1 + int(n_jobs))


def _count_cores() -> int:
    """Return the number of cores that this process may use, which on a cluster may be fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers(Generic[Item, Output]):
    """Applies one task to many items, on threads or on a user's executor or Dask client.

    Parameters
    ----------
    task
        A function of one item. Put large inputs into it, as with `functools.partial`: it goes to each remote worker
        only once.
    n_jobs
        The number of threads, as :func:`count_threads` reads it.
    executor
        Where to run the task in place of those threads, or None.
    """

    def __init__(self, task: Callable[[Item], Output], n_jobs: int | None, executor: ExecutorLike | None) -> None:
        check_executor(executor)
        self._task = task
        self._executor = executor
        self._n_threads = count_threads(n_jobs)

        # Threads share our memory, so only workers in other processes must be sent the task.
        self._broadcast: DaskBroadcast | ExecutorBroadcast | None = None
        if is_dask_client(executor):
            self._broadcast = DaskBroadcast(task, executor)
        elif isinstance(executor, Executor) and not isinstance(executor, ThreadPoolExecutor):
            self._broadcast = ExecutorBroadcast(task, executor)

    @property
    def width(self) -> int:
        """About how many items can be under way at once. It follows a Dask cluster that grows or shrinks."""
        n_remote_workers = self._broadcast.n_workers if self._broadcast else 0
        return max(self._n_threads, n_remote_workers)

    def map(self, items: Iterable[Item], on_done: Callable[[], object] = lambda: None) -> list[Output]:
        """Return the outputs in the order of the items, and call `on_done` as each one arrives.

        The calling thread only waits, so Ctrl-C gets through at once, even while a kernel runs or compiles.
        Items not yet started are then dropped; keep them short, as a running one cannot be stopped.
        """
        return list(self.stream(items, on_done, ahead=sys.maxsize))

    def stream(
        self, items: Iterable[Item], on_done: Callable[[], object], ahead: int | None = None
    ) -> Iterator[Output]:
        """Yield the outputs in order, with at most `ahead` items taken beyond the last one yielded.

        By default that is a few for each worker that there is at the time.
        """
        broadcast = self._broadcast
        pool: Any = self._executor or ThreadPoolExecutor(self._n_threads, thread_name_prefix="scphylo")
        unsubmitted = enumerate(items)
        running: dict[Future[Any], tuple[int, Item]] = {}
        finished: dict[int, Output] = {}
        n_yielded = 0
        try:
            while True:
                if broadcast:
                    broadcast.watch()
                n_places = _ITEMS_AHEAD_PER_WORKER * self.width if ahead is None else ahead
                n_free_places = n_places - len(running) - len(finished)
                # Each wait goes through all running items, so thousands at once would take quadratic time.
                n_free_places = max(0, min(n_free_places, _MOST_RUNNING_PER_WORKER * self.width - len(running)))
                for position, item in islice(unsubmitted, n_free_places):
                    future = broadcast.submit(item) if broadcast else pool.submit(self._task, item)
                    running[future] = (position, item)
                if not running:
                    return

                for future in wait(running, timeout=_POLL_SECONDS, return_when=FIRST_COMPLETED).done:
                    position, item = running.pop(future)
                    output = broadcast.output(future) if broadcast else future.result()
                    if broadcast and output is Reply.SEND_THE_TASK:
                        second_try = broadcast.submit(item, again=True)
                        running[second_try] = (position, item)
                    else:
                        finished[position] = output
                        on_done()

                while n_yielded in finished:
                    yield finished.pop(n_yielded)
                    n_yielded += 1
        finally:
            for future in running:
                future.cancel()
            if self._executor is None:
                pool.shutdown(wait=False)


def check_executor(executor: object) -> None:
    """Raise an error unless `executor` is None, a `concurrent.futures.Executor` or a Dask client."""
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
    """Apply `task` to each item in parallel, and return the outputs in the order of the items.

    Parameters
    ----------
    task
        A function of one item. Put large inputs into it, as with `functools.partial`: it goes to each remote worker
        only once. Threads help only if it releases the GIL, as kernels do.
    items
        The arguments of the calls.
    n_jobs
        The number of threads. None follows the settings, and -1 is all cores.
    executor
        A `concurrent.futures.Executor` or a Dask client to use in place of threads.
    on_done
        Called in the calling thread as each output arrives, for example to advance a progress bar.
    """
    return Workers(task, n_jobs, executor).map(items, on_done)


def interruptible(function: Callable[..., Output], *arguments: Any) -> Output:
    """Return `function(*arguments)`, computed on another thread so that Ctrl-C need not wait for it.

    This is for a function that releases the GIL, as kernels do, and may take a second or more.
    """
    (output,) = run_tasks(lambda item: function(*item), [arguments], n_jobs=1)
    return output


def stream_tasks(
    task: Callable[[Item], Output],
    prepare: Callable[[slice], Item],
    parts: Sequence[slice],
    description: str,
    *,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Iterator[tuple[slice, Output]]:
    """Yield each part together with `task(prepare(part))`, in order, under a progress bar.

    Only a few parts are under way at a time, which bounds the memory that they take.

    Parameters
    ----------
    task
        A function of one prepared item, which runs in parallel.
    prepare
        Makes the item for a part, for example by reading its rows. It runs in the calling thread.
    parts
        Ranges of rows, as :func:`blocks` gives them.
    description
        The label of the progress bar.
    n_jobs, executor
        Where to run, as for :func:`run_tasks`.
    """
    workers = Workers(task, n_jobs, executor)
    items = map(prepare, parts)
    with progress_bar(description, len(parts), "block") as bar:
        outputs = workers.stream(items, bar.update)
        yield from zip(parts, outputs, strict=True)


def blocks(n_rows: int, row_size: int, values: int = 2_000_000) -> list[slice]:
    """Return slices that cut `n_rows` rows of `row_size` entries into blocks of about `values` entries.

    The blocks do not depend on the number of threads, so neither does a result that is computed block by block.
    """
    rows_per_block = max(1, values // max(1, row_size))
    starts = range(0, n_rows, rows_per_block)
    return [slice(start, min(start + rows_per_block, n_rows)) for start in starts]
