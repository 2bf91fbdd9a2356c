"""CHISEL on bins and cells whose reads mislead."""

import numpy as np
import pytest

import scphylo as sp
from scphylo_chisel.cloning import find_clones
from scphylo_chisel.haplotypes import phase_haplotypes
from scphylo_chisel.options import CloneOptions
from scphylo_chisel.waves import without_waves
from scphylo_core.depth.genome import Genome
from support.data import real


@pytest.fixture
def counts():
    return sp.sim.read_counts(60)


def test_misleading_bins_get_missing_states_and_a_reason(counts):
    counts.var.iloc[10, counts.var.columns.get_loc("normal_reads")] = 4
    counts.var["satellite"] = np.arange(counts.n_vars) == 20
    counts.X[:, 30] *= 5
    sp.tl.chisel(counts, n_clusterings=1)
    reasons = counts.var["chisel_masked"].to_numpy()
    assert {i: reason for i, reason in enumerate(reasons) if reason} == {
        10: "empty in the control",
        20: "in satellite bands",
        30: "extreme in the normal cells",
    }
    assert (counts.layers["chisel_state"][:, [10, 20, 30]] == -1).all()
    assert np.mean(counts.layers["chisel_state"] == counts.layers["truth_profile"]) > 0.95


def test_an_amplification_is_not_cut_off_at_a_byte():
    counts = sp.sim.read_counts(30, bin_size=1_000_000, doubling=False)
    is_tumour = (counts.obs["truth_clone"] != "normal").to_numpy()
    amplified = np.ix_(is_tumour, [50, 51, 52])
    counts.X = counts.X.astype(np.int64)
    counts.X[amplified] = counts.X[amplified] * 200 // counts.layers["truth_profile"][amplified]
    sp.tl.chisel(counts, n_clusterings=1, min_clone_cells=5)
    for layer in ("chisel_state", "chisel_consensus"):
        assert np.median(counts.layers[layer][amplified]) > 150
    assert (counts.layers["chisel_A"] + counts.layers["chisel_B"] == counts.layers["chisel_state"])[amplified].all()


def test_a_nearly_diploid_tumour_is_not_its_own_control(counts):
    adata = counts[counts.obs["truth_clone"] == "normal"].copy()
    del adata.var["normal_reads"]
    is_gained = (adata.var["chr"] == "8").to_numpy()
    adata.X[:, is_gained] = adata.X[:, is_gained] * 3 // 2
    sp.tl.chisel(adata, n_clusterings=1, min_clone_cells=5)
    assert np.mean(adata.layers["chisel_state"][:, is_gained] == 3) > 0.9


def test_haplotypes_are_phased_across_a_masked_bin():
    major = np.array([[2, 0, 2]])
    minor = np.array([[1, 0, 1]])
    is_first = np.array([True, False, False])
    phased = phase_haplotypes(major, minor, ~is_first[None], is_first, is_masked=major[0] == 0)
    assert list(phased.a[0]) == [2, 0, 2]


def test_only_a_cell_that_fits_no_scale_loses_its_own_small_events():
    unknown = np.full(30, np.nan)
    genome = Genome.of(np.ones(30, int), np.full(30, 5_000_000), np.ones(30), unknown, unknown)
    copies = np.tile(np.repeat([2.0, 2.9, 5.0], 10), (2, 1))
    states = np.rint(copies).astype(int)
    called = without_waves(states, copies, np.full_like(states, 2), np.array([0.9, 0.05]), genome)
    assert called[:, ::10].tolist() == [[2, 3, 5], [2, 2, 5]]


def test_a_noisy_clone_is_found_among_clean_diploid_cells():
    states = np.ones((2, 70, 300), np.int16)
    states[0, 50:, :200] = 2
    states[1, 50:] += np.random.default_rng(0).random((20, 300)) < 0.1
    clones = find_clones(states, CloneOptions("weighted", None, None, 14), n_jobs=1)
    assert list(clones.cluster) == [0] * 50 + [1] * 20


@pytest.mark.slow
def test_kims_diploid_cells_make_no_tumour_clone():
    kim = sp.io.read_chisel(real("chisel/kim_p2/calls.tsv.gz"), mapping=real("chisel/kim_p2/mapping.tsv"))
    is_diploid = kim.obs.pop("clone") == "Clone1"
    with pytest.raises(sp.InputError, match="hg19 does not fit"):
        sp.pp.filter_bins(kim, genome="hg19")
    sp.tl.chisel(kim)
    sp.tl.sitka(kim)
    sp.tl.clones(kim)
    assert kim.var.loc["15:15000001-20000000", "chisel_masked"] == "empty in the control"
    assert set(kim.obs["clone"][is_diploid].dropna()) == {"normal"}
    assert (kim.obs["clone"][is_diploid] == "normal").sum() >= 28
    assert sp.get.events(kim, "clone")["change"].max() < 10
