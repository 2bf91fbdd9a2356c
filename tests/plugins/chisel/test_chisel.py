import anndata
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from scphylo.cli import main
from scphylo_chisel.haplotypes import phase_haplotypes
from support.data import cn, real, unchanged

QUICK = {"n_clusterings": 5}


def haplotypes(adata, prefix="chisel_"):
    return np.array([adata.layers[prefix + side] for side in "AB"])


def agreement(first, second):
    return (np.sort(first, axis=0) == np.sort(second, axis=0)).all(axis=0).mean()


def share_right(adata):
    """Of haplotype-specific states, with the better naming of A and B on each chromosome."""
    ours = haplotypes(adata)
    truth = haplotypes(adata, "truth_profile_")
    hits = pd.DataFrame([(way == truth).all(axis=0).mean(axis=0) for way in (ours, ours[::-1])]).T
    return hits.groupby(adata.var["chr"].to_numpy()).sum().max(axis=1).sum() / adata.n_vars


@pytest.fixture(scope="module")
def called():
    return sp.tl.chisel(sp.sim.read_counts(2000), copy=True, **QUICK)


@pytest.fixture
def counts():
    return sp.sim.read_counts(100, bin_size=10_000_000)


def test_simulated_states_ploidies_and_doublings(called):
    assert share_right(called) >= 0.95
    assert np.mean(np.abs(called.obs["chisel_ploidy"] - called.layers["truth_profile"].mean(axis=1)) < 0.5) >= 0.98
    assert np.mean(called.obs["chisel_doubled"] == (called.obs["truth_clone"] == "late")) >= 0.98


def test_a_small_clone_and_a_mirrored_event_are_found(called):
    table = pd.crosstab(called.obs["truth_clone"], called.obs["chisel_clone"])
    assert table.loc["small"].max() >= 18
    assert table[table.loc["small"].idxmax()].sum() <= 22
    rows = [np.argmax(called.obs["chisel_clone"] == table.loc[f"mirrored {side}"].idxmax()) for side in "AB"]
    cells = [np.argmax(called.obs["truth_clone"] == f"mirrored {side}") for side in "AB"]

    def mirrored(states):
        return (states[:, 0] == states[::-1, 1]).all(axis=0) & (states[0, 0] != states[1, 0])

    truth = mirrored(haplotypes(called, "truth_profile_")[:, cells])
    assert truth.any()
    assert mirrored(haplotypes(called, "chisel_consensus_")[:, rows])[truth].mean() > 0.9


def test_sitka_runs_on_the_result_and_all_of_it_is_stored(called, tmp_path):
    adata = called[:300].copy()
    sp.tl.sitka(adata)
    sp.tl.clones(adata, n_clones=6)
    assert adjusted_rand_score(adata.obs["truth_clone"], adata.obs["clone"]) > 0.9
    adata.write_h5ad(tmp_path / "a.h5ad")
    assert np.array_equal(
        sp.get.copy_number(anndata.read_h5ad(tmp_path / "a.h5ad"), allele="B"), adata.layers["chisel_B"]
    )


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({"blocks_per_bin": 20}, {}),
        ({}, {"normal": "diploid"}),
        ({}, {"normal": "none"}),
        ({"gc_bias": 0.1}, {"gc": True}),
    ],
)
def test_each_way_to_the_signals(design, options):
    adata = sp.sim.read_counts(200, bin_size=10_000_000, **design)
    sp.tl.chisel(adata, **QUICK, **options)
    assert share_right(adata) > 0.9


def test_neither_threads_nor_the_order_of_bins_matter(counts):
    order = np.random.default_rng(0).permutation(counts.n_vars)
    first = sp.tl.chisel(counts, n_jobs=1, copy=True, **QUICK)
    second = sp.tl.chisel(counts[:, order].copy(), n_jobs=2, copy=True, **QUICK)
    assert np.array_equal(haplotypes(first)[..., order], haplotypes(second))


def test_cells_and_chromosomes_without_reads(counts):
    counts.X[0] = 0
    for side in "AB":
        counts.layers[f"allele{side}"][:2] = counts.layers[f"allele{side}"][:, counts.var["chr"] == "1"] = 0
    counts.X[5, 40] = 0
    with (
        pytest.warns(sp.ScphyloWarning, match="2 cells have no reads"),
        pytest.warns(sp.ScphyloWarning, match="chromosome '1',"),
    ):
        sp.tl.chisel(counts, **QUICK)
    assert counts.layers["chisel_state"][5, 40] == counts.layers["chisel_A"][5, 40] == -1
    assert (counts.layers["chisel_A"][:, 0] == -1).all()
    assert (counts.layers["chisel_state"][0] == -1).all()
    assert np.mean(counts.layers["chisel_state"][2:] == counts.layers["truth_profile"][2:]) > 0.9


