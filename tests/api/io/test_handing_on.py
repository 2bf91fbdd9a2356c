import sys

import dendropy
import ete3
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import scphylo as sp
from support.data import cn
from support.trees import clades


def test_dendropy_and_ete3_read_supports_lengths_and_events(fitted, tmp_path):
    sp.io.write_tree(fitted, path := tmp_path / "t.nwk", supports=True, events=True)
    tree = sp.get.tree(fitted)
    counts = tree.events["node"].value_counts()
    inner = np.flatnonzero(tree.sizes > 1)[1:]
    expected = {frozenset(tree.cells_under(v)): (tree.supports[v], tree.lengths[v], counts[v]) for v in inner}
    by_ete3 = {
        frozenset(node.get_leaf_names()): (node.support, node.dist, len(node.events.split("|")))
        for node in ete3.Tree(str(path)).iter_descendants()
        if len(node) > 1
    }
    by_dendropy = {
        frozenset(leaf.taxon.label for leaf in node.leaf_iter()): (
            float(node.label),
            node.edge_length,
            len(node.annotations.get_value("events").split("|")),
        )
        for node in dendropy.Tree.get(path=path, schema="newick").internal_nodes(exclude_seed_node=True)
    }
    assert by_ete3 == by_dendropy == expected
    assert len(sp.io.read_tree(path).events) == len(tree.events)


@pytest.mark.parametrize("preset", ["paper", "clone", "cell"])
def test_sitkas_dialect_and_tidy_markers_round_trip(tumour, tmp_path, preset):
    tumour.X[0, :50] = -1
    sp.tl.sitka(tumour, preset=preset)
    sp.io.write_tree(tumour, tmp_path / "t.nwk.gz", format="sitka")
    sp.io.write_markers(tumour, tmp_path / "m.csv")
    back = sp.io.read_tree(tmp_path / "t.nwk.gz")
    tidy = pd.read_csv(tmp_path / "m.csv")
    assert clades(back) == clades(sp.get.tree(tumour))
    assert len(back.events) == len(sp.get.events(tumour)) == back.events["name"].nunique()
    assert set(back.events["name"].str.replace(r"_lost|_again\d+", "", regex=True)) <= set(tidy["loci"])
    columns = sorted(map(tuple, sp.get.markers(tumour).to_numpy().T))
    assert sorted(map(tuple, sp.get.markers(sp.io.read_cn(tmp_path / "m.csv")).to_numpy().T)) == columns


def test_sitkas_dialect_by_eye(tmp_path):
    (tmp_path / "t.nwk").write_text(text := "((cell_007,(cell_b)locus_X_5_9,locus_2_1_4)locus_1_1_4,cell_cell_c);\n")
    tree = sp.io.read_tree(tmp_path / "t.nwk")
    assert list(tree.cells) == ["007", "b", "cell_c"]
    assert list(tree.events["chr"]) == ["1", "X", "2"]
    sp.io.write_tree(tree, tmp_path / "u.nwk", format="sitka")
    assert (tmp_path / "u.nwk").read_text() == "(cell_cell_c,(cell_007,(cell_b)locus_X_5_9)locus_1_1_4);\n"
    assert sp.io.read_tree(tmp_path / "t.nwk", format="newick").n_cells == text.count(",") + 1


def test_bad_tree_files_are_named(tmp_path):
    (tmp_path / "t.nwk").write_text("((a,b),\n(c,d")
    with pytest.raises(sp.InputError, match=r"t\.nwk: .*line 2.*cut short"):
        sp.io.read_tree(tmp_path / "t.nwk")


def test_medicc2_input(tmp_path):
    a = np.array([[1, 1, 2, -1, 1], [1, 1, 1, 1, 1]])
    adata = cn(np.where(a < 0, -1, a + 1), "11112", A=a, B=np.ones_like(a))
    with pytest.warns(sp.ScphyloWarning, match="1 of 5 bins"):
        sp.io.write_medicc2(adata, tmp_path / "m.tsv")
    assert (tmp_path / "m.tsv").read_text().splitlines()[:4] == [
        "sample_id\tchrom\tstart\tend\tcn_a\tcn_b",
        "c0\tchr1\t0\t2000000\t1\t1",
        "c0\tchr1\t2000000\t3000000\t2\t1",
        "c0\tchr2\t0\t1000000\t1\t1",
    ]
    assert sp.io.read_cn(tmp_path / "m.tsv").X.tolist() == [[2, 3, 2], [2, 2, 2]]


def test_clone_tables(fitted, tmp_path):
    fitted.obs_names = ["007", 'a,"b"', *fitted.obs_names[2:]]
    sp.io.write_clones(fitted, tmp_path / "c.csv")
    sp.io.write_events(fitted, tmp_path / "e.tsv", key="clone")
    sp.io.write_medicc2(fitted, tmp_path / "m.tsv", clones="clone")
    assert (
        pd.read_csv(tmp_path / "c.csv", dtype=str, index_col=0)["clone_id"].to_dict() == fitted.obs["clone"].to_dict()
    )
    assert list(pd.read_csv(tmp_path / "e.tsv", sep="\t")["name"]) == list(sp.get.events(fitted, "clone")["name"])
    back = sp.io.read_cn(tmp_path / "m.tsv", bin_size=int(fitted.var["end"].iloc[0]))
    np.testing.assert_array_equal(back.X, sp.get.clone_profiles(fitted))


@pytest.mark.filterwarnings("ignore")
def test_treedata_and_pycea(fitted):
    import pycea

    data = sp.io.to_treedata(fitted)
    assert {node for node, degree in data.obst["tree"].out_degree if degree == 0} == set(fitted.obs_names)
    pycea.tl.clades(data, depth=1)
    assert data.obs["clade"].notna().all()
    assert pycea.pl.tree(data, depth_key="time", keys="clone").collections


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_scanpy(fitted):
    import scanpy as sc

    sp.pp.pca(fitted)
    ours = fitted.obsm["X_pca"].copy()
    clones = fitted.obs["clone"]
    sc.pp.neighbors(fitted, n_neighbors=5, method="gauss")
    assert np.array_equal(fitted.obsm["X_pca"], ours)
    cell, neighbour = fitted.obsp["distances"].nonzero()
    assert (clones.to_numpy()[cell] == clones.to_numpy()[neighbour]).mean() > 0.95
    colours = dict(zip(clones.cat.categories, fitted.uns["clone_colors"], strict=True))
    points = sc.pl.pca(fitted, color="clone", show=False).collections[0]
    assert list(map(to_hex, points.get_facecolors())) == [colours[clone] for clone in clones]


@pytest.mark.skipif(sys.version_info[:3] == (3, 13, 0), reason="`import mudata` (0.4.1) fails on this Python")
@pytest.mark.filterwarnings("ignore")
def test_a_modality_of_a_mudata(tumour, tmp_path):
    import mudata

    both = mudata.MuData({"cn": tumour, "other": cn(np.ones((2, 2)))})
    with pytest.raises(sp.InputError, match="modalities: 'cn'"):
        sp.tl.sitka(both)
    sp.tl.sitka(both["cn"])
    sp.tl.clones(both["cn"])
    both.write(tmp_path / "a.h5mu")
    assert clades(sp.get.tree(mudata.read(tmp_path / "a.h5mu")["cn"])) == clades(sp.get.tree(both["cn"]))
