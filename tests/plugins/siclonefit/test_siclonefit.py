import anndata as ad
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from support.data import real, unchanged

QUICK = {"panel": {"n_draws": 15, "n_chains": 2}, "paper": {"burn_in": 15, "n_draws": 15, "thin": 1, "n_chains": 2}}


def calls(rows):
    rows = np.array(rows)
    return ad.AnnData(rows, obs=pd.DataFrame(index=[f"c{i}" for i in range(len(rows))]))


@pytest.fixture(scope="module", params=["panel", "paper"])
def preset(request):
    return request.param


@pytest.fixture(scope="module")
def _clonal(preset):
    snvs = sp.sim.clonal_snvs(150, n_sites=40, n_clones=4, loss=0.3)
    sp.tl.siclonefit(snvs, preset=preset)
    return snvs


@pytest.fixture
def clonal(_clonal):
    return _clonal.copy()


@pytest.mark.parametrize("data", ["calls", "reads"])
@pytest.mark.parametrize(
    ("name", "least_ari", "most_error"),
    [
        ("m100_n50_k5", 0.99, 0.001),
        ("m500_n100_k10", 0.99, 0.001),
        ("m500_n100_k10_doublets", 0.99, 0.002),
        ("m5000_n50_k10", 0.95, 0.003),
    ],
)
@pytest.mark.slow
def test_simulated_sets(name, least_ari, most_error, data, preset):
    folder = real(f"snv/simulated/{name}")
    snvs = sp.io.read_snv(folder)
    clones, truth = (
        pd.read_csv(folder / f"true_{part}.tsv.gz", sep="\t", index_col=0, dtype=str)
        for part in ("clones", "genotypes")
    )
    sp.tl.siclonefit(snvs, preset=preset, data=data, doublets="doublets" in name or None)
    # Among 100 cells, the default does not pay for a loss that only six calls suggest.
    most_error += 0.001 * (preset == "panel" and len(clones) == 100)
    is_single = clones["second_clone"] == "none"
    found = snvs.obs["siclonefit_clone"]
    assert adjusted_rand_score(clones["clone"][is_single], found[is_single]) >= least_ari
    assert found.nunique() == clones["clone"].nunique()
    assert (sp.get.genotypes(snvs, "siclonefit").to_numpy() != truth.to_numpy(int)).mean() <= most_error
    is_mixed = ~is_single & (clones["second_clone"] != clones["clone"])
    is_flagged = snvs.obs["siclonefit_doublet"] > 0.5
    assert (is_mixed & ~is_flagged).sum() <= 4
    assert (~is_mixed & is_flagged).sum() <= 3


def fitted_file(name, **options):
    snvs = sp.io.read_snv(real(f"snv/{name}"))
    sp.tl.siclonefit(snvs, **options)
    return snvs, sp.get.genotypes(snvs, "siclonefit") > 0


def sites(genotypes, *starts):
    chosen = genotypes.loc[:, genotypes.columns.str.replace("-", "_").str.startswith(starts)]
    assert chosen.shape[1] == len(starts)
    return chosen


def of(table, group):
    return table[table.index.str.startswith(group)]


def test_crc1(preset):
    snvs, genotypes = fitted_file("crc/CRC1_genotypes.tsv", preset=preset)
    clones = snvs.obs["siclonefit_clone"]
    assert (clones == "A").sum() >= 100
    assert not sp.get.clone_profiles(snvs).loc["A"].any()
    assert of(sites(genotypes, "APC", "KRAS", "TP53"), ("PA", "MA")).mean().min() > 0.95
    metastatic = sites(genotypes, "ZNF521", "RBFOX1", "TRRAP", "EYS", "GATA1")
    assert of(metastatic, "MA").mean().min() > 0.9
    assert not of(metastatic, "PA").any(axis=None)
    assert 8 <= of(genotypes["TPM4"], "PA").sum() <= 16
    assert not of(genotypes["TPM4"], "MA").any()
    assert (of(clones, "PA").value_counts() >= 5).sum() >= 2
    assert of(clones, "MA").value_counts().max() >= 23
    tree = sp.get.tree(snvs)
    metastasis = tree.events[tree.names[tree.events["node"]] == of(clones, "MA").mode()[0]]
    assert set(metastasis["name"]) == set(metastatic.columns)


