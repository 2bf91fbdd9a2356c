import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from support.data import cn, real
from support.events import replayed


def test_a_small_tree_by_eye():
    adata = cn([[3, 3, 2, 2], [3, 3, 1, 2], [2, 2, 1, 4], [2, 2, 2, 4]], "1122")
    tree = sp.Tree([-1, 0, 0, 1, 1], adata.obs_names, [3, 4, 2, 2])
    adata = sp.tl.ancestral_profiles(adata[:, ::-1], tree=tree, copy=True)
    assert sp.get.ancestral_profiles(adata).to_numpy().tolist() == [
        [2] * 4,
        [3, 3, 2, 2],
        [2, 2, 2, 4],
        [3, 3, 2, 2],
        [3, 3, 1, 2],
    ]
    events = sp.get.events(adata, "ancestors")[["node", "name"]].to_numpy().tolist()
    assert events == [[1, "1:1-2000000:+1"], [2, "2:1000001-2000000:+2"], [4, "2:1-1000000:-1"]]


def star(adata):
    return sp.Tree([-1], adata.obs_names, [0] * adata.n_obs)


def history(adata, **options):
    sp.tl.ancestral_profiles(adata, **options)
    return sp.get.events(adata, "ancestors")


@pytest.mark.parametrize("noise", [{}, {"jitter": 0.2, "fp": 0.001}], ids=str)
def test_the_events_give_the_profiles(noise):
    adata = sp.sim.copy_number(40, n_bins=600, haplotypes=True, whole_chromosome=0.3, **noise)
    history(adata)
    tree = sp.get.tree(adata)
    for allele in ("", "A", "B"):
        profiles = sp.get.ancestral_profiles(adata, allele=allele or None).to_numpy()
        np.testing.assert_array_equal(replayed(adata, tree, allele), profiles)
        is_same = profiles[tree.cell_nodes] == sp.get.copy_number(adata, allele=allele or None).to_numpy()
        assert is_same.mean() > 0.98 if noise else is_same.all()


@pytest.mark.parametrize("name", ["PTX004", "PTX005", "PTX007", "PTX008", "PTX011", "PTX012"])
def test_no_more_events_than_medicc2_and_its_doublings(name):
    adata = sp.io.read_cn(real(f"events/{name}.tsv.gz"))
    theirs = pd.read_table(real(f"events/{name}_events.tsv.gz"))
    tree = sp.io.read_tree(real(f"events/{name}.nwk")).subset(adata.obs_names)
    events = history(adata, tree=tree)
    names = np.array(tree.names)
    names[tree.cell_nodes] = tree.cells
    doubled = events.query("kind == 'wgd'")["node"]
    assert events.query("allele != ''")["change"].abs().sum() + len(doubled) <= len(theirs)
    assert list(names[doubled]) == list(theirs.query("type == 'wgd'")["sample_id"])
    for allele in ("", "A", "B"):
        cells = adata.layers[allele] if allele else adata.X
        np.testing.assert_array_equal(replayed(adata, tree, allele)[tree.cell_nodes], cells)


def test_losses_before_and_after_a_doubling():
    adata = cn([[2, 4, 4, 4, 4, 3, 4, 4]] * 2, "12345678")
    events = history(adata, tree=star(adata))
    assert events[["kind", "chr", "change"]].to_numpy().tolist() == [
        ["loss", "1", -1],
        ["wgd", "", 0],
        ["loss", "6", -1],
    ]


def two_clones(**options):
    clone = np.arange(120) % 3
    tree = sp.Tree([-1, 0, 0, 0], [f"c{i}" for i in range(120)], 1 + clone)
    return sp.sim.copy_number(tree, n_bins=1500, events_per_branch=5, trunk_events=20, **options), clone


@pytest.mark.parametrize("has_own_events", [False, True])
@pytest.mark.parametrize("doubled", [[], [0], [0, 1]], ids=str)
def test_a_true_doubling_is_told_from_doubled_calls(doubled, has_own_events):
    adata, clone = two_clones()
    adata.X[np.isin(clone, doubled)] *= 2
    adata.X[np.isin(clone, doubled), 10:100] += has_own_events
    adata.X[::7] *= 2
    tree = sp.Tree([-1, 4, 4, 0, 0], adata.obs_names, 1 + clone)
    assert list(history(adata, tree=tree).query("kind == 'wgd'")["node"]) == [[], [1], [4]][len(doubled)]


def test_doubled_calls_are_no_events_of_single_cells():
    plain, spoilt = (sp.sim.copy_number(60, n_bins=600, doubled_calls=share) for share in (0, 0.15))
    pd.testing.assert_frame_equal(history(spoilt), history(plain))


@pytest.mark.parametrize(("n_cells", "strays"), [(12, 0.5), (200, 0.5), (200, 0.02)])
def test_a_stray_change_point_is_no_event(n_cells, strays):
    random = np.random.default_rng(0)
    states = np.full((n_cells, 400), 2)
    for row in states:
        first, stop, third = [50, 150, 300] + random.choice([-2, -1, 1, 2], 3) * (random.random(3) < strays)
        row[first:stop] = 3
        row[third:] = 1
    states[0, 220:240] = 3
    adata = cn(states)
    tree = sp.get.tree(sp.sim.copy_number(n_cells, n_bins=22)).replace(cells=adata.obs_names)
    events = history(adata, tree=tree)
    assert sorted(zip(tree.sizes[events["node"]], events["change"], strict=True)) == [
        (1, 1),
        (n_cells, -1),
        (n_cells, 1),
    ]


def test_marks():
    a, b = np.ones((2, 4, 60), int)
    a[:, 3:5] = 6
    a[0, 22:38] = 0
    b[2, 22:38] = 0
    a[1, 40:] = 0
    b[1, 50:52] = 0
    adata = cn(a + b, "1" * 20 + "2" * 20 + "3" * 20, A=a, B=b)
    events = history(adata, tree="((c0,c1),(c2,c3));").query("allele != ''").set_index("name")
    marks = events[["amplification", "homozygous_deletion", "loh", "parallel"]]
    assert {name: list(marks.columns[row]) for name, row in marks.iterrows()} == {
        "1:3000001-5000000:A+5": ["amplification"],
        "2:2000001-18000000:A-1": ["loh", "parallel"],
        "2:2000001-18000000:B-1": ["loh", "parallel"],
        "3:1-20000000:A-1": ["loh"],
        "3:10000001-12000000:B-1": ["homozygous_deletion"],
    }
    assert events.loc["1:3000001-5000000:A+5", "copies"] == 7


@pytest.mark.parametrize(("x", "y"), [(1, 1), (2, 0)])
def test_either_sex_is_normal(x, y):
    adata = cn([[2, 2, x, x + 4, x, y]] * 2, "11XXXY")
    assert list(history(adata, tree=star(adata))["name"]) == ["X:1000001-2000000:+4"]


def test_events_pass_over_missing_bins():
    adata = cn([[3, -1, 3, 3, -1], [3, -1, -1, 3, -1], [-1] * 5], "11112")
    assert list(history(adata, tree="((c0,c1),c2);")["name"]) == ["1:1-4000000:+1"]


def test_the_clones_have_the_same_history():
    adata, clone = two_clones(stray_ends=1)
    adata.X[clone == 0] *= 2
    adata.X[clone == 0, 60:100] -= 1
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    events = sp.get.events(adata, "clone")
    assert list(events.query("kind == 'wgd'")["clone"]) == [adata.obs["clone"].iloc[0]]
    assert len(events) <= len(sp.get.events(adata, "truth")) + 2
    assert events["support"].min() > 0.5
