"""Keeping BLAS out of the way of our own threads."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _controller(n_modules: int) -> ThreadpoolController:
    """Return the loaded libraries. Finding them is slow, so that is done again only when `n_modules` has changed."""
    return ThreadpoolController()


class _SharedLimit:
    """One limit for all the calls that are under way. The first to come sets it, and the last to go lifts it.

    If each call restored what it had found, one that began during another and ended after it would restore the limit.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_holders = 0
        self._limit: Any = None

    def acquire(self) -> None:
        with self._lock:
            if self._n_holders == 0:
                self._limit = _controller(len(sys.modules)).limit(limits=1, user_api="blas")
            self._n_holders += 1

    def release(self) -> None:
        with self._lock:
            self._n_holders -= 1
            if self._n_holders == 0:
                self._limit.restore_original_limits()


_LIMIT = _SharedLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, which multiplies NumPy's matrices, to one thread within a `with` block.

    Its idle threads would compete with ours for the cores, and the last digits of its sums depend on how many it has.
    The limit holds for the whole process, until the last of any overlapping blocks has ended.
    """
    _LIMIT.acquire()
    try:
        yield
    finally:
        _LIMIT.release()
