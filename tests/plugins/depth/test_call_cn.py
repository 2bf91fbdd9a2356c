import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

import scphylo as sp
from scphylo.cli import main
from support.data import real, unchanged


@pytest.fixture(scope="module")
def truth():
    return sp.sim.copy_number(40, n_bins=3000, trunk_events=40, events_per_branch=0.5)


def counted(truth, states=None, reads=60.0):
    """Reads with a GC bias of each cell's own."""
    random = np.random.default_rng(0)
    states = truth.X if states is None else states
    gc = random.normal(0.41, 0.04, truth.n_vars)
    counts = random.poisson(reads * states * np.exp(random.normal(0, 4, (len(states), 1)) * (gc - 0.41)))
    return anndata.AnnData(counts, obs=pd.DataFrame(index=truth.obs_names), var=truth.var.assign(gc=gc))


def right(adata, states):
    called = adata.layers["call_cn_state"]
    return np.mean((called == states) | ((called < 0) & (states == 0)))


def test_states_of_a_mixture_of_ploidies(truth):
    states = truth.X.copy()
    states[:5] = 2
    states[5:15] += 1
    adata = sp.tl.call_cn(counted(truth, states), copy=True)
    assert right(adata, states) > 0.99
    np.testing.assert_allclose(adata.obs["call_cn_ploidy"], states.mean(axis=1), rtol=0.02)
    assert adata.obs["call_cn_ambiguous"].iloc[:5].all()
    assert adata.obs["call_cn_quality"].min() > 0.9


@pytest.mark.parametrize("ploidy", [3.8, (3, 5), "3-5", "facs"], ids=str)
def test_a_known_ploidy_is_obeyed(truth, ploidy):
    adata = counted(truth)
    adata.obs["facs"] = [np.nan] + [3.8] * 39
    sp.tl.call_cn(adata, ploidy=ploidy)
    assert right(adata[1:], 2 * truth.X[1:]) > 0.97
    assert (adata.obs["call_cn_ploidy"].iloc[0] < 3) == (ploidy == "facs")


def test_a_short_gain_of_all_cells_and_a_long_one_of_a_single_cell():
    flat = sp.sim.copy_number(40, n_bins=6000, trunk_events=0, events_per_branch=0)
    flat.X[:, 700:703] = 4
    flat.X[7, 1500:1540] = 3
    called = sp.tl.call_cn(counted(flat, reads=30.0), copy=True).layers["call_cn_state"]
    assert np.mean(called[:, 700:703] == 4) > 0.9
    assert np.mean(called[7, 1500:1540] == 3) > 0.9
    assert np.mean(called == flat.X) > 0.999


def test_bad_cells_get_a_low_quality_and_are_filtered(truth):
    adata = counted(truth)
    random = np.random.default_rng(1)
    timing = gaussian_filter1d(random.normal(size=truth.n_vars), 2)
    factors = [1 + (timing < np.quantile(timing, share)) for share in (0.2, 0.5, 0.8)]
    factors += [random.lognormal(0, 0.4, truth.n_vars), np.exp(0.35 * timing / timing.std()), np.zeros(truth.n_vars)]
    adata.X[:6] = random.poisson(adata.X[:6] * np.array(factors))
    with pytest.warns(sp.ScphyloWarning, match="1 cells have no reads"):
        sp.tl.call_cn(adata)
    assert adata.obs["call_cn_quality"].iloc[:6].max() < 0.5
    assert (adata.layers["call_cn_state"][5] == -1).all()
    sp.pp.filter_cells(adata)
    assert list(adata.obs_names) == list(truth.obs_names[6:])


