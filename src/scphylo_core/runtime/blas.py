"""Keeping BLAS out of the way of our own threads."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, which multiplies NumPy's matrices, to one thread within a `with` block.

    Its idle threads would compete with ours for the cores, and the last digits of its sums depend on how many it has.
    The limit holds for the whole process.
    """
    with threadpool_limits(1, "blas"):
        yield
