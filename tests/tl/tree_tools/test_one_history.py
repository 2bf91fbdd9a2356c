"""The tree of cells, the clones, the events and the pictures tell the same story."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scphylo as sp
from scphylo.cli import main
from scphylo_data.inputs.states import find_states
from scphylo_methods.history.ancestors import infer_ancestors
from scphylo_methods.history.chromosomes import LeafTrack
from scphylo_methods.history.events import list_events
from scphylo_methods.history.pools import cells_needed, in_stray_clade, pool_cells
from scphylo_methods.history.skeleton import Skeleton
from scphylo_methods.history.support import Witnesses, weigh_events
from scphylo_methods.history.tracing import read_cells
from scphylo_pl._explore.entry import viewer_data
from scphylo_pl._parts.cancelling import cancels_out
from scphylo_pl._parts.events import branch_labels
from scphylo_pl._parts.panels import arrange
from support.data import cn
from support.events import replayed
from support.tumours import one_clone, three_clones

GAINS = {name: slice(100 + 300 * rank, 180 + 300 * rank) for rank, name in enumerate("abcdefgh")}


def tumour(parent, gains, sizes, *, is_noisy=False):
    """A tree with `sizes` cells at its nodes, whose cells have the `gains` that are named for their node."""
    adata = one_clone()[: sum(sizes)].copy()
    del adata.uns["truth"]
    if not is_noisy:
        adata.X[:] = np.median(adata.X, axis=0)
    nodes = np.repeat(np.arange(len(parent)), sizes)
    for node, names in enumerate(gains):
        for name in names:
            adata.X[nodes == node, GAINS[name]] += 1
    return adata, sp.Tree(parent, adata.obs_names, nodes, supports=np.linspace(1, 0.9, len(parent)))


def long_events(adata, tree):
    """The nodes of the events of 30 Mb or more below the root, one for each event."""
    sp.tl.ancestral_profiles(adata, tree=tree)
    events = sp.get.events(adata, "ancestors")
    return sorted(events.loc[(events["node"] > 0) & (events["end"] - events["start"] > 30e6), "node"])


def clones_by_node(adata, tree, key="clone"):
    labels = adata.obs[key].astype(object).fillna("-")
    return ["".join(sorted(set(labels[tree.cell_nodes == node]))) for node in range(tree.n_nodes)]


def test_stray_cells_do_not_dictate_an_ancestor():
    gains = ["", "", "ad", "ae", *["ac"] * 5]
    adata, tree = tumour([-1, 0, *[1] * 7], gains, [200, 0, 100, 100, *[1] * 5], is_noisy=True)
    assert [node for node in long_events(adata, tree) if node < 4] == [1, 2, 3]


def test_a_node_has_the_profile_of_its_own_cells_if_they_are_the_most():
    adata, tree = tumour([-1, 0, 1, 1], ["", "ab", "ac", "ad"], [100, 90, 60, 60], is_noisy=True)
    assert long_events(adata, tree).count(1) == 2


def test_an_ancestor_has_no_event_that_most_of_its_cells_lack():
    adata, tree = tumour([-1, 0, 1, 1, 1, 1], ["", "", "ac", "ac", "ac", "a"], [200, 0, 9, 9, 9, 200], is_noisy=True)
    assert long_events(adata, tree) == [1, 2, 3, 4]


def test_a_gain_of_many_lineages_arises_once_though_a_bare_majority_has_lost_it():
    adata, tree = tumour([-1, 0, 1, 1, 1, 1], ["", "", "ac", "ac", "ac", "a"], [200, 0, 30, 30, 30, 110], is_noisy=True)
    assert long_events(adata, tree) == [1, 1, 5]


def test_an_event_that_two_clones_list_is_drawn_as_shared():
    gains = ["", "a", "ab", "abcd", "abef", "abgh"]
    adata, tree = tumour([-1, 0, 1, 2, 2, 2], gains, [100, 150, 3, 60, 60, 60])
    sp.tl.clones(adata, tree=tree)
    texts = [text.get_text() for text in sp.pl.clone_tree(adata, show=False).axes[0].texts]
    assert sum("shared with a sister" in text for text in texts) == 3


def test_a_gain_that_is_lost_again_on_the_way_to_a_clone_is_counted_but_not_named():
    gains = ["", "a", "ab", "ab", "acdefgh", "ab"]
    adata, tree = tumour([-1, 0, 1, 2, 3, 3], gains, [100, 150, 3, 3, 100, 3])
    sp.tl.clones(adata, tree=tree, min_cells=50)
    clone = clones_by_node(adata, tree)[4]
    events = sp.get.events(adata, "clone")
    events = events[events["clone"] == clone]
    labels = [label.text for label in branch_labels(events, 20)[events["node"].iloc[0]]]
    assert (events["change"] < 0).sum() == 1
    assert labels[-1] == "changes that cancel out: 2"
    assert len(labels) == len(events) - 1
    assert all(text.startswith("+1") for text in labels[:-1])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(1, 1, 100, 1), (2, 5, 95, -1)], [True, True]),
        ([(1, 1, 100, 1), (2, 50, 100, -1)], [False, False]),
        ([(1, 1, 100, 2), (2, 1, 100, -1)], [False, False]),
        ([(1, 1, 100, 1), (1, 5, 95, -1)], [False, False]),
        ([(1, 1, 100, 1), (2, -1, -1, 0), (3, 1, 100, -1)], [False, False, False]),
        ([(1, 1, 90, 1), (2, 1, 100, 1), (3, 1, 100, -1)], [False, True, True]),
    ],
    ids=["alike", "half", "more copies", "one branch", "a doubling between", "the closer of two"],
)
def test_only_opposite_events_with_like_ends_cancel(rows, expected):
    events = pd.DataFrame(rows, columns=["tree_node", "start", "end", "change"]).assign(node=1, chr="1", allele="")
    events["kind"] = np.sign(events["change"]).map({1: "gain", -1: "loss", 0: "wgd"})
    assert cancels_out(events).tolist() == expected


def test_the_events_of_a_clade_start_above_its_strays():
    adata, tree = tumour([-1, 0, 1, 2], ["", "a", "a", "a"], [100, 1, 1, 100], is_noisy=True)
    assert long_events(adata, tree) == [1]


def test_small_clades_replay_below_their_pooled_ancestors():
    adata, _ = three_clones()
    sp.tl.distance_tree(adata)
    sp.tl.ancestral_profiles(adata)
    tree = sp.get.tree(adata)
    profiles = sp.get.ancestral_profiles(adata).to_numpy()
    np.testing.assert_array_equal(replayed(adata, tree, ""), profiles)
    assert (profiles[tree.cell_nodes] == adata.X).mean() > 0.95


@given(st.data(), st.integers(1, 25), st.integers(1, 6))
@settings(max_examples=60, derandomize=True, deadline=None)
def test_pools_are_disjoint_large_enough_and_below_their_node(data, n_nodes, smallest):
    parent = [-1] + [data.draw(st.integers(max(0, node - 3), node - 1)) for node in range(1, n_nodes)]
    nodes = data.draw(st.lists(st.integers(0, n_nodes - 1), min_size=1, max_size=60))
    tree = sp.Tree(parent, map(str, range(len(nodes))), nodes)
    pools = pool_cells(tree, smallest)
    cells = np.concatenate([pool.cells for pool in pools])
    assert len(set(cells)) == len(cells)
    for pool in pools:
        assert tree.is_under(tree.cell_nodes[pool.cells], pool.node).all()
        is_step = (~in_stray_clade(tree, smallest)[tree.children(pool.node)]).sum() == 1
        is_next_to_root = tree.n_cells - tree.sizes[pool.node] < smallest
        assert len(pool.cells) >= cells_needed(tree, smallest)[pool.node] or is_step or is_next_to_root


@pytest.mark.parametrize("highest", [8, 300])
def test_cells_are_read_in_the_order_asked_for_and_held_once(highest):
    random = np.random.default_rng(0)
    true = random.integers(0, 5, (8000, 5000), np.int16)
    true[-1, 0] = highest
    scales = np.where(np.arange(len(true)) % 50 == 0, 2, 1)
    states = find_states(cn(true * scales[:, None].astype(np.int16)), None)
    rows = random.permutation(len(true))

    tracemalloc.start()
    read = read_cells(states, rows, scales)[""]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(read, true[rows])
    assert read.dtype == (np.int8 if highest < 128 else np.int16)
    assert peak < 1.8 * read.nbytes


def test_the_events_of_two_cells_stay_on_their_own_branch():
    adata, tree = tumour([-1, 0, 1, 1], ["", "a", "ab", "a"], [200, 0, 2, 1], is_noisy=True)
    assert long_events(adata, tree) == [1, 2]


def test_an_events_support_is_the_share_of_states_that_show_it():
    adata = cn([[3, 3, 2, 2], [3, 3, 2, 2], [3, 3, 2, 2], [2, 2, 2, 2]], "1122")
    tree = sp.Tree([-1, 0], adata.obs_names, [1, 1, 1, 0])
    bins = find_states(adata, None).bins
    tracks = {"": LeafTrack("", adata.X.astype(np.int16), 2)}
    inferred = infer_ancestors(Skeleton.of(tree), tracks, bins, 0, pooled_cells=None, n_jobs=1)
    seen = np.array([[3, 2, 2, 2], [4, -1, 2, 2], [1, 1, 2, 2]], np.int8)
    witnesses = Witnesses({"": seen}, np.array([1, 1, 0]), np.array([1.0, 3.0, 1.0]))
    evidence = weigh_events(list_events(inferred, bins), tree, inferred, witnesses)
    assert evidence.share_showing.tolist() == [(1 + 3) / (2 + 3)]
    assert (evidence.n_cells.tolist(), evidence.share_with_data.tolist()) == ([4], [1])


@pytest.mark.parametrize("key", ["clone", "clone_sub"])
@pytest.mark.parametrize("seed", range(3))
def test_clones_are_connected_and_have_the_events_of_the_tree(key, seed):
    adata = sp.sim.copy_number(400, n_bins=1500, stray_ends=1, false_segments=3, rng=seed)
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    sp.tl.ancestral_profiles(adata)
    tree = sp.get.tree(adata)
    clone_tree = sp.get.clone_tree(adata, key)
    labels = adata.obs[key]
    tops = {name: tree.mrca(adata.obs_names[labels == name]) for name in labels.cat.categories.drop("normal", "ignore")}
    nodes = {name: list(clone_tree.names).index(name) for name in tops}
    profiles = sp.get.ancestral_profiles(adata).to_numpy()
    for one, other in itertools.permutations(tops, 2):
        descends = tree.is_under(tops[one], tops[other])
        assert descends == clone_tree.is_under(nodes[one], nodes[other])
        assert not (descends and tree.is_under(tree.cell_nodes[labels == other], tops[one]).any())
    events = sp.get.events(adata, key)
    shared = events.merge(sp.get.events(adata, "ancestors").rename(columns={"node": "tree_node"}).drop_duplicates())
    assert len(shared) == len(events) > 0
    for name, top in tops.items():
        assert clone_tree.supports[nodes[name]] == pytest.approx(tree.supports[top], nan_ok=True)
        on_path = events[clone_tree.is_under(nodes[name], events["node"].to_numpy())]
        everything = sp.get.events(adata, "ancestors")
        assert len(on_path) == tree.is_under(top, everything["node"].to_numpy()).sum()
    assert profiles.min() >= 0


def test_distant_clades_that_are_left_over_are_not_pooled():
    adata, tree = tumour([-1, 0, 0, 2, 2], ["", "a", "", "b", "bcdefgh"], [2, 100, 0, 100, 100], is_noisy=True)
    adata.X[tree.cell_nodes == 4, 2600:3900] += 2
    sp.tl.clones(adata, tree=tree)
    found = clones_by_node(adata, tree)
    assert found[0] == "-"
    assert len({found[1], found[3], found[4]}) == 3
    assert set(sp.get.clone_tree(adata).names[sp.get.clone_tree(adata).is_leaf]) == {"A", "B", "C"}


def test_leftover_clades_are_parted_even_if_clones_were_cut_from_them():
    adata, tree = tumour([-1, 0, 0, 1, 2], ["", "a", "b", "a", "b"], [0, 100, 100, 80, 80], is_noisy=True)
    adata.X[tree.cell_nodes == 3, 1000:2400] += 2
    adata.X[tree.cell_nodes == 4, 2500:3900] += 2
    sp.tl.clones(adata, tree=tree)
    assert sorted(clones_by_node(adata, tree)[1:]) == ["A", "B", "C", "D"]


def test_an_ancestral_clone_is_kept_if_a_few_cells_lie_outside_its_events():
    nodes = np.repeat([1, 2, 3, 4], [2, 60, 50, 40])
    states = np.full((len(nodes), 80), 2)
    states[nodes == 1, 2:12] = 1
    states[nodes >= 2, 22:38] = 3
    states[nodes == 3, 42:58] = 3
    states[nodes == 4, 62:78] = 1
    adata = cn(states, "".join(name * 20 for name in "1234"))
    tree = sp.Tree([-1, 0, 0, 2, 2], adata.obs_names, nodes)
    sp.tl.clones(adata, tree=tree)
    assert list(adata.obs["clone"].astype(object).fillna("-")) == list("-" * 2 + "A" * 60 + "B" * 50 + "C" * 40)


def test_one_false_call_in_a_shared_deletion_does_not_make_every_clade_lose_it_again():
    adata, tree = tumour([-1, 0, *[1] * 7], [""] * 9, [200, 1, *[1] * 7], is_noisy=True)
    is_in_clade = tree.cell_nodes > 0
    adata.X[is_in_clade, GAINS["a"]] = 0
    adata.X[tree.cell_nodes == 2, GAINS["a"]] = 1
    assert set(long_events(adata, tree)) == {1}


@pytest.mark.parametrize("seed", range(3))
def test_noise_on_an_unrefined_tree_makes_no_subclones(seed):
    adata = one_clone(rng=seed)
    sp.tl.distance_tree(adata)
    sp.tl.clones(adata)
    assert set(adata.obs["clone_sub"]) == {"A1"}


@pytest.fixture
def with_failed_cells():
    adata, tree = tumour([-1, 0, 0], ["", "ab", "cd"], [0, 60, 50])
    adata.X[:3] = np.random.default_rng(0).integers(1, 4, (3, adata.n_vars))
    adata.obs["sample"] = ["early", "late"] * 55
    sp.tl.clones(adata, tree=tree)
    return adata, tree


def test_a_cell_that_fits_no_clone_has_none(with_failed_cells):
    adata, _ = with_failed_cells
    for key in ("clone", "clone_sub"):
        assert list(adata.obs[key].isna()) == [True] * 3 + [False] * 107
    assert list(adata.obs["clone_probability"][:3]) == [0] * 3


def test_a_clade_of_failed_libraries_is_no_clone():
    adata = sp.datasets.tumour(150, n_bins=500)
    adata.X[:3] = np.random.default_rng(0).integers(1, 4, (3, adata.n_vars))
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    assert list(np.flatnonzero(adata.obs["clone"].isna())) == [0, 1, 2]


def test_clones_that_were_renamed_or_lost_their_result_still_lie_together(with_failed_cells):
    adata, tree = with_failed_cells
    renamed = adata.copy()
    renamed.obs["clone"] = renamed.obs["clone"].cat.rename_categories(str.lower)
    del adata.obsm["clone_stamp"]
    for changed in (renamed, adata):
        rows = changed.obs["clone"][arrange(changed, tree, "clone").cells].dropna()
        assert len(list(itertools.groupby(rows))) == 2


def test_tables_and_plots_cope_with_cells_that_have_no_clone(with_failed_cells, tmp_path):
    adata, tree = with_failed_cells
    assert sp.get.clone_tree(adata).n_cells == 107
    np.testing.assert_allclose(sp.get.clone_shares(adata).sum(axis=1), 1)
    sp.io.write_clones(adata, tmp_path / "clones.csv")
    assert pd.read_csv(tmp_path / "clones.csv")["clone_id"].isna().sum() == 3
    sp.pl.heatmap(adata, tree=tree, color=["clone", "clone_sub"], save=tmp_path / "heatmap.png")
    sp.pl.clone_shares(adata, "sample", save=tmp_path / "shares.png")
    sp.pl.clone_tree(adata, save=tmp_path / "clones.png")
    data, _ = viewer_data(adata, tree, None, None, None, None)
    assert data["clones"]["cloneOf"].count(-1) == 3


def test_cells_without_any_shared_event_have_no_clone(tmp_path):
    adata = cn(np.random.default_rng(0).choice([1, 2, 3], (60, 300), p=[0.1, 0.8, 0.1]))
    tree = sp.Tree([-1], adata.obs_names, [0] * 60)
    sp.tl.clones(adata, tree=tree)
    assert adata.obs["clone"].isna().all()
    assert sp.get.clone_profiles(adata).empty
    sp.pl.heatmap(adata, tree=tree, color="clone", save=tmp_path / "heatmap.png")
    sp.pl.clone_tree(adata, save=tmp_path / "clones.png")
    adata.write_h5ad(tmp_path / "cells.h5ad")


def test_a_doubled_group_among_miscalls_has_a_doubling():
    adata, clone = three_clones()
    miscalled = np.arange(40, 100)
    doubled = np.flatnonzero(clone == 0)[-14:]
    adata.X[miscalled] *= 2
    adata.X[doubled] *= 2
    adata.X[np.ix_(doubled, np.flatnonzero(adata.var["chr"].isin(["6", "18"])))] -= 1
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    assert np.flatnonzero(adata.obs["sitka_scale"] == 2).tolist() == miscalled.tolist()
    [name] = sp.get.events(adata, "clone_sub").query("kind == 'wgd'")["clone"]
    assert np.flatnonzero(adata.obs["clone_sub"] == name).tolist() == doubled.tolist()


def test_a_doubling_makes_a_subclone_though_it_hardly_changes_the_profile():
    adata, tree = tumour([-1, 0], ["", ""], [200, 30], is_noisy=True)
    adata.X[tree.cell_nodes == 1] *= 2
    adata.X[tree.cell_nodes == 1, 100:150] += 1
    sp.tl.clones(adata, tree=tree, n_clones=1)
    assert clones_by_node(adata, tree, "clone_sub") == ["A1", "A2"]
    assert list(sp.get.events(adata, "clone_sub").query("kind == 'wgd'")["clone"]) == ["A2"]


@pytest.fixture
def scenes(monkeypatch):
    """What ete3 is asked to draw."""
    asked = []

    def render(scene, style, layout, files):
        asked.append(scene)
        files[0].touch()

    monkeypatch.setattr("scphylo_pl._ete3.entry.render", render)
    return asked


@pytest.mark.parametrize("key", ["clone", "clone_sub"])
def test_all_pictures_order_the_clones_alike(key, scenes, tmp_path):
    adata = sp.sim.copy_number(400, n_bins=1500, stray_ends=1, false_segments=3, rng=1)
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    order = [name for name in sp.get.clone_tree(adata, key).names if name]
    assert len(order) > 3
    for color in (None, "clone", "clone_sub", ["truth_doubled", "clone"]):
        rows = adata.obs[key][arrange(adata, None, color).cells].dropna()
        assert list(rows.unique()) == order

    texts = sp.pl.clone_tree(adata, key=key, show=False).axes[0].texts
    places = {text.get_text(): text.get_position()[::-1] for text in texts if text.get_text() in order}
    assert sorted(places, key=places.get) == order
    data, _ = viewer_data(adata, None, key, None, None, None)
    assert [name.split()[0] for name in data["clones"]["names"]] == order
    sp.pl.ete3(adata, collapse=key, save=tmp_path / "clones.png")
    assert [name.split()[0] for name in scenes[0]["names"]] == order


def test_an_ancestral_clone_is_one_block_where_the_tree_allows():
    adata, tree = tumour([-1, 0, 0, 0, 3], ["", "abcd", "", "", "efgh"], [30, 10, 40, 20, 50])
    sp.tl.clones(adata, tree=tree)
    rows = adata.obs["clone"][arrange(adata, tree, "clone").cells]
    assert [name for name, _ in itertools.groupby(rows)] == ["A", "B", "C"]


def test_ete3_and_the_command_show_events_and_not_markers(scenes, tmp_path):
    adata, _ = three_clones()
    adata.write_h5ad(tmp_path / "cells.h5ad")
    assert main(["sitka", str(tmp_path / "cells.h5ad"), "-o", str(tmp_path)]) == 0
    markers, told, of_clones = (pd.read_csv(tmp_path / f"{name}events.csv") for name in ("", "tree_", "clone_"))
    assert "marker" in markers
    assert set(of_clones["name"]) <= set(told["name"])

    sp.tl.sitka(adata)
    sp.pl.ete3(adata, save=tmp_path / "tree.png")
    assert {name for names in scenes[0]["events"].values() for name in names} == set(told["name"])