def test_shuffled_uneven_sparse_bins_with_a_mans_x_and_gaps(truth):
    states = truth.X.copy()
    is_x = (truth.var["chr"] == "7").to_numpy()
    is_half = np.arange(truth.n_vars) % 3 == 0
    states[:, is_x] = 1
    adata = counted(truth, states / (1 + is_half))
    adata.var["chr"] = np.where(is_x, "chrX", truth.var["chr"].astype(str))
    adata.var["end"] -= is_half * (adata.var["end"] - adata.var["start"]) // 2
    adata.var.loc[is_x, "gc"] = np.nan
    adata.X[:, 100] = 0
    states[:, 100] = -1
    order = np.random.default_rng(0).permutation(truth.n_vars)
    adata = adata[:, order].copy()
    adata.X = sparse.csc_matrix(adata.X)
    sp.tl.call_cn(adata)
    assert right(adata, states[:, order]) > 0.98
    assert (adata.layers["call_cn_state"][:, order == 100] == -1).all()


def test_few_reads_in_a_bin(truth):
    assert right(sp.tl.call_cn(counted(truth, reads=2.0), copy=True), truth.X) > 0.85


def test_one_cell_and_a_missing_count(truth):
    adata = counted(truth)[:1].copy()
    adata.X = adata.X.astype(float)
    adata.X[0, 5] = np.nan
    sp.tl.call_cn(adata)
    assert right(adata, truth.X[:1]) > 0.97
    assert adata.layers["call_cn_state"][0, 5] == -1


def test_without_gc_it_says_what_that_costs(truth):
    adata = counted(truth)
    del adata.var["gc"]
    with pytest.warns(sp.ScphyloWarning, match="no GC content.*annotate_bins"):
        sp.tl.call_cn(adata)


def test_later_tools_use_the_new_calls_and_not_those_read_before(truth):
    adata = counted(truth)
    adata.layers["state"] = np.full(adata.shape, 2)
    sp.tl.call_cn(adata)
    np.testing.assert_array_equal(sp.get.copy_number(adata), adata.layers["call_cn_state"])
    assert (sp.get.copy_number(adata, layer="state") == 2).all(axis=None)


@pytest.mark.parametrize(
    "bad", [{"ploidy": 0}, {"ploidy": (3, 2)}, {"ploidy": "x"}, {"ploidy": True}, {"layer": "x"}], ids=str
)
def test_bad_arguments(truth, bad):
    adata = counted(truth)
    with unchanged(adata), pytest.raises(sp.InputError, match=next(iter(bad))):
        sp.tl.call_cn(adata, **bad)


def test_states_are_not_taken_for_counts(truth):
    with pytest.raises(sp.InputError, match="looks like copy numbers"):
        sp.tl.call_cn(truth)


@pytest.mark.parametrize("layout", ["bins", "cells", "long"])
def test_tables_of_counts(truth, tmp_path, layout):
    adata = counted(truth, reads=20_000.0)[:3]
    table = adata.to_df().set_axis("chr" + adata.var["chr"].astype(str) + ":" + adata.var["start"].astype(str), axis=1)
    long = table.rename_axis(index="cell", columns="bin").stack().rename("reads")
    {"bins": table.T, "cells": table, "long": long}[layout].to_csv(tmp_path / "counts.csv")
    back = sp.io.read_cn(tmp_path / "counts.csv")
    np.testing.assert_array_equal(back.X, adata.X)
    assert list(back.var_names) == list(adata.var_names)


def test_plots_show_the_calls(truth):
    adata = sp.tl.call_cn(counted(truth), copy=True)
    cell = truth.obs_names[3]
    depth = sp.pl.profile(adata, cell=cell, show=False).axes[0].collections[0].get_offsets()[:, 1]
    np.testing.assert_allclose(np.ma.filled(depth, np.nan), adata.layers["call_cn_depth"][3].clip(max=11))
    ploidies, scores = sp.pl.scales(adata, cell, show=False).axes[0].lines[0].get_data()
    assert ploidies[scores.argmax()] == pytest.approx(adata.obs["call_cn_ploidy"][cell], rel=0.02)
    panel = sp.pl.ploidy(adata, show=False).axes[0].child_axes[0]
    assert sum(len(points.get_offsets()) for points in panel.collections) == 40


