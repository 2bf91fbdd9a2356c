"""`tree=`, `key=` and `layer=` each mean one thing, in every public function."""

import inspect
import re

import anndata
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result

pytestmark = pytest.mark.filterwarnings("ignore::scphylo_core.runtime.errors.ScphyloWarning")

# Readers take the paths of files, and simulators have no AnnData to look a key up in.
FUNCTIONS = {
    f"{space}.{name}": getattr(getattr(sp, space), name)
    for space in ("io", "pp", "tl", "pl", "get")
    for name in dir(getattr(sp, space))
    if inspect.isfunction(getattr(getattr(sp, space), name)) and not name.startswith(("_", "read_"))
}
MEANINGS = {
    "tree": "A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree",
    "key": "Where .*(was|were) stored",
    "layer": "The layer ",
}


def taking(argument):
    return [name for name, function in FUNCTIONS.items() if argument in inspect.signature(function).parameters]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    cn = sp.datasets.tumour(30, n_clones=2, n_bins=120, haplotypes=True, doubled_calls=0)
    snvs = sp.sim.snv_reads(cn, n_snvs=8, depth=20)
    snvs.X = sp.get.genotypes(snvs).to_numpy()
    sp.tl.mo(snvs, tree="truth")
    # The host takes for a caller's result any that has the layer `<key>_state`.
    sp.pp.qc_metrics(cn, key_added="caller")
    for prefix in ("copied_", "caller_"):
        cn.layers[prefix + "A"], cn.layers[prefix + "B"] = cn.layers["A"], cn.layers["B"]
    cn.layers["state"] = cn.layers["copied"] = cn.layers["caller_state"] = cn.X
    snvs.layers["copied"] = snvs.X
    cn.obs["half"] = np.arange(cn.n_obs) % 2
    return cn, snvs, tmp_path_factory.mktemp("arguments")


def call(name, inputs, **options):
    """Call a function on copies of the inputs, with whatever else it needs."""
    cn = inputs[0].copy()
    snvs = inputs[1].copy()
    folder = inputs[2]
    needed = {"adata": cn, "cn": cn, "snvs": snvs, "path": folder / "out.txt", "reference": "truth", "by": "sample"}
    needed |= {"calls": folder / "calls.tsv", "cell": cn.obs_names[0], "clone": "A", "method": sp.tl.clones}
    extra = {
        "tl.compare_trees": {"adata": cn, "tree": "truth"},
        "tl.grow": {"tree": cn[1:]}
        if "layer" in options
        else {"markers": pd.DataFrame({"new": cn.obs["true_clone"] == "clone1"})},
        "tl.place_snvs": {"cn": cn},
        "tl.held_out_fit": {"methods": ["distance_tree"]},
        "tl.scsnvcna": {"tree": "truth", "n_restarts": 1, "n_jumps": 0, "n_draws": 2},
        "tl.panel_tree": {"n_chains": 1, "n_draws": 2},
        "tl.siclonefit": {"n_chains": 1, "n_draws": 2},
        "tl.seeding": {"site": "half", "primary": "0", "min_cells": 1, "min_share": 0},
        "tl.assign_rna": {"rna": cn.copy(), "clones": "true_clone"},
        "pl.ete3": {"copy_number": True},
        "pl.profile": {"cell": cn.obs_names[0]} if "layer" in options else {"clone": "A"},
    }
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    arguments = {
        one: needed[one] for one in parameters if parameters[one].default is inspect.Parameter.empty and one in needed
    }
    return FUNCTIONS[name](
        **(arguments | extra.get(name, {}) | ({"show": False} if "show" in parameters else {}) | options)
    )


@pytest.fixture(autouse=True)
def _without_qt(monkeypatch):
    """Rendering takes seconds, and comes after all arguments were understood."""
    import matplotlib.pyplot as plt

    monkeypatch.setattr("scphylo_pl._ete3.entry.render", lambda *given: plt.imsave(given[-1][0], [[0]]))


@pytest.mark.parametrize("argument", MEANINGS)
def test_it_is_described_alike(argument):
    for name in taking(argument):
        assert re.search(rf"^{argument}\n    {MEANINGS[argument]}", inspect.getdoc(FUNCTIONS[name]), re.M), name


@pytest.mark.parametrize(("argument", "name"), [(one, name) for one in MEANINGS for name in taking(one)])
def test_an_unknown_name_is_refused(argument, name, inputs):
    with pytest.raises(KeyError, match="nowhere") as caught:
        call(name, inputs, **{argument: "nowhere"})
    assert isinstance(caught.value, sp.InputError)


