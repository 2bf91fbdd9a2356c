import pytest

import scphylo as sp


@pytest.fixture(scope="session")
def _fitted():
    adata = sp.datasets.tumour(150, n_clones=3, n_bins=600)
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    return adata


@pytest.fixture
def fitted(_fitted):
    """A small simulated tumour with a tree and clones."""
    return _fitted.copy()


@pytest.fixture
def tumour():
    return sp.datasets.tumour(80, n_clones=3, n_bins=400)
