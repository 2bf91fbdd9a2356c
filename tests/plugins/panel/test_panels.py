"""What the reads of eight leukaemias plainly show, and the same on made-up panels."""

import itertools
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from support.data import real

# What each sample's reads show: the sites where over three quarters of the mutant cells have only the variant, which
# are homozygous; and groups of mutations of which no two are in one cell.
SAMPLES = {
    "AML-10-001": ([], []),
    "AML-99-002": (["RUNX1"], []),
    "AML-07-001": (["RUNX1", "U2AF1"], []),
    "AML-22-001": ([], [["G12V", "G13D", "G12C", "G12D", "G12S", "G13C"]]),
    "AML-67-001": (["Q1592", "W1475", "STAG2"], [["IDH2", "Q157R"], ["R458fs", "S34F"], ["NRAS", "KRAS", "IDH2"]]),
    "AML-62-001": ([], [["F71L", "A72T", "FLT3"]]),
    "AML-59-001": ([], [["N153fs", "D198N"]]),
    "AML-38-001": ([], [["IDH1", "IDH2"]]),
}
# The regions whose share of the reads differs by over a quarter between clones, apart from those that amplify badly.
CHANGED_REGIONS = {
    "AML-99-002": {"RAD21 gain", "MYC gain"},
    "AML-07-001": {"RUNX1 loss", "U2AF1 loss", "FLT3 gain"},
    "AML-59-001": {"EZH2 loss", "WT1 gain", "TP53 loss"},
}
every_sample = pytest.mark.parametrize("name", [pytest.param(name, marks=pytest.mark.slow) for name in SAMPLES])


@cache
def fitted(name):
    snvs = sp.io.read_snv(real(f"panels/{name}_variants.csv.gz"))
    sp.tl.panel_tree(snvs)
    total = snvs.layers["total"]
    shares = pd.DataFrame(np.where(total >= 20, snvs.layers["alt"] / total.clip(1), np.nan), columns=snvs.var_names)
    return snvs, shares.set_axis(snvs.obs_names), sp.get.genotypes(snvs, "panel_tree")


def site(snvs, word):
    [found] = snvs.var_names[snvs.var["NAME"].str.contains(word, regex=False)]
    return found


@every_sample
def test_mutations_are_kept_and_not_spread(name):
    _, shares, genotypes = fitted(name)
    is_clear = shares >= 0.4
    is_wild = shares <= 0.02
    assert (genotypes[is_clear] > 0).sum().div(is_clear.sum())[is_clear.mean() >= 0.02].min() > 0.9
    is_subclonal = is_wild.sum() > (shares >= 0.25).sum()
    assert ((genotypes[is_wild] > 0).sum().div(is_wild.sum())[is_subclonal] < 0.2).all()


def homozygous_by_reads(shares):
    """For each site, whether over three quarters of its mutant cells have only the variant."""
    return (shares >= 0.95).sum() > 0.75 * (shares >= 0.25).sum()


@every_sample
def test_loh_and_a_mans_x_are_homozygous_and_little_else_is(name):
    snvs, shares, genotypes = fitted(name)
    is_homozygous = homozygous_by_reads(shares)
    assert set(snvs.var_names[is_homozygous]) == {site(snvs, word) for word in SAMPLES[name][0]}
    for variant in snvs.var_names[is_homozygous]:
        assert (genotypes[variant][shares[variant] >= 0.95] == 2).mean() > 0.95
    share_elsewhere = (genotypes.loc[:, ~is_homozygous] == 2).mean()
    assert (share_elsewhere > 0).sum() <= 1
    assert share_elsewhere.max() < 0.05


@every_sample
def test_no_site_is_homozygous_unless_its_reads_show_it(name):
    snvs, shares, genotypes = fitted(name)
    is_homozygous = homozygous_by_reads(shares)
    if name == "AML-59-001":
        # One small clone has only the variant at a SNP in TP53. Dropout would not keep to the cells of one mutation.
        snp = site(snvs, "TP53")
        is_pure = shares[snp].dropna() >= 0.95
        in_small_clone = shares[site(snvs, "D198N")][is_pure.index] >= 0.25
        assert is_pure[in_small_clone].mean() > 10 * is_pure[shares[site(snvs, "N153fs")] >= 0.25].mean()
        assert (genotypes[site(snvs, "D198N")][genotypes[snp] == 2] == 1).all()
        is_homozygous[snp] = True
    assert not (genotypes.loc[:, ~is_homozygous] == 2).any(axis=None)


@every_sample
def test_exclusive_mutations_meet_only_in_doublets(name):
    snvs, shares, _ = fitted(name)
    for words in SAMPLES[name][1]:
        group = [site(snvs, word) for word in words]
        assert (sp.get.clone_profiles(snvs)[group] > 0).sum(axis=1).max() == 1
        has_both = (shares[group] >= 0.25).sum(axis=1) > 1
        assert has_both.sum() < 5 or (snvs.obs["panel_tree_doublet"][has_both] > 0.5).mean() > 0.9


