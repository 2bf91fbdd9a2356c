"""Keeping BLAS out of the way of our own threads."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Its idle threads would spin beside ours, and the last digits of its sums depend on how many it has."""
    with threadpool_limits(1, "blas"):
        yield