@pytest.mark.parametrize("copies", [1, 2])
def test_x_is_called_whatever_the_sex(counts, copies):
    normal = (counts.obs["truth_clone"] == "normal").to_numpy()
    is_x = (counts.var["chr"] == "20").to_numpy()
    counts.var["chr"] = np.where(is_x, "chrX", counts.var["chr"])
    counts.X[:, is_x] = counts.X[:, is_x] * copies // 2
    counts.var.loc[is_x, "normal_reads"] = counts.var.loc[is_x, "normal_reads"] * copies // 2
    for side in "AB" * (copies == 1):
        counts.layers[f"allele{side}"][:, is_x] = 0
    sp.tl.chisel(counts, **QUICK)
    assert np.mean(counts.layers["chisel_state"][np.ix_(normal, is_x)] == copies) > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [({"bin_clusters": [1, 2]}, "one label"), ({"bin_clusters": "no"}, "no column"), ({"preset": "x"}, "preset")],
)
def test_bad_options_change_nothing(counts, options, message):
    with unchanged(counts), pytest.raises((sp.InputError, KeyError), match=message):
        sp.tl.chisel(counts, **options)


def test_states_are_not_taken_for_counts(tumour):
    with pytest.raises((sp.InputError, KeyError), match="read counts"):
        sp.tl.chisel(tumour)


def test_written_files_read_back_and_run_from_the_command_line(counts, tmp_path):
    sp.tl.chisel(counts, **QUICK)
    sp.io.write_chisel(counts, tmp_path / "calls.tsv.gz", tmp_path / "mapping.tsv")
    back = sp.io.read_chisel(tmp_path / "calls.tsv.gz", mapping=tmp_path / "mapping.tsv")
    assert list(back.var_names) == list(counts.var_names)
    assert np.array_equal(back.X, counts.X)
    assert np.array_equal(haplotypes(back, ""), haplotypes(counts))
    assert adjusted_rand_score(back.obs["clone"].cat.codes, counts.obs["chisel_clone"].cat.codes) == 1
    main(["chisel", str(tmp_path / "calls.tsv.gz"), "-o", str(tmp_path / "out"), "--n-clusterings", "5"])
    assert agreement(haplotypes(anndata.read_h5ad(tmp_path / "out" / "chisel.h5ad")), haplotypes(counts)) > 0.95


def test_plots_draw_every_cell_and_bin(called):
    for kind in ("allele", "haplotype"):
        figure = sp.pl.alleles(called[:100].copy(), kind=kind, color="chisel_clone", show=False)
        images = [ax.images[0].get_array() for ax in figure.axes[0].child_axes if ax.images]
        assert len(max(images, key=np.size)) == 100
    figure = sp.pl.rdr_baf(called, called.obs_names[3], show=False)
    assert np.allclose(figure.axes[0].collections[0].get_offsets()[:, 1], called.layers["chisel_rdr"][3])


@pytest.mark.filterwarnings("ignore:No 14 cells")
@pytest.mark.parametrize(("name", "sensitivity", "cost"), [("kim_p2", 6, 7103), ("ov2295", 1, 41_751)])
@pytest.mark.slow
def test_the_originals_clusters_give_its_calls(name, sensitivity, cost):
    adata = sp.io.read_chisel(real(f"chisel/{name}/run1_calls.tsv.gz"))
    sp.tl.chisel(adata, preset="paper", bin_clusters="cluster", sensitivity=sensitivity)
    assert agreement(haplotypes(adata), haplotypes(adata, "")) >= 0.995
    opens = ~adata.var["chr"].duplicated().to_numpy()
    minor, major = np.sort(haplotypes(adata, ""), axis=0)
    rephased = phase_haplotypes(major, minor, adata.layers["alleleB"] > adata.layers["alleleA"], opens)[:2]
    assert np.count_nonzero(np.diff(rephased)[..., ~opens[1:]]) == cost
    # A call that an exact tie sent the other way can alter two changes on either side.
    n_differing = (np.sort(haplotypes(adata), axis=0) != [minor, major]).any(axis=0).sum()
    assert abs(np.count_nonzero(np.diff(haplotypes(adata))[..., ~opens[1:]]) - cost) <= 4 * n_differing <= 4