def recurrent_by_reads(shares, exclusive):
    """The sites that mark a subclone within each of two `exclusive` mutations, and so must have arisen twice."""
    is_mutant = shares >= 0.25
    is_wild = shares <= 0.02

    def marks_subclone(within, without):
        cells = is_mutant[within] & is_wild[without]
        # A doublet with a cell of the other clone would show that clone's mutation too, so few of these are doublets.
        is_common = is_mutant[cells].sum() >= 0.005 * len(shares)
        # A mutation of the trunk is wild only where it drops out.
        is_subclonal = is_wild[cells].sum() >= 0.5 * is_mutant[cells].sum()
        return is_common & is_subclonal

    recurrent = set()
    for first, second in itertools.combinations(exclusive, 2):
        recurrent.update(shares.columns[marks_subclone(first, second) & marks_subclone(second, first)])
    return recurrent


@every_sample
def test_histories_are_simple_and_the_germline_is_at_the_root(name):
    snvs, shares, _ = fitted(name)
    recurrent = set()
    for words in SAMPLES[name][1]:
        recurrent |= recurrent_by_reads(shares, [site(snvs, word) for word in words])
    tree = sp.get.tree(snvs)
    events = tree.events
    second_gains = events.query("kind == 'snv'")["name"].duplicated().sum()
    losses = (events["genotype"] == 0).sum()
    assert second_gains + losses <= max(1, len(recurrent))
    assert snvs.obs["panel_tree_clone"].nunique() <= snvs.n_vars + 2
    assert set(events.query("node == @tree.root")["name"]) == set(snvs.var_names[snvs.var["FREQ"] > 0])


@pytest.mark.parametrize(("name", "word"), [("AML-22-001", "ASXL1"), ("AML-99-002", "MYC")])
def test_a_variant_whose_reads_only_tail_off_makes_no_clone(name, word):
    snvs, _, genotypes = fitted(name)
    assert not genotypes[site(snvs, word)].any()


@every_sample
def test_deletions_and_gains_are_those_that_the_clones_mean_depths_show(name):
    snvs, _, _ = fitted(name)
    events = sp.get.events(snvs).query("kind in ('loss', 'gain')")
    assert set(events["name"] + " " + events["kind"]) == CHANGED_REGIONS.get(name, set())
    tree = sp.get.tree(snvs)
    copies = sp.get.region_copy_number(snvs)["copies"]
    for event in events.itertuples():
        change = copies[tree.names[event.node], event.name] - 2
        assert change < -0.6 if event.kind == "loss" else change > 0.5


@pytest.mark.parametrize(
    ("name", "mechanism", "state"), [("AML-07-001", "deletion", 1), ("AML-99-002", "copy-neutral", 2)]
)
def test_depth_tells_a_deletion_from_neutral_loh(name, mechanism, state):
    snvs, _, _ = fitted(name)
    assert set(sp.get.events(snvs).query("loh")["mechanism"]) == {mechanism}
    assert sp.get.region_copy_number(snvs, "panel_tree").loc[("A", "RUNX1"), "state"] == state


def test_the_picture_shows_loh_and_doublets():
    def texts(snvs):
        panel = sp.pl.clone_tree(snvs, show=False).axes[0]
        return "\n".join(text.get_text() for text in (*panel.texts, *panel.get_legend().get_texts()))

    assert "RUNX1 p.D123fs hom. (LOH by deletion)" in texts(fitted("AML-07-001")[0])
    assert "order open" in texts(fitted("AML-67-001")[0])
    assert " doublets" in texts(fitted("AML-67-001")[0])


def panel(genotypes, sizes, positions, dropout=0.25, doublets=0.0, seed=0):
    """Sites within 100 bases share an amplicon, and alternate between the haplotypes."""
    random = np.random.default_rng(seed)
    clones = np.repeat(np.arange(len(sizes)), sizes)
    second = np.where(random.random(len(clones)) < doublets, random.permutation(clones), clones)
    dosage = (np.array(genotypes)[clones] + np.array(genotypes)[second]) / 4
    amplicon = np.array(positions) // 100
    amplicon = pd.factorize(amplicon)[0]
    shape = len(clones), amplicon.max() + 1
    bias = np.where(random.random(shape) < dropout, random.integers(2, size=shape), random.beta(8, 8, shape))[
        :, amplicon
    ]
    bias = np.where(np.arange(len(amplicon)) % 2, bias, 1 - bias)
    weight = dosage * bias + (1 - dosage) * (1 - bias)
    share = np.where(dosage % 1 == 0, dosage, dosage * bias / np.maximum(weight, 1e-9))
    total = random.poisson(60, shape)[:, amplicon]
    var = pd.DataFrame({"chr": "1", "pos": positions}, [f"s{i}" for i in range(len(positions))])
    obs = pd.DataFrame({"truth": clones, "is_mixed": clones != second}, [f"c{i}" for i in range(len(clones))])
    return ad.AnnData(
        obs=obs, var=var, layers={"alt": random.binomial(total, share.clip(0.003, 0.997)), "total": total}
    )


