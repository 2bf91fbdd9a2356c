import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import scphylo as sp
from scphylo_methods.markers.measuring import CHANGE, DOWN, LEVEL, UP, WINDOW, measure_windows
from scphylo_methods.markers.track import count_steps
from support.data import cn


def published_markers(states, chromosomes, jitter, density):
    """Equation 1 and Algorithm 1, with columns that were absorbed skipped."""
    columns = {
        i: states[:, i] != states[:, i + 1] for i in range(len(chromosomes) - 1) if chromosomes[i] == chromosomes[i + 1]
    }
    merged = {}
    for i in sorted(columns, key=lambda i: -columns[i].sum()):
        if i in columns:
            near = [j for j in columns if abs(i - j) <= jitter and chromosomes[j] == chromosomes[i]]
            merged[i] = np.any([columns.pop(j) for j in near], axis=0)
    return {i: merged[i].tolist() for i in sorted(merged) if merged[i].mean() >= density}


@given(arrays(np.int8, (8, 16), elements=st.integers(1, 3), fill=st.just(2)), st.integers(0, 3))
def test_the_papers_markers_equal_their_definition(states, jitter):
    chromosomes = "1111111112333333"
    adata = cn(states, chromosomes)
    sp.pp.markers(adata, preset="paper", jitter=jitter, min_fraction=0.25)
    expected = published_markers(states, chromosomes, jitter, 0.25)
    assert sp.get.markers(adata).to_numpy(bool).T.tolist() == list(expected.values())
    assert list(sp.get.marker_table(adata)["start"]) == list(adata.var["start"].iloc[list(expected)])


@given(arrays(np.int16, (5, 7), elements=st.integers(-1, 4)))
def test_kernels_equal_their_definitions(line):
    values = np.empty((5, 4), np.int8)
    measure_windows(line, np.array([(kind, 1, 3, 5) for kind in (CHANGE, UP, DOWN, LEVEL)], WINDOW), values)
    for row, found in zip(line, values, strict=True):
        known = row[1:6][row[1:6] >= 0]
        steps = np.diff(known)
        is_flanked = row[1:4].max() >= 0 and row[4:6].max() >= 0
        totals = [(steps != 0).sum(), steps.clip(0).sum(), (-steps).clip(0).sum()]
        assert list(found[:3]) == [total if total or is_flanked else -1 for total in totals]
        assert found[3] == (np.sort(known)[len(known) // 2] if len(known) else -1)
    steps = np.diff(np.where(line < 0, np.nan, line))
    assert count_steps(line).tolist() == [
        (steps > 0).sum(axis=0).tolist(),
        (steps < 0).sum(axis=0).tolist(),
    ]


def test_a_whole_chromosome_gain_makes_markers_and_missing_states_none():
    states = np.full((10, 12), 2)
    states[:4, :4] = 3
    states[9, :4] = -1
    adata = cn(states, "111122222222")
    sp.pp.markers(adata)
    assert sp.get.markers(adata).to_dict("list") == dict.fromkeys(
        ["1:0:up", "1:1-4000000:>=3", "1:4000000:down"], [1] * 4 + [0] * 5 + [-1]
    )


@pytest.mark.parametrize("preset", ["clone", "cell"])
def test_a_second_gain_of_a_whole_chromosome_makes_change_points(preset):
    states = np.full((10, 12), 2)
    states[:, :4] = 3
    states[:3, :4] = 4
    adata = cn(states, "111122222222")
    sp.pp.markers(adata, preset=preset)
    assert list(sp.get.markers(adata)["1:0:up2"]) == [1] * 3 + [0] * 7


def test_change_points_span_bins_that_no_cell_has():
    adata = cn([[2, 2, -1, 3, 3]] * 2 + [[2, 2, -1, 2, 2]] * 2)
    sp.pp.markers(adata, preset="paper", jitter=0)
    assert sp.get.markers(adata).to_dict("list") == {"1:2000000:change": [1, 1, 0, 0]}


@pytest.mark.parametrize(("chance", "bins"), [(0, {0}), (0.1, {1, 2}), (0.4, {2})])
def test_jitter_is_estimated(chance, bins):
    adata = sp.sim.copy_number(300, n_bins=5000, jitter=chance, event_length=50e6, events_per_branch=1)
    sp.pp.markers(adata)
    assert adata.uns["markers"]["extra"]["jitter"] in bins


def test_normal_cells_in_a_tetraploid_tumour_are_no_miscall():
    cancer = np.repeat([4, 3, 4, 5, 2, 4, 6, 3, 4, 5], 10)
    adata = cn([np.full(100, 2)] * 30 + [cancer] * 20 + [2 * cancer] * 3)
    sp.pp.markers(adata)
    assert list(adata.obs["markers_scale"]) == [1] * 50 + [2] * 3


def test_a_small_sample_keeps_a_budget_of_markers_and_all_its_clones():
    adata = sp.sim.copy_number(60, n_bins=5000, events_per_branch=10)
    sp.pp.markers(adata)
    sp.pp.markers(adata, min_fraction=0.01, key_added="all")
    kept = sp.get.markers(adata, "markers")
    every = sp.get.markers(adata, "all")
    assert kept.shape[1] == 800 < every.shape[1] / 2
    # The markers of long branches give way first, so each clade with a change point keeps one.
    tree = sp.get.tree(adata, "truth")
    clades = {tuple(tree.is_under(tree.cell_nodes, node).astype(int)) for node in range(tree.n_nodes)}
    steps = every.loc[:, sp.get.marker_table(adata, "all")["kind"].isin(["up", "down"])]
    assert clades & set(map(tuple, steps.T.to_numpy())) <= set(map(tuple, kept.T.to_numpy()))
