"""Seeding: the model against the enumeration of all histories, and the tool as users call it."""

from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from hypothesis import given, settings
from hypothesis import strategies as st

import scphylo as sp
from scphylo_seeding import model
from support.data import real


def shortest_histories(parent, is_present):
    """The fewest migrations from site 0, and each distinct set of migrations that has so few."""
    n_nodes, n_sites = is_present.shape
    histories = set()
    for below_root in product(range(n_sites), repeat=n_nodes - 1):
        sites = (0, *below_root)
        moves = [(node, sites[parent[node]], sites[node]) for node in range(1, n_nodes)]
        moves += [(node, sites[node], site) for node, site in np.argwhere(is_present).tolist()]
        histories.add(tuple(sorted(move for move in moves if move[1] != move[2])))
    fewest = min(map(len, histories))
    return fewest, {history for history in histories if len(history) == fewest}


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(2, 6), st.integers(0, 10**6))
def test_the_fewest_migrations_are_those_of_enumeration(n_nodes, seed):
    random = np.random.default_rng(seed)
    parent = np.array([-1, *(random.integers(node) for node in range(1, n_nodes))])
    is_present = random.random((n_nodes, 3)) < 0.4
    fewest, histories = shortest_histories(parent, is_present)
    assert model.solve(parent, is_present).cost[0, 0] == fewest
    for sites in model.draw_histories(parent, is_present, 0, 5, random):
        assert tuple(sorted(model.migrations_of(parent, is_present, sites))) in histories


def test_the_shortest_histories_are_drawn_equally_often():
    parent = np.array([-1, 0, 1, 1, 1, 0])
    is_present = np.array([[1, 0, 0], [0, 0, 0], [0, 1, 1], [0, 1, 0], [0, 0, 1], [0, 1, 1]], bool)
    _, histories = shortest_histories(parent, is_present)
    drawn = model.draw_histories(parent, is_present, 0, 6000, np.random.default_rng(0))
    counts = Counter(tuple(sorted(model.migrations_of(parent, is_present, sites))) for sites in drawn)
    assert set(counts) == histories
    assert len(histories) > 2
    assert np.allclose(np.array(list(counts.values())) / 6000, 1 / len(histories), atol=0.02)


def patient(counts):
    """Cells of the clone A, or of its children B and C, from their numbers by clone and site."""
    rows = [pair for pair, n_cells in counts.items() for _ in range(n_cells)]
    obs = pd.DataFrame(rows, columns=["label", "site"]).rename(index=str)
    tree = sp.Tree([-1, 0, 0], obs.index, obs["label"].map("ABC".index).to_numpy(), names=list("ABC"))
    return AnnData(obs=obs), tree


def test_a_rare_clone_seeds_and_stray_cells_do_not():
    adata, tree = patient({("A", "breast"): 98, ("B", "breast"): 2, ("B", "liver"): 96, ("A", "liver"): 4})
    sp.tl.seeding(adata, "site", primary="breast", tree=tree)
    assert sp.get.seeding(adata).to_numpy().tolist() == [["B", "breast", "liver", 1, 0.02, 0.96]]
    sp.tl.seeding(adata, "site", primary="breast", tree=tree, min_share=0)
    assert len(sp.get.seeding(adata)) == 2


def test_a_tie_shows_in_the_supports():
    adata, tree = patient({("A", "breast"): 20, ("B", "liver"): 20, ("B", "lung"): 20})
    sp.tl.seeding(adata, "site", primary="breast", tree=tree)
    supports = sp.get.routes(adata).set_index(["source", "target"])["support"]
    assert supports["breast", "liver"] == pytest.approx(2 / 3, abs=0.05)
    assert supports["liver", "lung"] == pytest.approx(1 / 3, abs=0.05)
    assert set(sp.get.seeding(adata)["source"]) == {"breast"}


def test_no_cell_moves_between_patients():
    adata, tree = patient({("A", "breast"): 40, ("B", "liver"): 20, ("B", "lung"): 20})
    adata.obs["mouse"] = np.repeat(["one", "two", "one", "two"], 20)
    sp.tl.seeding(adata, "site", primary="breast", tree=tree, by="mouse")
    table = sp.get.routes(adata)[["mouse", "target", "support"]]
    assert table.to_numpy().tolist() == [["one", "liver", 1], ["two", "lung", 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"primary": "colon"}, "'colon' is not in .* 'breast', 'liver'"),
        ({"primary": {"one": "breast"}}, "names no site"),
        ({"primary": "breast", "clones": "label"}, "only one of"),
        ({"primary": "breast", "min_share": 5}, "min_share"),
    ],
)
def test_bad_input_is_refused(options, message):
    adata, tree = patient({("A", "breast"): 9, ("B", "liver"): 9})
    with pytest.raises(sp.InputError, match=message):
        sp.tl.seeding(adata, "site", tree=tree, **options)
    assert not adata.uns


@pytest.mark.parametrize(
    ("name", "n_migrations"), [("patient1", 13), ("patient2", 2), ("patient4", 6), ("patient9", 4)]
)
def test_the_ovarian_patients_have_their_published_migrations(name, n_migrations):
    case = pd.read_csv(real("studies/ovarian_sites.csv"), dtype=str).query("case == @name")
    nodes = pd.Index(case["node"])
    cell_nodes = np.repeat(np.flatnonzero(case["seen_in"].notna()), 10)
    adata = AnnData(obs=pd.DataFrame({"site": case["seen_in"].to_numpy()[cell_nodes]}).rename(index=str))
    tree = sp.Tree(nodes.get_indexer(case["parent"]), adata.obs_names, cell_nodes, names=list(nodes))
    sp.tl.seeding(adata, "site", primary=case.loc[case["parent"].isna(), "site"].item(), tree=tree)
    assert len(sp.get.seeding(adata)) == n_migrations