def profiles(snvs):
    return sorted(sp.get.clone_profiles(snvs).to_numpy().tolist())


def test_sites_that_drop_out_together_make_no_clone():
    snvs = panel([[1, 1, 1, 0], [1, 1, 1, 1]], [600, 1400], [1010, 1030, 1050, 90_000_000])
    sp.tl.panel_tree(snvs)
    assert profiles(snvs) == [[1, 1, 1, 0], [1, 1, 1, 1]]


def test_a_missing_allele_counts_for_less_in_a_droplet_that_amplified_unevenly():
    random = np.random.default_rng(0)
    kinds = []
    for seed, (dropout, unevenness) in enumerate([(0.04, 0.1), (0.5, 0.5)]):
        kind = panel([[1, 1, 0], [1, 1, 1]], [300, 300], [1000, 9_000_000, 90_000_000], dropout=dropout, seed=seed)
        kind.obsm["region_reads"] = random.poisson(200 * random.lognormal(0, unevenness, (600, 20)))
        kinds.append(kind)
    snvs = ad.concat(dict(zip(["even", "uneven"], kinds, strict=True)), label="kind", index_unique="-", merge="same")
    snvs.uns["regions"] = pd.DataFrame({"chr": "", "start": -1, "end": -1}, [f"r{i}" for i in range(20)])
    sp.tl.panel_tree(snvs, n_chains=1)
    looks_wild = snvs.layers["alt"][:, 2] <= 1
    mutated = pd.Series(snvs.layers["panel_tree_posterior"][looks_wild, 2])
    by_kind = mutated.groupby(snvs.obs["kind"].to_numpy()[looks_wild]).mean()
    assert by_kind["even"] < 0.05
    assert by_kind["uneven"] > 0.12


@pytest.mark.parametrize("seed", [0, 3])
def test_lineages_of_one_tumour_without_normal_cells_are_one_person(seed):
    snvs = sp.sim.clonal_snvs(300, n_sites=30, n_clones=5, loss=0.3, rng=seed)
    sp.tl.panel_tree(snvs, n_chains=1)
    assert snvs.obs["panel_tree_person"].nunique() == 1


def test_one_loh_strikes_its_region_in_either_direction():
    truth = [[1, 1, 0], [1, 1, 1], [2, 0, 1]]
    snvs = panel(truth, [500, 900, 600], [1000, 50_000, 90_000_000], dropout=0.1, doublets=0.06)
    snvs.var["FREQ"] = [0.3, 0.3, 0]
    sp.tl.panel_tree(snvs)
    assert profiles(snvs) == truth
    events = sp.get.events(snvs)
    assert sorted(events["kind"]) == ["germline", "germline", "homozygous", "loh", "snv"]
    assert events.query("loh")["node"].nunique() == 1
    assert list(snvs.var["panel_tree_origin"]) == ["germline", "germline", "somatic"]


def test_samples_share_a_tree_and_have_their_own_shares(tmp_path):
    truth = [[0, 0, 0], [1, 0, 0], [1, 0, 1], [1, 1, 0]]
    places = [1000, 9_000_000, 90_000_000]
    sizes = {"diagnosis": [100, 300, 600, 0], "relapse": [50, 50, 0, 900]}
    for seed, (name, own) in enumerate(sizes.items()):
        panel(truth, own, places, doublets=0.05, seed=seed).write_h5ad(tmp_path / f"{name}.h5ad")
    snvs = sp.io.read_snv([tmp_path / f"{name}.h5ad" for name in sizes])
    sp.tl.panel_tree(snvs)
    assert profiles(snvs) == truth
    shares = sp.get.clone_shares(snvs)[sp.get.clone_profiles(snvs).sort_values(list(snvs.var_names)).index]
    np.testing.assert_allclose(shares, np.array(list(sizes.values())) / 1000, atol=0.1)
    assert shares.iloc[0, 3] == shares.iloc[1, 2] == 0


def test_the_order_of_cells_and_sites_and_the_threads_do_not_matter():
    snvs = panel([[0, 0, 0], [1, 0, 1], [1, 1, 1]], [100, 200, 200], [90_000_000, 1000, 9_000_000])
    one, two = (sp.tl.panel_tree(snvs, n_jobs=n_jobs, copy=True) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one.obsm["panel_tree_partitions"], two.obsm["panel_tree_partitions"])
    turned = sp.tl.panel_tree(snvs[::-1, ::-1], copy=True)
    assert sp.get.genotypes(turned, "panel_tree").iloc[::-1, ::-1].equals(sp.get.genotypes(one, "panel_tree"))