@pytest.mark.parametrize("name", ["CRC2_genotypes.tsv", "CRC2.csv"])
@pytest.mark.slow
def test_crc2(name, preset):
    snvs, genotypes = fitted_file(f"crc/{name}", preset=preset)
    assert of(sites(genotypes, "TP53", "NRAS"), ("PA", "MA")).mean().min() > 0.9
    apart = sites(genotypes, "ALK", "ATR", "EPHB6", "NR3C2", "SPEN_chr1_16202934").sum(axis=1) >= 3
    assert 5 <= of(apart, "PD").sum() == apart.sum() <= 9
    genotypes = genotypes[snvs.obs["siclonefit_doublet"] <= 0.5]
    assert not sites(genotypes, "NRAS")[apart[genotypes.index]].any(axis=None)
    metastatic = sites(genotypes, "FUS", "NR4A3", "HELZ", "PRKCB", "TSHZ3")
    assert of(metastatic, "MA").sum().min() >= 8
    # The findings are counts of calls. By its reads, one cell of either site may join a clone of the other.
    strays = name == "CRC2.csv"
    assert of(metastatic, "PA").any(axis=1).sum() <= strays
    assert of(sites(genotypes, "LRP1B"), "PA").sum(axis=None).item() >= 16
    assert of(sites(genotypes, "LRP1B"), "MA").to_numpy().sum() <= strays


@pytest.mark.parametrize("options", [{}, {"data": "calls", "errors": "site"}], ids=["reads", "calls"])
@pytest.mark.slow
def test_aml(options, preset):
    snvs, genotypes = fitted_file("tapestri_aml/AML-59-001_variants.csv", preset=preset, **options)
    names = dict(zip(snvs.var_names, snvs.var["NAME"].str.split(".").str[-1], strict=True))
    genotypes = genotypes.rename(columns=names)
    tree = sp.get.tree(snvs)
    gains = tree.events.query("kind == 'snv'")
    node = dict(zip(gains["name"].map(names), gains["node"], strict=True))
    for early in ("R882H", "R132C"):
        assert tree.is_under([node["N153fs"], node["D198N"]], node[early]).all()
        assert 170 <= (~genotypes[early]).sum() <= 260
    assert not tree.is_under([node["N153fs"], node["D198N"]], [node["D198N"], node["N153fs"]]).any()
    assert genotypes["N153fs"].sum() >= 1671
    assert 100 <= genotypes["D198N"].sum() <= 200
    assert (genotypes["N153fs"] & genotypes["D198N"]).sum() <= 10


def test_the_tree_and_its_events_are_the_true_ones(clonal):
    def events(key):
        tree = sp.get.tree(clonal, key)
        return {(event.kind, event.name, frozenset(tree.cells_under(event.node))) for event in tree.events.itertuples()}

    assert adjusted_rand_score(clonal.obs["truth_clone"], clonal.obs["siclonefit_clone"]) == 1
    # A loss just below its gain cannot be told from a gain on the sister branch.
    assert len(events("siclonefit") & events("truth")) >= 0.8 * len(events("siclonefit"))
    tree = sp.get.tree(clonal)
    changes = np.zeros((tree.n_nodes, clonal.n_vars))
    changes[tree.events["node"], clonal.var_names.get_indexer(tree.events["name"])] = 2 * tree.events["genotype"] - 1
    np.testing.assert_array_equal(tree.path_sums(changes)[:4], sp.get.clone_profiles(clonal))
    assert np.nanmin(tree.supports) > 0.5
    assert clonal.var["siclonefit_fn"].mean() == pytest.approx(0.4, abs=0.05)


