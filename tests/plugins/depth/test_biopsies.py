"""Calling samples as other laboratories have them: mostly diploid, amplified, shallow, or in other bins."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

import scphylo as sp
from support.data import cn, real

REPORTS = Path(__file__).parents[2] / "cases" / "reports"
# Twenty chromosomes of 100 bins of 1 Mb.
CHROMOSOMES = [str(number) for number in range(1, 21) for _ in range(100)]


@pytest.fixture(scope="module")
def t10():
    return anndata.read_h5ad(real("depth/t10.h5ad"))


def sequenced(copies, reads=100.0, chromosomes=CHROMOSOMES):
    """Reads of these copies, with a GC bias of each cell's own."""
    random = np.random.default_rng(0)
    gc = random.normal(0.41, 0.04, copies.shape[1])
    bias = np.exp(random.normal(0, 3, (len(copies), 1)) * (gc - 0.41))
    adata = cn(random.poisson(reads * copies * bias), chromosomes)
    adata.var["gc"] = gc
    return adata


def diploid(n_cells):
    return np.full((n_cells, len(CHROMOSOMES)), 2.0)


def rearranged(n_cuts):
    """One profile of 1 to 4 copies, with this many breakpoints at random places."""
    random = np.random.default_rng(2)
    cuts = np.sort(random.choice(len(CHROMOSOMES), n_cuts, replace=False))
    levels = random.choice([1, 2, 3, 4], n_cuts + 1, p=[0.15, 0.45, 0.3, 0.1])
    return levels[np.searchsorted(cuts, np.arange(len(CHROMOSOMES)))]


def called(adata, **options):
    result = sp.tl.call_cn(adata, copy=True, **options)
    return result.layers["call_cn_state"], result.obs


def without_masked_bins(states):
    return states[:, (states >= 0).any(axis=0)]


def count_cuts(states):
    return np.count_nonzero(np.diff(without_masked_bins(states)), axis=1)


def test_a_focal_amplification_is_called_and_leaves_its_chromosome_alone():
    adata = sp.io.read_cn(REPORTS / "amplified.csv.gz")
    copies = pd.read_csv(REPORTS / "amplified_copies.csv")["copies"].to_numpy()
    is_on_7 = (adata.var["chr"] == "7").to_numpy()
    is_amplicon = is_on_7 & adata.var["start"].between(54e6, 56e6).to_numpy()
    states, obs = called(adata)
    np.testing.assert_allclose(states[:, is_amplicon] / copies[:, None], 1, atol=1 / 3)
    assert (states[:, is_on_7 & ~is_amplicon] == 2).all()
    np.testing.assert_allclose(obs["call_cn_ploidy"], 2, atol=0.05)
    assert obs["call_cn_quality"].min() > 0.95


def test_a_single_amplified_bin_of_a_single_cell():
    copies = diploid(8)
    # Each lies beside a chromosome's first bin, which could pass for a wild bin of the amplification.
    copies[np.arange(8), 100 * np.arange(8) + 1] = np.geomspace(20, 400, 8)
    states, obs = called(sequenced(copies))
    np.testing.assert_allclose(states, copies, rtol=1 / 3)
    np.testing.assert_allclose(obs["call_cn_ploidy"], 2, atol=0.02)


def test_an_amplification_with_most_of_the_reads_leaves_the_scale_alone():
    copies = np.tile(rearranged(40), (4, 1))
    copies[:2, 1040:1060] = 400
    states, _ = called(sequenced(copies))
    assert np.isclose(states, copies, rtol=0.1).mean(axis=1).min() > 0.99


@pytest.mark.parametrize("wild_copies", [0, 5, 7])
def test_one_wild_bin_makes_no_segment_and_does_not_lift_a_short_chromosome(wild_copies):
    copies = diploid(4)
    copies[0, [550, 1997]] = wild_copies
    states, _ = called(sequenced(copies, chromosomes=[*CHROMOSOMES[:-5], *["21"] * 5]))
    assert (states == 2).all()


def test_the_tumour_of_a_mostly_diploid_sample_has_a_good_quality():
    _, obs = called(sp.io.read_cn(REPORTS / "mostly_diploid.csv.gz"))
    assert obs["call_cn_quality"].min() > 0.75


@pytest.mark.parametrize("n_tumour_cells", [1, 3, 10])
def test_a_few_tumour_cells_among_hundreds_of_diploid_ones(n_tumour_cells):
    copies = diploid(200)
    copies[:n_tumour_cells] = rearranged(120)
    states, obs = called(sequenced(copies))
    assert (states == copies).mean(axis=1).min() > 0.97
    assert obs["call_cn_quality"].min() > 0.75