@pytest.mark.parametrize("name", taking("tree"))
def test_tree_takes_every_form(name, inputs):
    cn, _, folder = inputs
    tree = sp.get.tree(cn, "truth")
    needs_supports = name == "get.supports"
    if needs_supports:
        tree = tree.replace(supports=np.full(tree.n_nodes, 0.5))
        cn = cn.copy()
        write_result(cn, "truth", Result(tree=tree), tool="a_tool", params={})
        inputs = (cn, *inputs[1:])
    newick = tree.to_newick(supports=needs_supports)
    holder = cn.copy()
    sp.io.write_tree(cn, folder / "tree.nwk", supports=needs_supports)
    with anndata.settings.override(allow_write_nullable_strings=True):
        holder.write_h5ad(folder / "holder.h5ad")
    for form in ("truth", tree, tree.to_ete3(), newick, folder / "tree.nwk", cn, folder / "holder.h5ad"):
        call(name, inputs, tree=form)


def test_every_form_is_the_same_tree(inputs, tmp_path):
    cn = inputs[0].copy()
    tree = sp.get.tree(inputs[0], "truth")
    with anndata.settings.override(allow_write_nullable_strings=True):
        cn.write_h5ad(tmp_path / "cn.h5ad")
        cn.write_zarr(tmp_path / "cn.zarr")
    for form in (tree.to_ete3(), tree.to_newick(), cn, tmp_path / "cn.h5ad", tmp_path / "cn.zarr"):
        assert sp.tl.compare_trees(form, tree)["splits_differing"] == 0


@pytest.mark.parametrize("name", taking("layer"))
def test_layer_takes_a_layer_x_or_a_result(name, inputs):
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    if name in ("tl.call_cn", "tl.assign_rna"):
        # These read counts, which no result holds.
        counts = inputs[0].copy()
        counts.X = counts.layers["copied"] = np.random.default_rng(0).poisson(100.0 * counts.X.clip(0))
        for layer in ("copied", "X"):
            call(name, (counts, *inputs[1:]), layer=layer)
        return
    for layer in ("copied", "X", "caller" if "adata" in parameters or "cn" in parameters else "mo"):
        call(name, inputs, layer=layer)


def test_key_finds_the_same_result_as_tree_and_the_released_spellings_hold(fitted, tmp_path):
    assert sp.get.tree(fitted, "clone").to_newick() == sp.plugin.resolve_tree(fitted, "clone").to_newick()
    fitted.layers["more"] = fitted.X + 1
    assert sp.get.copy_number(fitted, "more").equals(sp.get.copy_number(fitted, layer="more"))
    for spelling in ("key", "clones"):
        sp.io.write_clones(fitted, tmp_path / "clones.csv", **{spelling: "true_clone"})
        assert list(pd.read_csv(tmp_path / "clones.csv")["clone_id"]) == list(fitted.obs["true_clone"])
    with pytest.raises(sp.InputError, match="only one of `key` and `layer`"):
        sp.get.copy_number(fitted, "more", layer="X")


@pytest.mark.parametrize("getter", [sp.get.tree, sp.get.events, sp.get.supports])
def test_getters_take_key_or_tree_but_not_both(getter, fitted):
    def comparable(value):
        return value.to_newick(supports=True) if isinstance(value, sp.Tree) else value.to_csv()

    write_result(fitted, "other", Result(tree=sp.get.tree(fitted, "truth")), tool="a_tool", params={})
    assert comparable(getter(fitted, tree="sitka")) == comparable(getter(fitted, "sitka"))
    with pytest.raises(sp.InputError, match="only one of `key` and `tree`"):
        getter(fitted, "sitka", tree="sitka")


def test_getters_cut_a_tree_from_elsewhere_down_to_the_cells(fitted):
    part = fitted[:40].copy()
    stored = sp.get.tree(part, "sitka")
    with pytest.warns(match="Only the 40 shared cells are used"):
        given = sp.get.tree(part, tree=fitted)
    assert list(given.cells) == list(part.obs_names)
    assert sp.tl.compare_trees(given, stored)["splits_differing"] == 0

    whole = sp.get.tree(fitted, "sitka")
    assert sp.get.events(fitted, tree=whole).equals(sp.get.events(fitted, "sitka"))
    assert sp.get.supports(fitted, tree=whole).equals(sp.get.supports(fitted, "sitka")[["n_cells", "support"]])
    with pytest.raises(sp.InputError, match="The given tree has no supports"):
        sp.get.supports(fitted, tree=sp.get.tree(fitted, "truth"))


def test_every_getter_and_reader_has_an_example():
    functions = [getattr(sp.get, name) for name in sp.get.__all__]
    functions += [getattr(sp.io, name) for name in dir(sp.io) if "read" in name]
    assert [function.__name__ for function in functions if ">>>" not in function.__doc__] == []
