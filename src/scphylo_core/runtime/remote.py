"""Sending a task to workers in other processes, so that its large inputs travel once and not with every item."""

import pickle
import secrets
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future
from enum import Enum
from typing import Any

from scphylo_core.runtime.blas import one_blas_thread

# A pickled task is sent in pieces of this size, since Dask warns about an argument of over 10 MB.
_PIECE_BYTES = 5_000_000
# The most tasks that a worker keeps. They hold large inputs, and calls rarely overlap.
_MOST_CACHED_TASKS = 2

# In a worker: the tasks that it has received, by token, with the least recently used first.
_cached_tasks: dict[str, Callable[[Any], Any]] = {}
_cache_lock = threading.Lock()


class Reply(Enum):
    """What a worker answers in place of an output."""

    SEND_THE_TASK = 1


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
        self._executor = client.get_executor(pure=False)
        self._token = secrets.token_hex(8)
        pickled_task = self._dumps(task)
        self._pieces = []
        for start in range(0, len(pickled_task), _PIECE_BYTES):
            piece = pickled_task[start : start + _PIECE_BYTES]
            self._pieces.append(client.submit(bytes, piece, pure=False))
        self.n_workers = sum(client.nthreads().values())

    def submit(self, item: Any, *, again: bool = False) -> Future[Any]:
        """Start the task on `item`, and return its future. No worker has to ask for the task, so `again` is unused."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As bytes, the item is neither searched for Dask's own objects nor changed in place.
            pickled_item = self._dumps(item)
            return self._executor.submit(_run_pickled, self._token, pickled_item, *self._pieces)

    def output(self, future: Future[Any]) -> Any:
        """Return what the task returned."""
        return pickle.loads(future.result())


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
