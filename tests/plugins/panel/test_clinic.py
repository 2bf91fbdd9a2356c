"""Rare and homozygous clones, deletions, several people and time points, on real samples.

What is right was judged from the reads, and is model-labelled. Only entries with 20 reads or more count.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from support.data import real

pytestmark = pytest.mark.slow

WILD = 0.02
CLEAR = 0.3
PURE = 0.95


def path(name):
    return real(f"more_variants/{name}_variants.csv.gz")


def read(name):
    if name.startswith("PC"):
        return sp.io.read_snv(
            real(f"more_variants/{name}_alt.csv.gz"), total=real(f"more_variants/{name}_total.csv.gz")
        )
    return sp.io.read_snv(path(name))


@cache
def fitted(name):
    return sp.tl.panel_tree(read(name), copy=True)


def shares_of(snvs):
    total = snvs.layers["total"]
    return pd.DataFrame(
        np.where(total >= 20, snvs.layers["alt"] / total.clip(1), np.nan), snvs.obs_names, snvs.var_names
    )


def site(snvs, word):
    names = snvs.var["NAME"] if "NAME" in snvs.var else snvs.var_names.to_series()
    [found] = snvs.var_names[names.str.contains(word, regex=False)]
    return found


def genotypes_of(snvs):
    return sp.get.genotypes(snvs, "panel_tree")


def region_events(snvs):
    return {(event.name, event.kind) for event in sp.get.events(snvs).query("kind in ('loss', 'gain')").itertuples()}


def assert_kept_and_not_spread(snvs, variant):
    shares = shares_of(snvs)[variant]
    is_mutated = genotypes_of(snvs)[variant] > 0
    assert is_mutated[shares >= CLEAR].mean() >= 0.8
    assert is_mutated[shares <= WILD].mean() <= 0.002


def diluted(n_mutant):
    snvs = read("AML-63-005")
    mutant = np.flatnonzero((shares_of(snvs) >= CLEAR).all(axis=1))[:n_mutant]
    others = np.flatnonzero((snvs.layers["alt"] < 0.15 * snvs.layers["total"]).all(axis=1))
    return snvs[np.sort(np.append(mutant, others))].copy()


@pytest.mark.parametrize("word", ["R273H", "C176Y"])
def test_clones_of_half_a_percent(word):
    snvs = fitted("MPN4")
    assert_kept_and_not_spread(snvs, site(snvs, word))


@pytest.mark.parametrize("n_mutant", [10, 20, 40])
def test_a_few_mutant_cells_among_thousands(n_mutant):
    snvs = diluted(n_mutant)
    sp.tl.panel_tree(snvs)
    for variant in snvs.var_names:
        assert_kept_and_not_spread(snvs, variant)


def test_the_detection_limit_parts_the_clones_that_are_found_from_those_that_are_not():
    def fit_idh2_alone(n_mutant):
        snvs = diluted(n_mutant)
        return sp.tl.panel_tree(snvs[:, site(snvs, "IDH2")].copy(), copy=True)

    without_clone = fit_idh2_alone(0)
    assert list(without_clone.var["panel_tree_origin"]) == ["not found"]
    limit = without_clone.uns["panel_tree"]["extra"]["detection_limit"] * without_clone.n_obs
    assert 5 < limit < 40
    assert fit_idh2_alone(round(limit / 3)).obs["panel_tree_clone"].nunique() == 1
    assert fit_idh2_alone(round(limit * 2)).obs["panel_tree_clone"].nunique() == 2


@pytest.mark.parametrize(("name", "word"), [("AML-89-001", "JAK2"), ("CAL012-D0", "KRAS"), ("CAL012-D0", "TP53")])
@pytest.mark.parametrize("has_depths", [True, False])
def test_a_homozygous_clone_is_not_taken_for_dropout(name, word, has_depths):
    if has_depths:
        snvs = fitted(name)
    else:
        snvs = read(name)
        del snvs.obsm["region_reads"]
        sp.tl.panel_tree(snvs, n_chains=1)
    variant = site(snvs, word)
    shares = shares_of(snvs)[variant]
    genotypes = genotypes_of(snvs)[variant]
    assert (genotypes[shares >= PURE] == 2).mean() >= 0.8
    assert (genotypes[shares <= WILD] > 0).mean() <= 0.002


def test_skewed_duplications_are_not_taken_for_homozygous():
    snvs = sp.tl.panel_tree(read("AML-04-001"), n_chains=1, copy=True)
    assert sp.get.clone_profiles(snvs).max(axis=None) == 1
    assert not region_events(snvs)


def test_the_tail_of_a_skewed_snp_is_no_loh():
    snvs = fitted("AML-83-001")
    assert (genotypes_of(snvs)[site(snvs, "NF1")] == 1).all()
    assert snvs.obs["panel_tree_clone"].nunique() == 1


@pytest.mark.parametrize(
    ("name", "tp53", "n_cells"), [("PC18", "7578190", None), ("PC19", "7577559", None), ("PC19", "7577559", 700)]
)
def test_the_normal_cells_of_a_solid_tumour_are_one_clone(name, tp53, n_cells):
    snvs = sp.tl.panel_tree(read(name)[:n_cells].copy(), copy=True)
    drivers = [site(snvs, "25398284"), site(snvs, tp53)]
    shares = shares_of(snvs)[drivers]
    clones = snvs.obs["panel_tree_clone"]
    is_normal = (sp.get.clone_profiles(snvs)[drivers] == 0).all(axis=1)
    [normal] = is_normal.index[is_normal]
    assert (clones[(shares <= WILD).all(axis=1)] == normal).mean() > 0.98
    # Doublets of a tumour cell and a normal one are among these.
    assert (clones[shares[drivers[0]] >= CLEAR] == normal).mean() < 0.03
    assert set(snvs.var_names[snvs.var["panel_tree_origin"] == "somatic"]) - set(drivers) <= {"chr17:56438217:C/T"}
    assert snvs.obs["panel_tree_person"].nunique() == 1


@pytest.mark.parametrize("name", ["CAL012-D0", "CAL012-D8"])
def test_deletions_are_events_and_nothing_in_them_is_copy_neutral(name):
    snvs = fitted(name)
    events = sp.get.events(snvs).set_index("name")
    assert region_events(snvs) == {("EZH2", "loss"), ("KRAS", "loss")}
    assert set(events.loc[["EZH2", "KRAS"], "node"]) == {events.loc[site(snvs, "TP53"), "node"]}
    assert events.loc[site(snvs, "KRAS"), "mechanism"] == ""
    assert not events.loc[site(snvs, "KRAS"), "loh"]
    assert events.loc[site(snvs, "TP53"), "mechanism"] == "copy-neutral"
    states = sp.get.region_copy_number(snvs)["state"]
    assert states["A", "EZH2"] == states["A", "KRAS"] == 1


def test_deletions_alone_define_a_clone_and_place_its_cells():
    snvs = read("CAL012-D0")
    tp53 = shares_of(snvs)[site(snvs, "TP53")]
    snvs = snvs[:, snvs.var_names != tp53.name].copy()
    sp.tl.panel_tree(snvs, n_chains=1)
    assert region_events(snvs) == {("EZH2", "loss"), ("KRAS", "loss")}
    states = sp.get.region_copy_number(snvs)["state"].xs("EZH2", level="region")
    is_deleted = snvs.obs["panel_tree_clone"].map(states) == 1
    assert is_deleted[tp53 >= PURE].mean() > 0.85
    assert is_deleted[tp53 <= WILD].mean() < 0.25


def test_deletions_on_many_chromosomes_are_not_removed_as_a_technical_pattern():
    snvs = read("AML-83-001")[:3000].copy()
    genes = ["EZH2", "ETV6", "TET2", "NF1", "RUNX1", "SETBP1"]
    random = np.random.default_rng(0)
    is_deleted = random.random(snvs.n_obs) < 0.35
    block = np.ix_(is_deleted, snvs.uns["regions"].index.get_indexer(genes))
    snvs.obsm["region_reads"][block] = random.binomial(snvs.obsm["region_reads"][block], 0.5)
    sp.tl.panel_tree(snvs, n_chains=1)
    assert region_events(snvs) == {(gene, "loss") for gene in genes}
    assert ((snvs.obs["panel_tree_clone"] == "B") == is_deleted).mean() > 0.97


@pytest.mark.parametrize("name", ["MPN4", "AML-63-005", "AML-83-001", "AML-89-001"])
def test_noisy_depths_make_no_events(name):
    assert not region_events(fitted(name))


def test_a_donors_cells_are_another_person():
    snvs = read("AML-97-006")
    with pytest.warns(sp.ScphyloWarning, match="come from 2 people"):
        sp.tl.panel_tree(snvs, n_chains=2)
    person = snvs.obs["panel_tree_person"]
    shares = shares_of(snvs)
    assert (person[(shares[site(snvs, "SORCS3")] <= WILD)] == "person 1").mean() > 0.97
    assert (person[shares[site(snvs, "SORCS3")] >= PURE] == "person 2").mean() > 0.99
    assert not sp.get.events(snvs)["loh"].any()
    assert sp.get.people(snvs)["share"].tolist() == pytest.approx([0.6, 0.4], abs=0.04)


def test_three_cell_lines_are_three_people():
    snvs = sp.io.read_snv(real("more_variants/three_lines_tapestri.h5"))
    sp.pp.filter_panel(snvs)
    with pytest.warns(sp.ScphyloWarning, match="come from 3 people"):
        sp.tl.panel_tree(snvs, n_chains=1)
    assert sp.get.people(snvs)["share"].tolist() == pytest.approx([0.43, 0.33, 0.24], abs=0.03)
    assert not sp.get.events(snvs)["loh"].any()


def test_two_cell_lines_without_frequencies_are_two_people():
    snvs = sp.io.read_snv(real("more_variants/three_lines_tapestri.h5"))
    sp.pp.filter_panel(snvs)
    # Only the third line is homozygous for this variant in KIT, and only it and its doublets show one in DNMT3A.
    of_other_lines = snvs.layers["alt"][:, snvs.var_names.get_loc("2:25469502:C:T")] == 0
    snvs = snvs[of_other_lines & (shares_of(snvs)["4:55599436:T:C"] < 0.8).to_numpy()].copy()
    with pytest.warns(sp.ScphyloWarning, match="come from 2 people"):
        sp.tl.panel_tree(snvs, n_chains=1)


@pytest.mark.parametrize("first_cell", [0, 400])
def test_a_subclonal_mutation_is_not_asserted_where_it_was_never_read(first_cell):
    with pytest.warns(sp.ScphyloWarning, match="does not list"):
        snvs = sp.io.read_snv([path(f"AML-04-00{number}") for number in (1, 2, 3)])
    rank = snvs.obs.groupby("sample", observed=True).cumcount()
    snvs = snvs[rank.between(first_cell, first_cell + 1199)].copy()
    sp.tl.panel_tree(snvs, n_chains=1)
    samples = snvs.obs["sample"]
    is_read = (
        pd.DataFrame(snvs.layers["total"] > 0, snvs.obs_names, snvs.var_names).groupby(samples, observed=True).any()
    )
    is_asserted = (genotypes_of(snvs) > 0).groupby(samples, observed=True).any()
    assert not (is_asserted & ~is_read).any(axis=None)

    profiles = (sp.get.clone_profiles(snvs) > 0).astype(int)
    read_together = is_read.T.astype(int) @ is_read.astype(int)
    assert not ((profiles.T @ profiles > 0) & (read_together == 0)).any(axis=None)


def test_the_cells_of_a_sample_without_variants_get_no_clone():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        snvs = sp.io.read_snv([path("AML-97-003"), path("AML-97-006")])
        sp.tl.panel_tree(snvs, n_chains=1)
    assert any("No variant was read in 'AML-97-003" in str(warning.message) for warning in caught)
    is_unread = snvs.obs["sample"].str.contains("97-003")
    pd.testing.assert_series_equal(snvs.obs["panel_tree_clone"].isna(), is_unread, check_names=False)
    assert (genotypes_of(snvs)[is_unread] == -1).all(axis=None)