def test_short_events_count_less_against_a_cell_if_similar_cells_have_them():
    adata = sequenced(np.tile(rearranged(310), (6, 1)))
    assert called(adata)[1]["call_cn_quality"].min() > 0.75
    assert called(adata[:1])[1]["call_cn_quality"].max() < 0.75


@pytest.mark.parametrize(("fraction", "n_cells"), [("H", 24), ("H", 1), ("A1", 3)])
def test_real_tumour_cells_among_diploid_ones(t10, fraction, n_cells):
    tumour = t10.obs_names[t10.obs["fraction"] == fraction][-n_cells:]
    _, obs = called(t10[(t10.obs["fraction"] == "D") | t10.obs_names.isin(tumour)])
    assert obs["call_cn_quality"].min() > 0.75
    np.testing.assert_allclose(obs["call_cn_ploidy"][tumour], obs["facs_ploidy"][tumour].astype(float), rtol=0.2)


def test_replicating_cells_do_not_vouch_for_each_other_and_empty_wells_are_poor():
    copies = diploid(40)
    timing = gaussian_filter1d(np.random.default_rng(1).normal(size=copies.shape[1]), 2)
    copies[:12] *= 1 + (timing < np.quantile(timing, np.linspace(0.3, 0.6, 12))[:, None])
    copies[12:15] *= np.array([[20], [300], [2500]]) / (200 * copies.shape[1])
    quality = called(sequenced(copies))[1]["call_cn_quality"]
    assert quality.iloc[:15].max() < 0.5
    assert quality.iloc[15:].min() > 0.95


@pytest.mark.parametrize("noise", [0, 0.3])
def test_calls_and_quality_do_not_depend_on_the_size_of_the_bins(t10, noise):
    adata = t10[::8]
    random = np.random.default_rng(0)
    counts = random.multinomial(adata.X.astype(int), np.full(10, 0.1)).reshape(adata.n_obs, -1)
    if noise:
        counts = np.rint(counts * random.gamma(noise**-2, noise**2, counts.shape))
    var = adata.var.iloc[np.arange(adata.n_vars).repeat(10)].reset_index(drop=True).rename(index=str)
    var["start"] += 50_000 * np.tile(np.arange(10), adata.n_vars)
    var["end"] = var["start"] + 49_999

    states, obs = called(adata)
    fine_states, fine_obs = called(anndata.AnnData(counts, obs=adata.obs[[]], var=var))
    # Added noise hides the scale of one cell, whose ploidy of 4.5 no other shares.
    n_changed = np.count_nonzero((fine_obs["call_cn_quality"] > 0.75) != (obs["call_cn_quality"] > 0.75))
    assert n_changed <= (1 if noise else 0)
    assert count_cuts(fine_states).sum() < 1.2 * count_cuts(states).sum()


def test_noise_is_measured_in_a_small_genome_too():
    copies = diploid(6)
    copies[3:, 120:160] = 3
    adata = sequenced(copies, reads=10.0)
    adata.var["start"] = adata.var["start"] // 500 + 1
    adata.var["end"] = adata.var["start"] + 1999
    assert np.mean(called(adata)[0] == copies) > 0.998


@pytest.mark.parametrize(("n_reads", "first"), [(12_000, 0), (12_000, 1), (20_000, 0), (30_000, 0)])
def test_shallow_cells_are_kept_and_the_diploid_ones_are_called_so(t10, n_reads, first):
    adata = t10.copy()
    counts = adata.X[first::2].astype(int)
    adata.X[first::2] = np.random.default_rng(0).binomial(counts, n_reads / counts.sum(axis=1, keepdims=True))
    states, obs = (result[first::2] for result in called(adata))
    is_diploid = (obs["fraction"] == "D").to_numpy()
    assert np.mean(without_masked_bins(states)[is_diploid] == 2) > 0.97
    assert np.median(count_cuts(states)[is_diploid]) < 10
    assert (obs["call_cn_quality"] > 0.75).groupby(is_diploid).mean().min() > 0.9


def test_a_nearly_diploid_sample_keeps_its_four_gains():
    adata = sp.io.read_cn(real("other_labs/SC118_counts.csv.gz"))
    sp.pp.annotate_bins(adata, real("depth/hg38_100kb.tsv.gz"))
    states, _ = called(adata)
    arms = np.where((adata.var["chr"] == "1") & (adata.var["start"] > 150e6), "1q", adata.var["chr"].astype(str))
    is_gained = pd.DataFrame(states.T == 3).groupby(arms).mean() > 0.8
    assert set(is_gained.index[is_gained.sum(axis=1) >= 4]) == {"20", "2", "1q", "8"}
