"""In a large sample, representatives of each node stand for all cells in the history and in the cutting."""

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import scphylo as sp
from scphylo_data.inputs.states import find_states, median_profile
from scphylo_methods.clones.features import Features
from scphylo_methods.clones.probability import Mixture
from scphylo_methods.copy_number.profiles import Coarsening, relative_profiles
from scphylo_methods.history import pools


def count_as_large(monkeypatch):
    monkeypatch.setattr(pools, "_LARGE_SAMPLE", 500)
    monkeypatch.setattr(pools, "_REPRESENTATIVES", 250)


@pytest.fixture(scope="module", params=[False, True], ids=["totals", "haplotypes"])
def _fitted_tumour(request):
    adata = sp.datasets.tumour(1000, n_bins=600, haplotypes=request.param)
    sp.tl.sitka(adata)
    return adata


@pytest.fixture
def adata(_fitted_tumour):
    return _fitted_tumour.copy()


def test_every_place_is_represented_in_proportion(monkeypatch):
    count_as_large(monkeypatch)
    places = np.random.default_rng(0).permutation(np.repeat([0, 3, 4], [799, 200, 1]))
    assert np.bincount(places[pools.representatives(places)]).tolist() == [200, 0, 0, 50, 1]


def test_a_tree_with_very_many_nodes_is_not_thinned(monkeypatch):
    count_as_large(monkeypatch)
    places = np.append(np.zeros(1000, int), np.arange(1500))
    assert len(pools.representatives(places)) == len(places)


@pytest.mark.parametrize("n_clones", [None, 3])
def test_representatives_give_the_clones_of_all_cells(adata, n_clones, monkeypatch):
    whole = sp.tl.clones(adata, n_clones=n_clones, copy=True)
    count_as_large(monkeypatch)
    sp.tl.clones(adata, n_clones=n_clones)
    pd.testing.assert_series_equal(adata.obs["clone"], whole.obs["clone"])
    assert np.abs(adata.obs["clone_probability"] - whole.obs["clone_probability"]).mean() < 0.01
    assert (sp.get.clone_profiles(adata) == sp.get.clone_profiles(whole)).mean(axis=None) > 0.995


def test_clones_and_ancestors_of_a_large_sample_have_the_same_events(adata, monkeypatch):
    count_as_large(monkeypatch)
    sp.tl.clones(adata)
    sp.tl.ancestral_profiles(adata)
    events = sp.get.events(adata, "clone")
    of_tree = sp.get.events(adata, "ancestors").rename(columns={"node": "tree_node"}).drop_duplicates()
    assert len(events.merge(of_tree)) == len(events) > 0


def test_a_cell_that_was_not_cut_is_still_judged_by_itself(adata, monkeypatch):
    count_as_large(monkeypatch)
    tree = sp.get.tree(adata)
    unseen = np.setdiff1d(np.flatnonzero(adata.obs["true_clone"] != "normal"), pools.representatives(tree.cell_nodes))
    failed, flat = unseen[-2:]
    for layer, copies in {"X": 2, "A": 1, "B": 1}.items():
        if layer == "X" or layer in adata.layers:
            matrix = adata.X if layer == "X" else adata.layers[layer]
            matrix[[failed, flat]] = copies
    adata.X[failed, ::8] = 3
    sp.tl.clones(adata)
    assert adata.obs["clone"].iloc[flat] == "normal"
    assert pd.isna(adata.obs["clone"].iloc[failed])
    assert adata.obs["clone_probability"].iloc[failed] == 0


@given(arrays(np.int16, (5, 1300), elements=st.integers(-1, 10), fill=st.integers(1, 3)))
def test_window_means_are_those_of_the_relative_profiles(states):
    var = pd.DataFrame({"chr": np.repeat(["1", "2"], 650), "start": np.tile(np.arange(650) * 1000 + 1, 2)})
    adata = anndata.AnnData(states, var=var.assign(end=var["start"] + 999).rename(index=str))
    coarsening = Coarsening.of(find_states(adata))
    relative = relative_profiles(states, median_profile(states))
    expected = np.add.reduceat(relative, coarsening.edges[:-1], axis=1) / np.diff(coarsening.edges)
    np.testing.assert_allclose(coarsening.apply([states]), expected, rtol=1e-4, atol=1e-5)


def test_probabilities_are_those_of_the_plain_mixture():
    random = np.random.default_rng(0)
    subclone = random.integers(3, size=300)
    values = (random.normal(size=(300, 10)) + subclone[:, None]).astype(np.float32)
    clone_of = np.array([0, 0, 1])
    mixture = Mixture.fit(Features(values, np.array([0, 4]), None, np.ones(10, bool)), subclone, clone_of)

    squares = (values[:, None] - mixture.means) ** 2
    by_chromosome = np.stack([squares[..., :4].sum(axis=2), squares[..., 4:].sum(axis=2)], axis=2)
    weights = np.bincount(subclone) * (1 + by_chromosome / mixture.noise).prod(axis=2) ** -mixture.power
    expected = (weights * (clone_of == clone_of[subclone, None])).sum(axis=1) / weights.sum(axis=1)
    np.testing.assert_allclose(mixture.own_clone_probabilities(values, subclone), expected, atol=1e-4)


def test_a_store_on_disk_is_saved_without_being_loaded_whole(adata, tmp_path, monkeypatch):
    import zarr

    adata.write_zarr(tmp_path / "cells.zarr", chunks=(100, adata.n_vars))
    backed = sp.io.read_cn(tmp_path / "cells.zarr", backed=True)
    monkeypatch.setattr("scphylo_data.formats.h5ad._ENTRIES_COPIED", 250 * adata.n_vars)
    n_rows_read = []
    read = zarr.Array.__getitem__

    def counting(array, selection):
        values = read(array, selection)
        if array.path == "X":
            n_rows_read.append(len(values))
        return values

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Array, "__getitem__", counting)
        backed.write_zarr(tmp_path / "saved.zarr")
    assert max(n_rows_read) == 200
    saved = anndata.read_zarr(tmp_path / "saved.zarr")
    np.testing.assert_array_equal(saved.X, adata.X)
    assert set(saved.layers) == set(adata.layers)
    np.testing.assert_array_equal(saved.layers["truth_profile"], adata.layers["truth_profile"])
    assert sp.get.tree(saved, "sitka").to_newick() == sp.get.tree(adata, "sitka").to_newick()
