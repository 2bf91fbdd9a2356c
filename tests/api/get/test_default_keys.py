"""A getter needs no key if only one result has what it reads."""

import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result

# Each getter of a table, the name of that table, and the key that goes before any other.
TABLE_GETTERS = [
    (sp.get.region_copy_number, "regions", "siclonefit"),
    (sp.get.doublings, "doublings", "place_snvs"),
    (sp.get.mismatches, "rates", "mismatch"),
    (sp.get.removed, "removed", "filter_cells"),
]


@pytest.fixture
def snvs():
    return sp.sim.mutations(6, n_mutations=3)


def store(adata, key, **parts):
    write_result(adata, key, Result(**parts), tool="a_tool", params={})


def store_table(adata, key, name):
    """Store a table that says which key it is under."""
    store(adata, key, tables={name: pd.DataFrame({"clone": ["A"], "region": ["TP53"], "key": [key]})})


def store_placements(snvs, key, node):
    """Store a branch posterior that puts all mutations at one node."""
    tree = sp.get.tree(snvs, "truth")
    posterior = np.zeros((snvs.n_vars, tree.n_nodes))
    posterior[:, node] = 1
    store(snvs, key, tree=tree, varm={"posterior": posterior})


@pytest.mark.parametrize(("getter", "table", "usual_key"), TABLE_GETTERS)
def test_a_table_comes_from_the_usual_key_or_the_only_result(getter, table, usual_key, snvs):
    with pytest.raises(sp.InputError, match=r"This AnnData holds no .*`sp\."):
        getter(snvs)

    store_table(snvs, "one", table)
    assert list(getter(snvs)["key"]) == ["one"]

    store_table(snvs, "two", table)
    with pytest.raises(sp.InputError, match=r"'one', 'two'\. Choose with `key=`"):
        getter(snvs)

    store_table(snvs, usual_key, table)
    assert list(getter(snvs)["key"]) == [usual_key]
    assert list(getter(snvs, "two")["key"]) == ["two"]


def test_the_usual_key_gives_way_if_its_result_lacks_the_table(snvs):
    store(snvs, "siclonefit")
    with pytest.raises(sp.InputError, match=r"'siclonefit' has no copy numbers.*panel_tree"):
        sp.get.region_copy_number(snvs)

    store_table(snvs, "panel_tree", "regions")
    assert list(sp.get.region_copy_number(snvs)["key"]) == ["panel_tree"]


def test_placements_come_from_mo_or_the_only_result(snvs):
    store_placements(snvs, "other", node=1)
    assert set(sp.get.credible_sets(snvs)["node"]) == {1}
    assert (sp.get.mutation_order(snvs)["same"] == 1).all()

    store_placements(snvs, "mo", node=2)
    assert sp.get.top_orders(snvs).to_numpy().tolist() == [[2, 2, 2]]


@pytest.mark.parametrize("slot", ["layers", "obsm", "varm"])
def test_the_only_posterior_is_found_in_any_slot(slot, snvs):
    with pytest.raises(sp.InputError, match="holds no posterior"):
        sp.get.posterior(snvs)

    shape = (snvs.n_vars, 11) if slot == "varm" else snvs.shape
    posterior = np.random.default_rng(0).random(shape)
    store(snvs, "one", **{slot: {"posterior": posterior}})
    np.testing.assert_array_equal(sp.get.posterior(snvs), posterior)

    store(snvs, "two", **{slot: {"posterior": posterior}})
    with pytest.raises(sp.InputError, match="More than one result has a posterior"):
        sp.get.posterior(snvs)


def test_a_posterior_that_is_stored_by_node_is_found(snvs):
    tree = sp.get.tree(snvs, "truth")
    by_node = np.random.default_rng(0).random((tree.n_nodes, 2), np.float32)
    store(snvs, "large", tree=tree, uns={"node_posterior": by_node})
    np.testing.assert_array_equal(sp.get.posterior(snvs), by_node[tree.cell_nodes])


def test_a_sampler_is_found_beside_another_tree(fitted):
    store(fitted, "other", tree=sp.get.tree(fitted, "truth"))
    assert sp.get.posterior(fitted).equals(sp.get.posterior(fitted, "sitka"))
    assert len(sp.get.tree_samples(fitted)) == len(sp.get.tree_samples(fitted, "sitka")) > 0