def test_all_starts_reach_the_same_answer(clonal, preset):
    table = sp.get.diagnostics(clonal)
    assert table["agreement"].min() > 0.99
    if preset == "paper":
        assert table.loc["log_likelihood", "rhat"] < 1.1
    else:
        assert table["behind_best"].max() < 5
        assert table["agreement_with_best"].min() > 0.99


def test_other_tools_work_on_the_result(clonal, tmp_path):
    together = sp.get.co_clustering(clonal).to_numpy()
    clones = clonal.obs["siclonefit_clone"].to_numpy(str)
    assert ((together > 0.5) == (clones[:, None] == clones)).mean() > 0.99
    for draw in (sp.pl.genotypes, sp.pl.co_clustering, sp.pl.clone_tree, sp.pl.heatmap, sp.pl.tree, sp.pl.traces):
        assert draw(clonal[::2], show=False).axes
    sp.io.write_tree(clonal, tmp_path / "tree.nwk")
    assert set(sp.io.read_tree(tmp_path / "tree.nwk").cells) == set(clonal.obs_names)
    sp.tl.mo(clonal)
    assert (sp.get.genotypes(clonal, "mo") == sp.get.genotypes(clonal, "truth")).mean(axis=None) > 0.95


def test_doublets_and_homozygous_sites(preset):
    snvs = sp.sim.clonal_snvs(200, n_sites=60, n_clones=3, doublets=0.1, loss=0)
    snvs.X[(snvs.layers["truth_genotypes"].all(axis=0) & (snvs.X >= 0))] = 2
    sp.tl.siclonefit(snvs, preset=preset, data="calls", doublets=True, **QUICK[preset])
    assert ((snvs.obs["siclonefit_doublet"] > 0.5) != snvs.obs["truth_doublet"]).sum() <= 2
    is_truncal = snvs.layers["truth_genotypes"].all(axis=0)
    np.testing.assert_array_equal(snvs.layers["siclonefit_homozygous"].mean(axis=0) > 0.9, is_truncal)


@pytest.mark.filterwarnings("ignore::scphylo.ConvergenceWarning")
@pytest.mark.parametrize("doublets", [False, True])
@pytest.mark.parametrize(
    ("rows", "n_clones"),
    [
        ([[1, 0, 1]], 1),
        ([[1]], 1),
        ([[1]] * 20, 1),
        ([[1, 0, 1]] * 20, 1),
        ([[0, 0]] * 5, 1),
        ([[1, 1, 1, 0, -1], [0, 0, 0, 1, -1]] * 10 + [[-1] * 5], 2),
    ],
    ids=["one cell", "one entry", "one site", "identical", "unmutated", "blank row and column"],
)
def test_degenerate_data(rows, n_clones, doublets, preset):
    snvs = calls(rows)
    sp.tl.siclonefit(snvs, preset=preset, doublets=doublets, **QUICK[preset])
    assert snvs.obs["siclonefit_clone"].nunique() == n_clones
    is_called = snvs.X >= 0
    np.testing.assert_array_equal(snvs.layers["siclonefit_genotypes"][is_called], snvs.X[is_called])
    assert (snvs.obs["siclonefit_certainty"][~is_called.any(axis=1)] < 0.9).all()


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ([[-1, -1]], {}, "missing"),
        ([[3, 0]], {}, "holds 3"),
        ([[1, 0]], {"data": "reads"}, "'alt' and 'total'"),
        ([[1, 0]], {"data": "counts"}, "`data`"),
        ([[1, 0]], {"samples": "time"}, "no column 'time'"),
        ([[1, 0]], {"fp": 0}, "`fp`"),
    ],
)
def test_bad_input(rows, options, cause):
    snvs = calls(rows)
    with unchanged(snvs), pytest.raises(sp.InputError, match=cause):
        sp.tl.siclonefit(snvs, **options)
