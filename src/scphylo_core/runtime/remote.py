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

# Bytes in a piece of a task. Dask warns about one of over 10 MB.
_PIECE = 5_000_000
# Tasks that a worker keeps: they hold large inputs, and calls rarely overlap.
_MOST_KEPT = 2

_kept: dict[str, Callable[[Any], Any]] = {}
_keeping = threading.Lock()


class Reply(Enum):
    """What a worker answers in place of an output."""

    SEND_THE_TASK = 1


def is_dask_client(executor: object) -> bool:
    """Whether this is a Dask client, without importing Dask."""
    return isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ()))


class ExecutorBroadcast:
    """Serves any executor. Items go out bare, and a worker that lacks the task asks for it."""

    def __init__(self, task: Callable[[Any], Any], executor: Executor) -> None:
        self._task = task
        self._executor = executor
        self._token = secrets.token_hex(8)
        self.n_workers = int(getattr(executor, "_max_workers", 1))

    def submit(self, item: Any, *, again: bool = False) -> Future[Any]:
        """Start on `item`; `again` after a worker has asked for the task."""
        return self._executor.submit(_run, self._token, self._task if again else None, item)

    def output(self, future: Future[Any]) -> Any:
        """What the task returned, or a :class:`Reply`."""
        return future.result()


class DaskBroadcast:
    """Serves a Dask client.

    The task travels as the outputs of other tasks. Unlike scattered data, the scheduler can make those again
    when workers die, and needs no worker to be there yet, as in a queueing system.
    """

    def __init__(self, task: Callable[[Any], Any], client: Any) -> None:
        import cloudpickle

        self._dumps = cloudpickle.dumps
        self._executor = client.get_executor(pure=False)
        self._token = secrets.token_hex(8)
        packed = self._dumps(task)
        self._pieces = [client.submit(bytes, packed[i : i + _PIECE], pure=False) for i in range(0, len(packed), _PIECE)]
        self.n_workers = sum(client.nthreads().values())

    def submit(self, item: Any, *, again: bool = False) -> Future[Any]:
        """Start on `item`. As bytes, it is neither searched for Dask's own objects nor changed in place."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(_run_packed, self._token, self._dumps(item), *self._pieces)

    def output(self, future: Future[Any]) -> Any:
        """What the task returned."""
        return pickle.loads(future.result())


def _run(token: str, task: Callable[[Any], Any] | None, item: Any) -> Any:
    with _keeping:
        task = _kept.pop(token, task)
        if task is None:
            return Reply.SEND_THE_TASK
        _kept[token] = task
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]
    with one_blas_thread():
        return task(item)


def _run_packed(token: str, item: bytes, *pieces: bytes) -> bytes:
    import cloudpickle

    return cloudpickle.dumps(_run(token, _kept.get(token) or pickle.loads(b"".join(pieces)), pickle.loads(item)))
