"""What happens when the libraries under us change, or are used by two calls at once."""

import numba
import numpy as np
from anndata import AnnData
from threadpoolctl import threadpool_info, threadpool_limits

from scphylo_core.numerics.jit import kernel
from scphylo_core.runtime.blas import one_blas_thread
from scphylo_data.storage.store import become


def double(value):
    return 2 * value


def test_a_kernel_does_without_numbas_private_cache(monkeypatch):
    def keep_the_cache_elsewhere(dispatcher):
        del dispatcher._cache

    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "enable_caching", keep_the_cache_elsewhere)
    # A test module is not among those whose source can be found.
    monkeypatch.setattr(double, "__module__", "scphylo_core.numerics.jit")
    compiled = kernel(double)
    assert compiled(3) == 6
    assert compiled.stats.cache_path is None


def test_an_anndata_is_replaced_without_its_private_method(monkeypatch):
    monkeypatch.setattr("scphylo_data.storage.store.hasattr", lambda *_: False, raising=False)
    adata = AnnData(np.ones((3, 2)), uns={"old": 1})
    become(adata, AnnData(np.zeros((2, 2)), uns={"new": 1}))
    assert (adata.X.tolist(), list(adata.uns)) == ([[0, 0], [0, 0]], ["new"])


def test_overlapping_calls_give_blas_its_threads_back():
    def n_threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    first = one_blas_thread()
    second = one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert n_threads() == {1}
        second.__exit__(None, None, None)
        assert n_threads() == {2}
