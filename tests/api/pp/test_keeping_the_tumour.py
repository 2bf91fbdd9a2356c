"""The filters judge a cell against the cells like it, and do not wipe out a group that shares a profile."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo_api.sim._noise import add_false_segments, add_replication, add_stray_ends
from scphylo_data.genome import Bins
from scphylo_methods.copy_number.peers import coarse_profiles
from support.data import cn, real, real_tumour

REPORTS = Path(__file__).parents[2] / "cases" / "reports"
N_BINS = 3000


def mixed(var, **states_by_kind):
    """The cells of several kinds, which `obs["kind"]` names."""
    kinds = np.repeat(list(states_by_kind), [len(states) for states in states_by_kind.values()])
    obs = pd.DataFrame({"kind": kinds}, index=[f"c{i}" for i in range(len(kinds))])
    return ad.AnnData(np.vstack(list(states_by_kind.values())).astype(np.int16), obs=obs, var=var.copy())


def flat(n_cells, n_bins=N_BINS):
    return np.full((n_cells, n_bins), 2)


def noisy_tumour(n_cells):
    return sp.sim.copy_number(n_cells, n_bins=N_BINS, trunk_events=40, stray_ends=2, false_segments=10)


def failed_libraries(n_cells):
    return np.random.default_rng(0).integers(1, 5, (n_cells, N_BINS // 10)).repeat(10, axis=1)


def replicate(adata, kinds):
    """Put the cells of these kinds into S phase, all with one replication timing."""
    cells = np.flatnonzero(adata.obs["kind"].isin(kinds))
    add_replication([adata.X], cells, Bins.from_var(adata.var).widths[0], np.random.default_rng(0))


def flagged_shares(adata, by="kind", layer=None):
    sp.pp.flag_replicating(adata, layer=layer)
    return adata.obs.groupby(by, observed=True)["replicating"].mean()


def kinds_left(adata):
    return adata.obs["kind"].astype(str).value_counts().to_dict()


@pytest.fixture(scope="module")
def bl1():
    adata = sp.io.read_cn(real("other_labs/BL1_states.csv.gz"))
    adata.obs["kind"] = pd.read_csv(real("other_labs/BL1_cells.csv"), index_col=0)["kind"]
    return adata


@pytest.fixture
def biopsy():
    tumour = noisy_tumour(30)
    return mixed(tumour.var, flat=flat(100), tumour=tumour.X, failed=failed_libraries(10), empty=0 * flat(6))


def test_coarse_profiles_follow_their_definition():
    random = np.random.default_rng(0)
    states = random.choice([-1, 0, 1, 2, 3, 40], (6, 100), p=[0.1, 0.1, 0.2, 0.3, 0.28, 0.02]).astype(np.int16)
    states[0] = 0
    states[1] = 2
    var = cn(states, "1" * 50 + "2" * 30 + "X" * 20).var
    profiles = coarse_profiles(states, Bins.from_var(var))

    known = pd.DataFrame(states[2:, :80].T).where(lambda table: table > 0)
    capped = known.clip(upper=2 * known.mean(), axis=1)
    departures = (capped - capped.mean()).fillna(0)
    smoothed = departures.groupby(np.repeat(range(5), [20, 20, 10, 20, 10])).transform("mean").to_numpy()
    norms = np.linalg.norm(departures, axis=0)
    expected = smoothed.T @ smoothed / np.outer(norms, norms)
    np.testing.assert_allclose(profiles.shapes[2:] @ profiles.shapes[2:].T, expected, atol=1e-6)
    np.testing.assert_allclose(profiles.aneuploidy[2:], (smoothed**2).sum(axis=0) / known.count() / capped.mean() ** 2)
    np.testing.assert_allclose(profiles.diploid_share, (states[:, :80] == 2).sum(1) / (states[:, :80] >= 0).sum(1))
    assert not profiles.shapes[:2].any()


@pytest.mark.parametrize(("n_tumour", "n_flat"), [(3, 200), (30, 200), (8, 5000)])
def test_a_tumour_among_flat_cells_is_not_cycling(n_tumour, n_flat):
    tumour = noisy_tumour(n_tumour)
    adata = mixed(tumour.var, flat=flat(n_flat), tumour=tumour.X)
    assert flagged_shares(adata).max() == 0


def test_a_noisy_clone_is_not_judged_against_a_quiet_one():
    adata = sp.datasets.tumour(200, n_bins=N_BINS, n_clones=3, normal_cells=0, doubled_calls=0, rng=1)
    is_noisy = (adata.obs["true_clone"] == adata.obs["true_clone"].value_counts().idxmin()).to_numpy()
    states = adata.X[is_noisy]
    edges = Bins.from_var(adata.var).edges
    random = np.random.default_rng(0)
    add_stray_ends(states, edges, np.full(len(states), 2), random)
    add_false_segments(states, edges, np.full(len(states), 20), random)
    adata.X[is_noisy] = states
    assert flagged_shares(adata, "true_clone").max() <= 0.1


@pytest.mark.parametrize("n_flat", [0, 70, 300])
def test_replicating_cells_and_failed_libraries_still_go(n_flat):
    tumour = noisy_tumour(100)
    adata = mixed(
        tumour.var,
        flat=flat(n_flat),
        flat_s=flat(20),
        tumour=tumour.X[:70],
        tumour_s=tumour.X[70:],
        failed=failed_libraries(5),
    )
    replicate(adata, ["flat_s", "tumour_s"])
    shares = flagged_shares(adata)
    assert shares[["flat_s", "tumour_s", "failed"]].min() >= 0.9
    assert shares["tumour"] <= 0.03
    sp.pp.filter_cells(adata)
    assert not adata.obs["replicating"].any()


def test_a_noisy_diploid_cell_is_not_excused_by_a_noisier_tumour():
    tumour = sp.sim.copy_number(60, n_bins=N_BINS, trunk_events=60, false_segments=40)
    adata = mixed(tumour.var, flat=flat(20), noisy=flat(1), tumour=tumour.X)
    adata.X[20, 50::100] = 3
    assert flagged_shares(adata).to_dict() == {"flat": 0, "noisy": 1, "tumour": 0}


def test_noisy_diploid_cells_are_not_judged_against_a_quiet_tumour():
    tumour = sp.sim.copy_number(100, n_bins=N_BINS, events_per_branch=0.1)
    normal = sp.sim.copy_number(40, n_bins=N_BINS, trunk_events=0, events_per_branch=0, fp=0.01)
    assert flagged_shares(mixed(tumour.var, normal=normal.X, tumour=tumour.X)).max() == 0


def test_the_warning_does_not_take_a_tumour_for_bad_cells():
    tumour = noisy_tumour(30)
    adata = mixed(tumour.var, flat=flat(100), tumour=tumour.X)
    sp.pp.markers(adata)
    # The clone has lost one haplotype in most of its genome.
    adata.layers["B"] = np.ones_like(adata.X)
    adata.layers["B"][100:, :2000] = 0
    sp.pp.markers(adata, layer="B")


def test_the_warning_sees_empty_wells_that_are_the_majority():
    tumour = noisy_tumour(30)
    with pytest.warns(sp.ScphyloWarning, match="57% are mostly missing or zero"):
        sp.pp.markers(mixed(tumour.var, tumour=tumour.X, empty=0 * flat(40)))


@pytest.mark.parametrize(
    ("column", "bad", "good", "check"),
    [
        ("quality", 0.1, 0.9, "low quality"),
        ("total_mapped_reads", 5e4, 1e6, "few reads"),
        ("is_s_phase", True, False, "S phase"),
        ("is_noisy", True, False, "noisy"),
    ],
)
def test_a_group_that_shares_a_profile_is_kept(biopsy, column, bad, good, check):
    biopsy.obs[column] = np.where(biopsy.obs["kind"] == "flat", good, bad)
    assert kinds_left(sp.pp.filter_cells(biopsy, keep_groups=False, copy=True)) == {"flat": 100}
    with pytest.warns(sp.ScphyloWarning, match=f"Kept 30 cells.*'{check}'.*group of 30 cells.*keep_groups=False"):
        sp.pp.filter_cells(biopsy)
    assert kinds_left(biopsy) == {"flat": 100, "tumour": 30}
    assert (biopsy.obs["filter_cells_spared"] == (biopsy.obs["kind"] == "tumour")).all()
    assert set(sp.get.removed(biopsy)["reason"]) == {check, f"{check}, no copies"}
    # No warning asks for the filter that has just run.
    sp.pp.markers(biopsy)
    sp.pp.filter_cells(biopsy, keep_groups=False)
    assert kinds_left(biopsy) == {"flat": 100}


@pytest.mark.parametrize(
    ("column", "bad", "good", "options"),
    [
        ("is_control", True, False, {}),
        ("is_contaminated", True, False, {}),
        ("quality", 0.1, 0.9, {"min_quality": 0.5}),
        ("total_mapped_reads", 5e4, 1e6, {"min_reads": 200_000}),
    ],
)
def test_facts_and_chosen_thresholds_are_obeyed(biopsy, column, bad, good, options):
    biopsy.obs[column] = np.where(biopsy.obs["kind"] == "flat", good, bad)
    sp.pp.filter_cells(biopsy, **options)
    assert kinds_left(biopsy) == {"flat": 100}


def test_a_sample_that_fails_as_a_whole_keeps_its_tumour(biopsy):
    biopsy.obs["quality"] = 0.1
    with pytest.warns(sp.ScphyloWarning, match="Kept 30 cells"):
        assert sp.pp.filter_cells(biopsy[biopsy.obs["kind"] == "tumour"], copy=True).n_obs == 30
    with pytest.raises(sp.InputError, match="All 116 cells"):
        sp.pp.filter_cells(biopsy[biopsy.obs["kind"] != "tumour"], copy=True)


def test_one_clone_is_kept_and_the_poor_cells_of_the_others_go():
    adata = sp.datasets.tumour(1500, n_clones=3, n_bins=600)
    is_of_clone = (adata.obs["true_clone"] == "clone3").to_numpy()
    is_poor = ~is_of_clone & (np.arange(1500) % 4 == 0)
    adata.obs["quality"] = np.where(is_of_clone | is_poor, 0.1, 0.9)
    with pytest.warns(sp.ScphyloWarning, match="Kept"):
        kept = sp.pp.filter_cells(adata, copy=True)
    stays = adata.obs_names.isin(kept.obs_names)
    assert stays[is_of_clone].mean() > 0.97
    assert stays[is_poor].mean() < 0.01


def test_a_clone_that_is_mostly_replicating_loses_those_cells():
    tumour = sp.sim.copy_number(60, n_bins=N_BINS, trunk_events=40, whole_chromosome=0.8, events_per_branch=0.1)
    adata = mixed(tumour.var, resting=2 * tumour.X[:15], cycling=2 * tumour.X[15:])
    replicate(adata, ["cycling"])
    adata.obs["is_s_phase"] = adata.obs["kind"] == "cycling"
    sp.pp.filter_cells(adata)
    assert kinds_left(adata) == {"resting": 15}


def test_the_made_up_biopsy_keeps_its_tumour():
    adata = sp.io.read_cn(REPORTS / "mostly_diploid.csv.gz")
    tumour_cells = adata.obs_names[30:]
    sp.tl.call_cn(adata)
    sp.pp.flag_replicating(adata)
    adata.obs["quality"] = np.where(adata.obs_names.isin(tumour_cells), 0.1, 0.9)
    with pytest.warns(sp.ScphyloWarning, match="Kept 10 cells"):
        sp.pp.filter_cells(adata)
    assert adata.n_obs == 40


@pytest.mark.parametrize("n_tumour", [5, 30, 500])
def test_real_tumour_cells_among_flat_ones(bl1, n_tumour):
    is_tumour = bl1.obs["kind"] == "tumour"
    adata = bl1[(bl1.obs["kind"] == "flat") | (is_tumour & (is_tumour.cumsum() <= n_tumour))].copy()
    assert flagged_shares(adata).max() <= 0.04


def test_real_rejected_cells_are_not_a_group(bl1):
    adata = bl1.copy()
    adata.obs["is_noisy"] = adata.obs["kind"] == "rejected"
    sp.pp.filter_cells(adata)
    assert kinds_left(adata) == {"tumour": 790, "flat": 662}


def test_a_real_xenograft_among_flat_cells():
    tumour = sp.io.read_cn(real_tumour("SA501"))
    adata = mixed(tumour.var, flat=flat(300, tumour.n_vars), tumour=tumour.X[:2200:22])
    assert flagged_shares(adata)["tumour"] <= 0.03
    assert flagged_shares(tumour, np.zeros(tumour.n_obs)).item() < 0.005


def test_real_failed_libraries_go():
    adata = sp.io.read_cn(real("other_labs/KTN126.csv.gz"))
    sp.pp.flag_replicating(adata)
    sp.pp.filter_cells(adata)
    assert 25 <= len(sp.get.removed(adata)) <= 40


def test_real_fractions_among_their_diploid_cells():
    t10 = ad.read_h5ad(real("depth/t10.h5ad"))
    aneuploid = t10[t10.obs["fraction"].isin(["D", "A1"])].copy()
    assert flagged_shares(aneuploid, "fraction", layer="reference")["A1"] <= 3 / 26
    hypodiploid = t10[t10.obs["fraction"].isin(["D", "H"])].copy()
    sp.tl.call_cn(hypodiploid)
    assert flagged_shares(hypodiploid, "fraction")["H"] <= 2 / 24
