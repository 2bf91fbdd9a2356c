"""The filter of panels keeps a true variant however rare, and removes one whose reads only tail off."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import stats

import scphylo as sp
from support.data import real

DEPTH = 100


def panel(n_cells=4000, **alt_reads):
    """Each variant has the given variant reads in the first cells, and none in the others."""
    alt = np.zeros((n_cells, len(alt_reads)), int)
    for column, reads in enumerate(alt_reads.values()):
        alt[: len(reads), column] = reads
    obs = pd.DataFrame(index=[f"c{cell}" for cell in range(n_cells)])
    layers = {"alt": alt, "total": np.full_like(alt, DEPTH)}
    return AnnData(obs=obs, var=pd.DataFrame(index=list(alt_reads)), layers=layers)


def kept(snvs, **options):
    return list(sp.pp.filter_panel(snvs, copy=True, **options).var_names)


def test_a_rare_variant_stays_and_a_tail_goes_though_it_has_more_clear_cells():
    snvs = panel(
        rare=[50] * 20 + [6] * 100 + [12] * 10 + [22] * 4, tail=[50] * 100 + [22] * 100 + [12] * 200, two=[50] * 2
    )
    sp.pp.filter_panel(snvs)
    assert list(snvs.var_names) == ["rare"]
    assert sp.get.removed(snvs, "filter_panel")["reason"].to_dict() == {
        "tail": "stray reads",
        "two": "few mutated cells",
    }


@pytest.mark.parametrize("n_faint", [0, 3, 10, 40])
def test_the_limit_is_that_of_the_binomial_test(n_faint):
    for n_clear in range(3, 50, 2):
        snvs = panel(200, common=[50] * 100, tested=[50] * n_clear + [16] * n_faint)
        p_value = stats.binomtest(n_clear, n_clear + n_faint, 7 / 27, alternative="greater").pvalue
        assert ("tested" in kept(snvs)) == (p_value <= 0.05)


def test_among_a_thousand_tails_hardly_one_passes_by_chance():
    rng = np.random.default_rng(0)
    # The chance of passing a VAF is proportional to 1 / VAF - 1.
    tails = {f"tail{number}": DEPTH / (1 + 9 * rng.random(40)) for number in range(1000)}
    assert kept(panel(400, rare=[50] * 20, **tails)) == ["rare"]


def test_variants_that_could_never_pass_do_not_count_as_tests():
    specks = {f"speck{number}": [5] * 3 for number in range(500)}
    snvs = panel(100, rare=[50] * 4, **specks)
    snvs.layers["total"][:3, 1:] = 10
    assert kept(snvs) == ["rare"]


def test_a_variant_that_is_clear_only_where_the_amplicon_failed_goes():
    snvs = panel(rare=[50] * 20, misaligned=[6] * 100)
    snvs.layers["total"][:100, 1] = 12
    assert kept(snvs) == ["rare"]


def test_min_mutated_still_asks_for_a_share():
    snvs = panel(rare=[50] * 20, common=[50] * 400)
    assert kept(snvs, min_mutated=0.01) == ["common"]
    assert kept(snvs, min_mutated=0.004) == ["rare", "common"]


def test_calls_cannot_show_a_tail_so_they_need_one_percent():
    counts = panel(rare=[50] * 20, common=[50] * 400)
    calls = AnnData((counts.layers["alt"] > 0).astype(np.int8), obs=counts.obs, var=counts.var)
    assert kept(calls) == ["common"]
    assert kept(calls, min_mutated=0.004) == ["rare", "common"]


def test_one_sample_of_many_is_enough():
    snvs = panel(600, read_once=[50] * 20, noisy_elsewhere=[50] * 20 + [0] * 80 + [20] * 100)
    snvs.obs["sample"] = np.repeat(list("abcdef"), 100)
    snvs.layers["total"][100:, 0] = 0
    assert kept(snvs) == ["read_once", "noisy_elsewhere"]


def test_the_rare_variants_of_real_leukaemias_stay():
    assert len(kept(sp.io.read_snv(real("more_variants/MPN4_variants.csv.gz")))) == 4
    snvs = sp.io.read_snv(real("more_variants/AML-63-005_variants.csv.gz"))
    total = snvs.layers["total"]
    vaf = snvs.layers["alt"] / np.maximum(total, 1)
    clear = np.flatnonzero(((vaf >= 0.3) & (total >= 20)).all(axis=1))
    wild = np.flatnonzero((vaf < 0.15).all(axis=1))
    assert len(wild) > 3900
    assert len(kept(snvs[np.r_[clear[:20], wild]])) == 2


@pytest.mark.filterwarnings("ignore::scphylo.ScphyloWarning")
@pytest.mark.parametrize("file", ["panels/organoid_tapestri.h5", "more_variants/three_lines_tapestri.h5"])
def test_rare_variants_stay_when_they_sit_in_an_unfiltered_file(file):
    snvs = sp.io.read_snv(real(file))
    before = kept(snvs)
    alt = snvs.layers["alt"]
    total = snvs.layers["total"]
    is_free = (np.median(total, axis=0) >= 20) & (alt.sum(axis=0) < 0.02 * total.sum(axis=0))
    sites = np.flatnonzero(is_free & ~snvs.var_names.isin(before))[:2]

    # The reads of 20 cells that carry each of MPN4's two rare variants.
    source = sp.io.read_snv(real("more_variants/MPN4_variants.csv.gz"))[:, ["17:7577120:C:T", "17:7578403:C:T"]]
    for site, its_alt, its_total in zip(sites, source.layers["alt"].T, source.layers["total"].T, strict=True):
        carriers = np.flatnonzero((its_total >= 20) & (its_alt >= 0.3 * its_total))[:20]
        alt[:20, site] = its_alt[carriers]
        total[:20, site] = its_total[carriers]
    assert set(kept(snvs)) == {*before, *snvs.var_names[sites]}
