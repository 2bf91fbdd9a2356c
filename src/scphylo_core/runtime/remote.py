"""Sending a task to workers in other processes, so that its large inputs travel once and not with every item."""

import pickle
import secrets
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from enum import Enum
from typing import Any

from scphylo_core.runtime.blas import one_blas_thread
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.progress import show_status

# A pickled task is sent in pieces of this size, since Dask warns about an argument of over 10 MB.
_PIECE_BYTES = 5_000_000
# The most tasks that a worker keeps. They hold large inputs, and calls rarely overlap.
_MOST_CACHED_TASKS = 2
# A Dask scheduler is asked this often for its workers, which may come and go.
_RECOUNT_SECONDS = 1

# In a worker: the tasks that it has received, by token, with the least recently used first.
_cached_tasks: dict[str, Callable[[Any], Any]] = {}
_cache_lock = threading.Lock()


class Reply(Enum):
    """What a worker answers in place of an output."""

    SEND_THE_TASK = 1


class ClusterError(InputError, RuntimeError):
    """A Dask cluster cannot do the work."""


def is_dask_client(executor: object) -> bool:
    """Return whether `executor` is a Dask client, without importing Dask."""
    # If Dask has not been imported, no client can exist.
    client_class = getattr(sys.modules.get("distributed"), "Client", None)
    return client_class is not None and isinstance(executor, client_class)


class ExecutorBroadcast:
    """Sends one task to the workers of any `concurrent.futures.Executor`.

    An item is first sent alone. A worker that does not have the task yet answers `Reply.SEND_THE_TASK`, and the item
    is then submitted again together with it.

    Attributes
    ----------
    n_workers
        The number of workers, or 1 if the executor does not tell.
    """

    def __init__(self, task: Callable[[Any], Any], executor: Executor) -> None:
        self._task = task
        self._executor = executor
        self._token = secrets.token_hex(8)
        self.n_workers = int(getattr(executor, "_max_workers", 1))

    def submit(self, item: Any, *, again: bool = False) -> Future[Any]:
        """Start the task on `item`, and return its future. Pass `again=True` after a worker has asked for the task."""
        task = self._task if again else None
        return self._executor.submit(_run, self._token, task, item)

    def output(self, future: Future[Any]) -> Any:
        """Return what the task returned, or a :class:`Reply`."""
        return future.result()

    def watch(self) -> None:
        """Do nothing, since an executor fails its futures by itself if it breaks."""


class DaskBroadcast:
    """Sends one task to the workers of a Dask client.

    The pickled task travels as the outputs of other Dask tasks. Unlike scattered data, the scheduler can make those
    again when workers die, and needs no worker to be there yet, as in a queueing system.

    Attributes
    ----------
    n_workers
        The number of threads that the cluster has now.
    """

    def __init__(self, task: Callable[[Any], Any], client: Any) -> None:
        import cloudpickle

        self._dumps = cloudpickle.dumps
        self._client = client
        self._token = secrets.token_hex(8)
        self._version = getattr(sys.modules.get("scphylo"), "__version__", None)
        self._entry = _worker_entry(self._version)
        self._counted_at = -float("inf")
        self._is_waiting = False
        self.n_workers = 0
        self.watch()

        pickled_task = self._dumps(task)
        self._pieces = []
        with self._noticing_a_lost_scheduler():
            self._executor = client.get_executor(pure=False)
            for start in range(0, len(pickled_task), _PIECE_BYTES):
                piece = pickled_task[start : start + _PIECE_BYTES]
                self._pieces.append(client.submit(bytes, piece, pure=False))

    def submit(self, item: Any, *, again: bool = False) -> Future[Any]:
        """Start the task on `item`, and return its future. No worker has to ask for the task, so `again` is unused."""
        # As bytes, the item is neither searched for Dask's own objects nor changed in place.
        pickled_item = self._dumps(item)
        with self._noticing_a_lost_scheduler(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(self._entry, self._token, pickled_item, *self._pieces)

    def output(self, future: Future[Any]) -> Any:
        """Return what the task returned."""
        from distributed import KilledWorker

        try:
            with self._noticing_a_lost_scheduler():
                answer = future.result()
        except KilledWorker as error:
            raise ClusterError(
                "Each Dask worker that took one of the tasks was killed, most likely for lack of memory or at the "
                "time limit of its job. Give the workers more of both, and see their logs."
            ) from error
        if isinstance(answer, str):
            raise ClusterError(
                f"A Dask worker has {answer}, but this process has scphylo {self._version}. Install the same "
                "version for the workers, and start them again."
            )
        return pickle.loads(answer)

    def watch(self) -> None:
        """Count the workers again if that is due. Say so if there is none, and fail if the scheduler is gone."""
        if time.monotonic() - self._counted_at < _RECOUNT_SECONDS:
            return
        if self._client.status != "running":
            raise _lost_scheduler()
        try:
            self.n_workers = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, CancelledError) as error:
            raise _lost_scheduler() from error
        self._counted_at = time.monotonic()

        if self.n_workers == 0 and not self._is_waiting:
            show_status("scphylo: waiting for workers, as the Dask cluster has none yet.")
        self._is_waiting = self.n_workers == 0

    @contextmanager
    def _noticing_a_lost_scheduler(self) -> Iterator[None]:
        """Report the loss of the scheduler, in place of whichever error it causes in the `with` block."""
        try:
            yield
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise _lost_scheduler() from error
            raise


def _lost_scheduler() -> ClusterError:
    return ClusterError(
        "The connection to the Dask scheduler was lost or closed, or it cancelled the work. Check that it still runs, "
        "and connect a new Client. With `checkpoint=`, a long run goes on where it stopped."
    )


def _worker_entry(version: str | None) -> Callable[..., bytes | str]:
    """Return the function that a Dask worker runs. It gives the pickled output, or says which scphylo is there instead.

    It is a local function that uses nothing from around it but the `version`, and so is sent as code rather than by
    name. Thus the scheduler, which unpickles it too, needs no scphylo, and a worker without the right one can say so.
    """

    def run_scphylo_task(*arguments: Any) -> bytes | str:
        from importlib import import_module
        from importlib.util import find_spec

        if find_spec("scphylo") is None:
            return "no scphylo"
        own_version = getattr(import_module("scphylo"), "__version__", "of unknown version")
        if version is not None and own_version != version:
            return f"scphylo {own_version}"
        return import_module("scphylo_core.runtime.remote")._run_pickled(*arguments)

    return run_scphylo_task


def _run(token: str, task: Callable[[Any], Any] | None, item: Any) -> Any:
    """In a worker, return the output for `item` of the task cached under `token`, or else of the one that is given.

    With neither, the answer is `Reply.SEND_THE_TASK`.
    """
    with _cache_lock:
        # Taking the task out and putting it back marks it as the most recently used.
        task = _cached_tasks.pop(token, task)
        if task is None:
            return Reply.SEND_THE_TASK
        _cached_tasks[token] = task
        if len(_cached_tasks) > _MOST_CACHED_TASKS:
            least_recent = next(iter(_cached_tasks))
            del _cached_tasks[least_recent]
    with one_blas_thread():
        return task(item)


def _run_pickled(token: str, pickled_item: bytes, *task_pieces: bytes) -> bytes:
    """In a Dask worker, return the pickled output for an item. The task is unpickled only if it is not cached."""
    import cloudpickle

    task = _cached_tasks.get(token)
    if task is None:
        task = pickle.loads(b"".join(task_pieces))
    output = _run(token, task, pickle.loads(pickled_item))
    return cloudpickle.dumps(output)
