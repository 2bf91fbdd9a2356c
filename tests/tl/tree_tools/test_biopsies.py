"""Clones among normal cells, failed libraries and unsteady bins, and in genomes that are not diploid."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from support.data import cn, real, unchanged
from support.events import replayed

REPORTS = Path(__file__).parents[2] / "cases" / "reports"
CHROMOSOMES = np.repeat([*map(str, range(1, 20)), "X"], 50)


def flat(n_cells, state=2):
    """Cells with twenty chromosomes of 50 Mb, of which the last is X."""
    return cn(np.full((n_cells, len(CHROMOSOMES)), state), list(CHROMOSOMES))


def tree_of(adata, parent, sizes):
    return sp.Tree(parent, adata.obs_names, np.repeat(np.arange(len(parent)), sizes))


def labels(adata):
    return list(adata.obs["clone"].astype(object).fillna("-"))


def test_a_cell_with_a_whole_chromosome_more_or_less_is_not_normal_with_confidence():
    adata = sp.io.read_cn(REPORTS / "lone_aneuploid.csv.gz")
    sp.run(adata)
    assert labels(adata)[3:] == ["normal"] * 21 + ["A"] * 10
    assert adata.obs["clone_probability"].iloc[:3].max() < 0.1
    assert adata.obs["clone_probability"].iloc[3:].min() > 0.9


def test_a_normal_cell_that_lost_a_sex_chromosome_is_in_doubt():
    adata = flat(20)
    adata.X[0, CHROMOSOMES == "X"] = 1
    adata.X[1] = 4
    adata.X[2, 10:20] = 3
    sp.tl.clones(adata, tree=tree_of(adata, [-1], [20]))
    assert labels(adata) == ["normal"] * 20
    assert list(adata.obs["clone_probability"].round(6)) == [0] + [1] * 19


def test_noisy_calls_may_share_as_much_as_noise_changes():
    adata = flat(40)
    adata.X[:6, 100:110] = 1
    tree = tree_of(adata, [-1, 0], [34, 6]).replace(cell_nodes=np.repeat([1, 0], [6, 34]))
    assert labels(sp.tl.clones(adata, tree=tree, copy=True)) == ["A"] * 6 + ["normal"] * 34
    for cell in range(40):
        adata.X[cell, 150 + 20 * cell : 160 + 20 * cell] = 3
    assert labels(sp.tl.clones(adata, tree=tree, copy=True)) == ["normal"] * 40


def test_failed_libraries_that_a_tree_puts_together_are_no_clone():
    adata = flat(70)
    adata.X[20:50, 100:200] = 3
    adata.X[50:] = np.repeat(np.random.default_rng(0).integers(1, 6, (20, 100)), 10, axis=1)
    sp.tl.clones(adata, tree=tree_of(adata, [-1, 0, 0], [20, 30, 20]))
    assert labels(adata) == ["normal"] * 20 + ["A"] * 30 + ["-"] * 20


@pytest.fixture
def five_clones():
    """Five clones of 20 cells below one ancestor. Each has gained a chromosome of its own."""
    adata = flat(100)
    adata.X[:, :50] = 3
    for clone in range(5):
        adata.X[20 * clone : 20 * (clone + 1), 100 * (clone + 1) : 100 * (clone + 1) + 50] = 3
    return adata, tree_of(adata, [-1, 0, *[1] * 5], [0, 0, *[20] * 5])


def events_on(adata, tree, chromosome):
    sp.tl.ancestral_profiles(adata, tree=tree)
    np.testing.assert_array_equal(replayed(adata, tree), sp.get.ancestral_profiles(adata))
    events = sp.get.events(adata, "ancestors")
    return events[events["chr"] == chromosome]


def with_short_gain(adata, cells_per_clone, copies):
    """Gives two bins of chromosome 18 these `copies` in that many cells of each clone."""
    has_gain = np.arange(100) % 20 < np.repeat(cells_per_clone, 20)
    adata.X[has_gain, 870:872] = np.broadcast_to(copies, 100)[has_gain, None]
    return adata


def test_unsteady_bins_make_no_recurring_events(five_clones):
    adata, tree = five_clones
    adata.X[:, 870:872] = 3
    has_more = np.arange(100) % 20 < np.repeat([13, 7, 13, 7, 7], 20)
    adata.X[has_more, 870:872] = 4
    events = events_on(adata, tree, "18")
    assert list(events["node"]) == [1]


def test_a_short_event_that_all_cells_show_may_recur(five_clones):
    adata, tree = five_clones
    with_short_gain(adata, [20, 20, 0, 0, 0], 3)
    adata.X[40:60, 870:872] = 1
    assert len(events_on(adata, tree, "18")) == 3


def test_an_amplification_may_differ_between_clones(five_clones):
    adata, tree = five_clones
    with_short_gain(adata, [14, 14, 14, 0, 0], np.repeat([20, 40, 60, 0, 0], 20))
    assert sorted(events_on(adata, tree, "18")["copies"])[-3:] == [20, 40, 60]


def test_a_short_event_that_does_not_recur_is_told_however_weak(five_clones):
    adata, tree = five_clones
    with_short_gain(adata, [13, 0, 0, 0, 0], 3)
    assert list(events_on(adata, tree, "18")["support"]) == [0.65]


@pytest.mark.parametrize(("n_with_data", "n_events"), [(9, 0), (11, 1)])
def test_an_event_needs_data_in_most_of_its_cells(five_clones, n_with_data, n_events):
    adata, tree = five_clones
    adata.X[:20, 870:872] = -1
    adata.X[:n_with_data, 870:872] = 23
    assert len(events_on(adata, tree, "18")) == n_events


def test_a_male_mouse_needs_no_letters_for_its_sex_chromosomes():
    chromosomes = np.repeat(np.arange(1, 22).astype(str), [60] * 19 + [166, 16])
    adata = cn(np.full((30, len(chromosomes)), 2), list(chromosomes))
    adata.X[:, np.isin(chromosomes, ["20", "21"])] = 1
    adata.X[20:, chromosomes == "11"] = 1
    sp.tl.clones(adata, tree=tree_of(adata, [-1, 0], [20, 10]))
    assert labels(adata) == ["normal"] * 20 + ["A"] * 10
    assert list(sp.get.events(adata, "clone")["chr"]) == ["11"]


@pytest.mark.parametrize("root", [1, 3, 4])
@pytest.mark.parametrize("method", [sp.tl.sitka, sp.tl.distance_tree])
def test_events_start_from_the_given_root(root, method):
    adata = flat(60, root)
    adata.X[20:, 110:140] += 1
    adata.X[40:, 250:300] += 1
    adata.uns["root_copy_number"] = root
    method(adata)
    sp.tl.clones(adata)
    assert adata.obs["clone"].iloc[[0, 20, 40]].nunique() == 3
    assert labels(adata)[:20] == ["normal"] * 20
    assert list(sp.get.events(adata, "clone")["name"]) == ["3:10000001-40000000:+1", "6:1-50000000:+1"]


@pytest.mark.parametrize("root", [0, 1.5, "2", True, 7])
def test_an_impossible_root_is_refused(root):
    adata = flat(5)
    adata.uns["root_copy_number"] = root
    with unchanged(adata), pytest.raises(sp.InputError, match="from 1 to 6"):
        sp.tl.clones(adata, tree=tree_of(adata, [-1], [5]))


def test_haplotypes_need_an_even_root():
    adata = flat(5, 3)
    adata.layers["A"] = adata.X - 1
    adata.layers["B"] = adata.X - 2
    adata.uns["root_copy_number"] = 3
    with pytest.raises(sp.InputError, match="shared equally"):
        sp.tl.ancestral_profiles(adata, tree=tree_of(adata, [-1], [5]))


@pytest.mark.filterwarnings("ignore::scphylo_core.runtime.errors.ScphyloWarning")
@pytest.mark.parametrize("name", ["KTN126.csv.gz", "mouse_tumour2.txt.gz"])
@pytest.mark.slow
def test_real_clones_share_a_profile_and_flat_cells_are_normal(name):
    adata = sp.io.read_cn(real(f"other_labs/{name}"))
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    states = sp.get.copy_number(adata).loc[:, (~adata.var["chr"].isin(["X", "Y"])).to_numpy()]
    is_flat = (states == 2).mean(axis=1) > 0.98
    assert (adata.obs["clone"][is_flat] == "normal").mean() >= 0.9
    for clone, cells in states.groupby(adata.obs["clone"], observed=True):
        if clone != "normal":
            assert pd.DataFrame(cells.T).corrwith(cells.median()).median() >= 0.5


@pytest.mark.filterwarnings("ignore::scphylo_core.runtime.errors.ScphyloWarning")
def test_sporadic_spikes_in_our_own_calls_do_not_outvote_the_four_gains_of_sc118():
    adata = sp.io.read_cn(real("other_labs/SC118_counts.csv.gz"))
    sp.run(adata)
    sizes = adata.obs["clone"].value_counts().to_dict()
    assert sizes == pytest.approx({"A": 20, "B": 20, "C": 10, "D": 6, "normal": 10}, abs=1)
    gains = sp.get.events(adata, "clone").query("end - start > 40e6")
    assert sorted(gains["chr"]) == ["1", "2", "20", "8"]


@pytest.mark.filterwarnings("ignore::scphylo_core.runtime.errors.ScphyloWarning")
@pytest.mark.parametrize("n_reads", [12_000, 20_000, 30_000])
def test_shallow_diploid_cells_are_normal(n_reads):
    t10 = anndata.read_h5ad(real("depth/t10.h5ad"))[::2]
    counts = np.asarray(t10.X, int)
    thinned = np.random.default_rng(0).binomial(counts, n_reads / counts.sum(axis=1, keepdims=True))
    adata = anndata.AnnData(thinned, obs=t10.obs[["fraction"]].copy(), var=t10.var.copy())
    sp.run(adata)
    n_normal = (adata.obs.query("fraction == 'D'")["clone"] == "normal").sum()
    assert n_normal >= 0.9 * (t10.obs["fraction"] == "D").sum()


def n_in_clones(adata, cells):
    clone = adata.obs["clone"].reindex(cells)
    return (clone.notna() & (clone != "normal")).sum()


def test_a_rearranged_minority_is_kept_and_in_clones():
    adata = sp.io.read_cn(REPORTS / "mostly_diploid.csv.gz")
    tumour = adata.obs_names[30:]
    sp.run(adata)
    assert n_in_clones(adata, tumour) >= 9


@pytest.mark.filterwarnings("ignore::scphylo_core.runtime.errors.ScphyloWarning")
def test_hypodiploid_cells_among_more_diploid_ones_are_kept_and_in_clones():
    t10 = anndata.read_h5ad(real("depth/t10.h5ad"))
    t10 = t10[t10.obs["fraction"].isin(["D", "H"])]
    adata = anndata.AnnData(np.array(t10.X), obs=t10.obs[[]].copy(), var=t10.var.copy())
    sp.run(adata)
    assert n_in_clones(adata, t10.obs_names[t10.obs["fraction"] == "H"]) >= 22
