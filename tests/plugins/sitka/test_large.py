"""Samples of which only a part is fitted."""

import numpy as np
import pytest

import scphylo as sp
from scphylo_methods.markers.rare import backed, grid_windows
from scphylo_methods.markers.track import PAD
from support.data import cn

N_CELLS = 12_000
N_RARE = 60


@pytest.fixture(scope="module")
def large():
    """Two clones with false segments, doubled calls and missing bins. 0.5% of the cells have two more events."""
    random = np.random.default_rng(0)
    states = np.full((N_CELLS, 480), 2, np.int8)
    states[:, 10:40] = 3
    states[:5000, 70:100] = 1
    states[5000:, 130:170] = 4
    states[:5000, 440:470] = 3
    states[:N_RARE, 250:270] = 3
    states[:N_RARE, 370:390] = 1
    for cell, start in enumerate(random.integers(475, size=N_CELLS)):
        states[cell, start : start + 3] += 1
    states[100::40] *= 2
    states[random.integers(N_CELLS, size=3000), random.integers(480, size=3000)] = -1
    adata = cn(states, np.repeat(list("12345678"), 60).tolist())
    sp.tl.sitka(adata)
    return adata


def test_the_clones_and_the_rare_one_are_clades(large):
    tree = sp.get.tree(large)
    assert large.uns["sitka"]["extra"]["n_fitted"] == 8000
    for rows in (slice(N_RARE), slice(5000), slice(5000, None)):
        wanted = large.obs_names[rows]
        assert tree.sizes[tree.mrca(wanted)] <= 1.05 * len(wanted)
    assert np.array_equal(np.flatnonzero(large.obs["sitka_scale"] == 2), np.arange(100, N_CELLS, 40))


def test_placed_cells_have_markers_a_posterior_and_a_place_in_each_draw(large):
    table = sp.get.marker_table(large)
    markers = sp.get.markers(large)
    name = table.query("kind == 'loss' and chr == '2'")["weight"].idxmax()
    assert markers[name].tolist() == [1] * 5000 + [0] * 7000
    assert np.abs(sp.get.posterior(large, "sitka")[name] - markers[name]).mean() < 0.01
    assert {tree.n_cells for tree in sp.get.tree_samples(large)} == {N_CELLS}


def test_a_posterior_that_is_stored_by_node_reads_alike(large, monkeypatch, tmp_path):
    monkeypatch.setattr("scphylo_sitka.placing._MOST_STORED", 0)
    sp.tl.sitka(large, copy=True).write_h5ad(tmp_path / "large.h5ad")
    by_node = sp.io.read_cn(tmp_path / "large.h5ad")
    assert "sitka_posterior" not in by_node.obsm
    assert np.abs(sp.get.posterior(by_node, "sitka") - sp.get.posterior(large, "sitka")).mean(axis=None) < 0.01


@pytest.mark.filterwarnings("ignore:Writing zarr v2")
@pytest.mark.parametrize("chunks", [(7, 480), (5000, 100)])
def test_a_store_of_any_chunks_gives_the_same_tree(large, chunks, monkeypatch, tmp_path):
    monkeypatch.setattr("scphylo_data.inputs.chunked._MIN_SLAB_ENTRIES", 500_000)
    cn(large.X, large.var["chr"].tolist()).write_zarr(tmp_path / "large.zarr", chunks=chunks)
    on_disk = sp.io.read_cn(tmp_path / "large.zarr", backed=True)
    sp.tl.sitka(on_disk)
    assert on_disk.uns["sitka"]["id"] == large.uns["sitka"]["id"]


def test_the_grid_covers_every_bin_once():
    slots = np.array([PAD, *range(700), PAD, PAD, 700, PAD, PAD, *range(701, 1000), PAD])
    assert [slot for _, low, _, high in grid_windows(slots) for slot in slots[low : high + 1]] == list(range(1000))


def test_only_markers_that_coincide_far_apart_are_backed():
    shown = np.random.default_rng(0).random((8000, 6)) < 0.003
    shown[:30, :2] = shown[100:130, 2:4] = shown[200:230, 4] = True
    assert backed(shown, np.array([0.1, 0.5, 0.7, 0.701, 0.2, 0.9])).tolist() == [0, 1]