def test_kims_published_clones():
    adata = sp.io.read_chisel(real("chisel/kim_p2/calls.tsv.gz"), mapping=real("chisel/kim_p2/mapping.tsv"))
    sp.tl.chisel(adata, call_states=False, linkage="single", clone_threshold=0.3, clone_reach=0)
    assert adjusted_rand_score(adata.obs["clone"].cat.codes, adata.obs["chisel_clone"].cat.codes) == 1
    for clone in adata.obs["clone"].cat.categories:
        own, ours, theirs = (
            haplotypes(adata[adata.obs["clone"] == clone], name) for name in ("", "chisel_consensus_", "corrected_")
        )
        # Where two states tie for the commonest, either will do.
        assert np.array_equal(*((own == consensus).all(axis=0).sum(axis=0) for consensus in (ours, theirs)))


def test_the_demos_blocks_have_their_lower_counts_on_one_side(monkeypatch):
    monkeypatch.setattr("scphylo_chisel.blocks.switch_errors", lambda a, *_: np.zeros(len(a), bool))
    adata = sp.io.read_chisel(real("chisel/demo_chr6/rdr.tsv.gz"), baf=real("chisel/demo_chr6/baf.tsv.gz"))
    sp.tl.chisel(adata, preset="paper", bin_clusters=np.zeros(35))
    reads = adata.layers["chisel_snp_reads"][:, 0]
    share = adata.layers["chisel_baf"][:, 0]
    snps = pd.read_csv(real("chisel/demo_chr6/baf.tsv.gz"), sep="\t", header=None)
    expected = np.sort(snps.groupby((snps[1] - 1) // 50_000)[[3, 4]].sum()).sum(axis=0)
    assert sorted([round(reads @ share), round(reads @ (1 - share))]) == list(expected)


def misphased(adata, errors):
    """With a share of each haplotype's reads, which may differ by bin, on the other."""
    random = np.random.default_rng(0)
    a = adata.layers["alleleA"]
    b = adata.layers["alleleB"]
    moved = random.binomial(a, errors) - random.binomial(b, errors)
    adata.layers["alleleA"] = a - moved
    adata.layers["alleleB"] = b + moved
    return adata


@pytest.mark.parametrize("most", [(0.25, 0.25), (0, 0.5), (0.5, 0.5)], ids=str)
def test_poor_phasing_leaves_the_totals_right(most):
    adata = sp.sim.read_counts(200)
    sp.tl.chisel(misphased(adata, np.random.default_rng(1).uniform(*most, adata.n_vars)), **QUICK)
    assert np.mean(adata.layers["chisel_state"] == adata.layers["truth_profile"]) > 0.98


def test_alleles_show_a_doubling_that_depth_cannot():
    random = np.random.default_rng(0)
    a, b = np.full((2, 30, 200), 2)
    b[:, :50] = 1
    b[:, 50:70] = 0
    a[:, :50] = 1
    adata = cn(
        random.poisson(500 * (a + b)),
        list(np.arange(200) // 10 + 1),
        alleleA=random.poisson(20 * a),
        alleleB=random.poisson(20 * b),
    )
    adata.var[["start", "end"]] *= 5
    sp.tl.chisel(adata, normal="none", **QUICK)
    assert np.mean(adata.layers["chisel_state"] == a + b) > 0.98


def test_a_known_ploidy_is_obeyed(counts):
    counts.obs["facs"] = 2.0 * counts.layers["truth_profile"].mean(axis=1)
    sp.tl.chisel(counts, ploidy="facs", **QUICK)
    np.testing.assert_allclose(counts.obs["chisel_ploidy"], counts.obs["facs"], rtol=0.05)


def test_gc_bias_is_removed_beside_a_normal_and_from_given_ratios():
    adata = sp.sim.read_counts(100, gc_bias=0.2)
    given = adata.copy()
    given.layers["rdr"] = adata.X / adata.var["normal_reads"].to_numpy()
    given.X = None
    assert min(share_right(sp.tl.chisel(own, copy=True, **QUICK)) for own in (adata, given)) > 0.95


def test_the_triploid_tumour_tn3():
    adata = anndata.read_h5ad(real("chisel/tn3_10x/tn3_10x.h5ad"))[::3].copy()
    sp.tl.chisel(adata, **QUICK)
    is_same = adata.layers["chisel_state"] == adata.layers["cnrein_A"] + adata.layers["cnrein_B"]
    assert np.mean(np.abs(adata.obs["chisel_ploidy"] / 3.44 - 1) <= 0.15) >= 0.95
    assert np.average(is_same.mean(axis=0), weights=adata.var["end"] - adata.var["start"]) >= 0.85
    assert adata.obs["chisel_clone"].notna().mean() >= 0.85


@pytest.mark.parametrize("sensitivity", [1, 6])
def test_kims_ploidies_replace_those_of_the_file(sensitivity):
    adata = sp.io.read_chisel(real("chisel/kim_p2/calls.tsv.gz"), mapping=real("chisel/kim_p2/mapping.tsv"))
    sp.tl.chisel(adata, sensitivity=sensitivity, **QUICK)
    errors = (adata.obs["chisel_ploidy"] / adata.layers["corrected"].mean(axis=1) - 1)[adata.obs["clone"].notna()]
    assert np.mean(errors.abs() <= 0.15) >= 0.9
    np.testing.assert_array_equal(sp.get.copy_number(adata, allele="A"), adata.layers["chisel_A"])


@pytest.fixture
def few():
    return sp.sim.read_counts(30, bin_size=30_000_000)


def test_original_is_another_name_for_the_preset_paper(few):
    paper = sp.tl.chisel(few, preset="paper", min_clone_cells=3, copy=True)
    original = sp.tl.chisel(few, preset="original", min_clone_cells=3, copy=True)
    assert paper.uns["chisel"]["id"] == original.uns["chisel"]["id"]
    assert paper.uns["chisel"]["extra"]["clone_threshold"] == 0.07
    assert "phasing_error" not in paper.uns["chisel"]["extra"]


def test_a_given_threshold_wins_over_the_preset(few):
    sp.tl.chisel(few, preset="paper", bin_clusters="chr", clone_threshold=0.3, min_clone_cells=3)
    assert few.uns["chisel"]["extra"]["clone_threshold"] == 0.3


def test_the_ploidy_score_is_also_under_its_released_name(called):
    assert called.obs["chisel_ploidy_score"].between(0, 1).all()
    np.testing.assert_array_equal(called.obs["chisel_ploidy_score"], called.obs["chisel_certainty"])


def test_the_clones_are_the_large_clusters_and_may_be_none(few):
    sp.tl.chisel(few, min_clone_cells=3, **QUICK)
    codes = few.obs["chisel_clone"].cat.codes
    assert codes.max() >= 0
    np.testing.assert_array_equal(codes[codes >= 0], few.obs["chisel_cluster"][codes >= 0])
    with pytest.warns(sp.ScphyloWarning, match="No 31 cells"):
        sp.tl.chisel(few, min_clone_cells=31, **QUICK)
    assert few.obs["chisel_clone"].isna().all()


@pytest.mark.parametrize(
    ("options", "unused"),
    [
        ({"preset": "paper"}, {"n_clusterings": 3}),
        ({"bin_clusters": "chr"}, {"n_clusterings": 3}),
        ({"ploidy": 2, **QUICK}, {"max_ploidy": 6}),
        (QUICK, {"block_size": 1000}),
    ],
    ids=str,
)
def test_an_unused_option_is_named_and_changes_nothing(few, options, unused):
    [name] = unused
    without = sp.tl.chisel(few, min_clone_cells=1, copy=True, **options)
    with pytest.warns(sp.ScphyloWarning, match=f"`{name}` has no effect"):
        sp.tl.chisel(few, min_clone_cells=1, **options, **unused)
    assert few.uns["chisel"]["id"] == without.uns["chisel"]["id"]


def test_the_callers_options_are_named_if_no_states_are_called(few):
    few.X = few.layers["truth_profile"]
    for side in "AB":
        few.layers[side] = few.layers[f"truth_profile_{side}"]
    with pytest.warns(sp.ScphyloWarning) as caught:
        sp.tl.chisel(few, call_states=False, min_clone_cells=3, gc=False, bin_clusters=np.zeros(few.n_vars))
    assert [str(warning.message).split()[0] for warning in caught] == ["`bin_clusters`", "`gc`"]


def test_the_published_rules_name_a_chromosome_without_snps_too(few):
    for side in "AB":
        few.layers[f"allele{side}"][:, few.var["chr"] == "1"] = 0
    with pytest.warns(sp.ScphyloWarning, match="chromosome '1',"):
        sp.tl.chisel(few, preset="paper", bin_clusters="chr", min_clone_cells=1)
    assert (few.layers["chisel_A"] >= 0).all()