@pytest.mark.parametrize(
    ("name", "ploidy", "floors"), [("t10", None, (0.95, 0.92)), ("peo1", (1.5, 2.5), (0.95, 0.93))]
)
def test_real_cells(name, ploidy, floors):
    adata = sp.tl.call_cn(anndata.read_h5ad(real(f"depth/{name}.h5ad")), ploidy=ploidy, copy=True)
    expected = adata.obs.get("facs_ploidy", adata.obs["reference_ploidy"])
    states = adata.layers["reference"]
    assert np.mean(np.abs(adata.obs["call_cn_ploidy"] / expected - 1) <= 0.15) >= floors[0]
    assert np.mean((adata.layers["call_cn_state"] == states)[states >= 0]) >= floors[1]


@pytest.mark.slow
def test_one_command_finds_the_populations_of_t10(tmp_path, capsys):
    assert main(["run", str(real("depth/t10.h5ad")), "-o", str(tmp_path)]) == 0
    obs = anndata.read_h5ad(tmp_path / "sitka.h5ad").obs
    said = capsys.readouterr().out
    table = pd.crosstab(obs["fraction"], obs["clone"]).loc[["D", "H", "A1"]]
    assert list(table.idxmax(axis=1)) in (["normal", "A", "B"], ["normal", "B", "A"])
    assert (table.max(axis=1) >= 0.9 * table.sum(axis=1)).all()
    assert f"dropped {len(pd.read_csv(tmp_path / 'removed.csv'))} cells" in said
    # Diploid cells with large changes of their own fit no clone, and the run says so.
    strays = obs[(obs["fraction"] == "D") & (obs["clone"] != "normal")]
    assert strays["clone"].isna().all()
    assert strays["clone_probability"].max() < 0.05
    page = (tmp_path / "report.html").read_text()
    assert len(strays) == 1
    assert "1 cell fits no clone" in said
    assert "No clone fits 1 cell" in page
    assert all("read counts" in text for text in (said, page))
    # It has no clone, so it is not counted again among the cells that are unlike theirs.
    assert "probability of the clone is below" not in said
    assert "of 99 cells another scale fits as well" in page


@pytest.mark.parametrize("kind", ["copy numbers", "variants"])
def test_the_command_tells_other_inputs(tmp_path, capsys, kind):
    table = (sp.datasets.panel(60, n_sites=12) if kind == "variants" else sp.datasets.tumour(60, n_bins=300)).to_df()
    if kind == "variants":
        table.columns = [f"chr{site % 3 + 1}:{1234 * site**2 + 7}" for site in range(12)]
    table.to_csv(tmp_path / "input.csv")
    assert main(["run", str(tmp_path / "input.csv"), "-o", str(tmp_path / "out")]) == 0
    assert kind in capsys.readouterr().out.splitlines()[0]
    assert pd.read_csv(tmp_path / "out" / "clones.csv")["clone_id"].nunique() > 1


def test_the_command_takes_gc_from_a_table_of_windows(truth, tmp_path):
    adata = counted(truth)
    adata.var.to_csv(tmp_path / "windows.tsv", sep="\t", index=False)
    adata.to_df().to_csv(tmp_path / "counts.csv")
    assert (
        main(["call-cn", str(tmp_path / "counts.csv"), "--genome", str(tmp_path / "windows.tsv"), "-o", str(tmp_path)])
        == 0
    )
    assert right(anndata.read_h5ad(tmp_path / "call_cn.h5ad"), truth.X) > 0.98


def test_a_deletion_in_half_of_the_cells_leaves_the_others_as_they_are():
    flat = sp.sim.copy_number(40, n_bins=6000, trunk_events=0, events_per_branch=0)
    flat.X[:20, 100:200] = 0
    assert np.mean(sp.tl.call_cn(counted(flat), copy=True).layers["call_cn_state"] == flat.X) > 0.999
