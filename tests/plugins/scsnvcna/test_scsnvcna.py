import itertools
from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scphylo as sp
from scphylo.plugin import Result
from scphylo_core.phylo.prevalence import checked_prevalences
from scphylo_data.inputs.prevalence_tree import PrevalenceTree
from scphylo_data.storage.store import write_result
from support.data import real, unchanged
from support.paired import ovarian
from support.scsnvcna_sets import load

pytestmark = pytest.mark.filterwarnings("ignore:These clones cannot be told apart")

BARS = {
    "default_a": (0.010, 0.15, 0.13),
    "high_fn": (0.025, 0.16, 0.16),
    "losses": (0.010, 0.09, 0.10),
    "snv200": (0.010, 0.23, 0.14),
}
QUICK = {"n_chains": 2, "n_jumps": 60, "n_draws": 20}


@pytest.mark.parametrize("reveal", ["reveal.tsv", "reveal_all.tsv"], ids=["free", "fixed"])
@pytest.mark.parametrize("name", BARS)
@pytest.mark.slow
def test_simulated_sets(name, reveal):
    snvs = load(real(f"scsnvcna/{name}"), reveal)
    sp.tl.scsnvcna(snvs)
    assert (sp.tl.placement_errors(snvs) <= BARS[name]).all()
    rates = snvs.uns["scsnvcna"]["extra"]
    assert 0.005 <= rates["fp"] <= 0.02
    assert rates["fn"] == pytest.approx(0.3 if name == "high_fn" else 0.2, abs=0.03)
    assert snvs.obsm["cn_tree_allowed"][np.arange(snvs.n_obs), sp.get.tree(snvs).cell_nodes].all()
    if name == "losses":
        lost = snvs.var.query("scsnvcna_loss_branch >= 0")
        is_right = lost["scsnvcna_loss_branch"] == lost["truth_loss_branch"]
        assert is_right.sum() >= 4
        assert (~is_right).sum() <= 2


def test_the_error_measures_give_the_reference_figures():
    folder = real("scsnvcna/losses")
    reference = pd.read_csv(real("scsnvcna/reference.tsv"), sep="\t")
    snvs = load(folder)
    places, leaves = (
        pd.read_csv(folder / f"replay_free_{part}.tsv", sep="\t", dtype={part: str}, index_col=part)
        for part in ("snv", "cell")
    )
    places = places.set_axis(places.index.astype(str)).loc[snvs.var_names]
    leaf = leaves["leaf"].set_axis(leaves.index.astype(str))[snvs.obs_names].to_numpy()[:, None]
    tree = sp.get.tree(snvs, "truth")
    loss = places["loss_edge"].to_numpy()
    genotypes = tree.is_under(leaf, places["edge"].to_numpy()) & ~((loss >= 0) & tree.is_under(leaf, loss))
    events = pd.DataFrame({"node": places["edge"], "kind": "snv", "name": places.index})
    write_result(
        snvs,
        "replay",
        Result(tree=tree.replace(events=events), layers={"genotypes": genotypes}),
        tool="replay",
        params={},
    )
    expected = reference.query("set == 'losses' and mode == 'free' and method == 'replay'").iloc[0, 3:6]
    assert list(sp.tl.placement_errors(snvs)) == pytest.approx(list(expected), abs=1e-4)


@pytest.mark.slow
def test_crc2():
    snvs = load(real("scsnvcna/crc2"))
    sp.tl.scsnvcna(snvs)
    tree = sp.get.tree(snvs)
    nodes = pd.read_csv(real("scsnvcna/crc2/tree.tsv"), sep="\t", header=None)
    site = nodes[6].str[:2].to_numpy()[tree.cell_nodes]
    is_metastatic = snvs.obs_names.astype(int) < 33
    assert (site[is_metastatic] == "MA").sum() >= 29
    assert (site[~is_metastatic] == "PA").sum() >= 25
    edge = snvs.var["scsnvcna_branch"].rename(index=int).sort_index().to_numpy()
    assert (nodes[4][edge[20:30]] >= 0.9).all()
    for some, top in ((range(5), 41), ([11, 12, *range(14, 20)], 37), ([5, 6], 57)):
        assert tree.is_under(edge[list(some)], top).all()
    genes = pd.read_csv(real("scsnvcna/crc2/snvs.tsv"), sep="\t")["gene"]
    bridge = [snv for snv in range(20) if genes[snv] in ("CHN1", "FHIT", "ATP7B", "APC")]
    assert dict(zip(genes[bridge], edge[bridge], strict=True)) == {"CHN1": 60, "FHIT": 59, "ATP7B": 58, "APC": 58}


@pytest.fixture(scope="module")
def _split():
    """The copy-number cells, the SNV cells, and the copy numbers that the SNV cells really have."""
    whole = sp.datasets.tumour(600, n_bins=1000)
    snvs = sp.sim.snv_reads(whole, n_snvs=80, depth=15, clade_shares=(0.05, 0.99))
    cn = whole[:400].copy()
    sp.tl.sitka(cn)
    sp.tl.clones(cn)
    return cn, snvs[400:].copy(), whole[400:].copy()


@pytest.fixture
def split(_split):
    return [part.copy() for part in _split]


def test_three_calls_from_two_sets_of_cells(split):
    cn, snvs, _ = split
    with unchanged(cn):
        sp.tl.scsnvcna(snvs, tree=cn)
    assert sp.tl.placement_errors(snvs)["genotype"] <= 0.02
    assert set(sp.get.events(snvs)["kind"]) >= {"gain", "loss", "snv"}
    assert list(snvs.uns["scsnvcna_clone_colors"]) == list(cn.uns["clone_colors"])
    assert list(snvs.obs["scsnvcna_clone"].cat.categories) == list(cn.obs["clone"].cat.categories)
    for draw in (sp.pl.clone_tree, sp.pl.genotypes, sp.pl.tree):
        assert draw(snvs, show=False).axes
    assert sp.get.mutation_order(snvs, "scsnvcna")[["before", "same", "after", "separate"]].sum(
        axis=1
    ).to_numpy() == pytest.approx(1)


def test_an_snv_is_lost_only_under_a_copy_loss(split):
    cn, snvs, own = split
    clones = sp.get.clone_tree(cn)
    loss = clones.events.query("kind == 'loss' and clone != ''").nlargest(1, "support").iloc[0]
    members = cn.obs["true_clone"][clones.cells_under(loss["node"])].unique()
    carries = ((own.obs["true_clone"] != "normal") & ~own.obs["true_clone"].isin(members)).to_numpy(np.int8)
    var = pd.DataFrame(
        {"chr": [f"chr{loss['chr']}", "chrM"], "pos": (loss["start"] + loss["end"]) // 2}, ["under", "elsewhere"]
    )
    calls = np.column_stack([carries, carries, sp.get.genotypes(snvs)])
    snvs = ad.AnnData(calls, obs=snvs.obs[[]], var=pd.concat([var, snvs.var[["chr", "pos"]]]))
    sp.tl.scsnvcna(snvs, tree=cn)
    assert list(snvs.var["scsnvcna_loss_branch"][:2] >= 0) == [True, False]
    np.testing.assert_array_equal(sp.get.genotypes(snvs, "scsnvcna")["under"], carries)


def test_coarse_copy_numbers_constrain_the_cells(split):
    cn, snvs, own = split
    groups = own.var.groupby(["chr", own.var["start"] // 6_000_000], observed=True).ngroup().to_numpy()
    var = own.var.groupby(groups).agg({"chr": "first", "start": "min", "end": "max"}).rename(index=str)
    coarse = ad.AnnData(own.to_df().T.groupby(groups).mean().round().T.to_numpy(), obs=own.obs[[]], var=var)
    named = cn.obs.groupby("true_clone", observed=True)["clone"].agg(lambda clones: clones.mode()[0])

    def share_right(**options):
        found = sp.tl.scsnvcna(snvs[:, :1], tree=cn, copy=True, **QUICK, **options).obs["scsnvcna_clone"]
        return (found.to_numpy(str) == named[own.obs["true_clone"]].to_numpy(str)).mean()

    assert share_right(own_cn=coarse) > share_right() + 0.25


def test_clones_from_chisel_or_cut_on_the_way(split, tmp_path):
    cn, snvs, _ = split
    del cn.uns["clone"], cn.obs["clone"]
    cn.write_h5ad(tmp_path / "cn.h5ad")
    for options in ({"tree": tmp_path / "cn.h5ad"}, {"tree": cn, "clones": "true_clone"}):
        sp.tl.scsnvcna(snvs, **options)
        assert sp.tl.placement_errors(snvs)["genotype"] <= 0.02
    reads = sp.sim.read_counts(300, small_clone=0)
    sp.tl.chisel(reads, n_clusterings=5)
    snvs = sp.sim.snv_reads(reads, layer="truth_profile", n_snvs=40, depth=20)
    sp.tl.scsnvcna(snvs, tree=reads)
    assert sp.tl.placement_errors(snvs)["genotype"] <= 0.02
    assert set(sp.get.events(snvs)["allele"]) >= {"A", "B"}


@pytest.fixture
def bulk():
    calls = np.repeat([[1, 1, 0], [1, 0, 0], [0, 0, 1]], [12, 6, 2], axis=0)
    return ad.AnnData(calls, obs=pd.DataFrame(index=[f"c{i}" for i in range(20)]), var=pd.DataFrame(index=list("xyz")))


BULK = {"tree": "((A,B)AB,C);", "prevalences": {"A": 0.3, "B": 0.6, "C": 0.1}}


def test_a_bulk_tree_and_constraints(bulk):
    sp.tl.scsnvcna(bulk, **BULK, **QUICK)
    assert list(sp.get.tree(bulk).names[bulk.var["scsnvcna_branch"]]) == ["AB", "B", "C"]
    bulk.obs["known"] = ["A"] * 12 + [None] * 8
    sp.tl.scsnvcna(bulk, **BULK, **QUICK, constraints="known", sigma=1)
    assert list(bulk.obs["scsnvcna_clone"][:12].unique()) == ["A"]
    assert sp.get.tree(bulk).names[bulk.var.loc["y", "scsnvcna_branch"]] == "A"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tree": None}, "needs a copy-number tree"),
        ({"prevalences": {"A": 0.3, "B": 0.6, "C": 0.5}}, "1.4 under it"),
        ({"prevalences": {"A": 0.3, "B": 0.6, "AB": 0.5, "C": 0.1}}, "node 'AB' has 0.5"),
        ({"prevalences": {"A": 0.4, "B": 0.6}}, "node 'C' is missing"),
        ({"prevalences": {"A": 30, "B": 60, "C": 10}}, "node 'A' is 30"),
        ({"prevalences": {"D": 1}}, "unknown node 'D'"),
        ({"constraints": {"c99": "A"}}, "unknown cell 'c99'"),
        ({"constraints": {"c1": ["A", "Z"]}}, "cell 'c1'.*unknown node 'Z'"),
        ({"constraints": {"c1": []}}, "cell 'c1'.*no node"),
        ({"overlaps": {"w": "A"}}, "unknown SNV 'w'"),
        ({"clones": "clone"}, "copy-number cells"),
        ({"preset": "original"}, "`preset` must be"),
        ({"n_chains": 8, "n_restarts": 2}, "another name for `n_chains`"),
        ({"n_chains": 0}, "`n_chains` must be"),
        ({"n_restarts": 0}, "`n_restarts` must be"),
    ],
)
def test_bad_input(bulk, options, cause):
    with unchanged(bulk), pytest.raises(sp.InputError, match=cause):
        sp.tl.scsnvcna(bulk, **(BULK | options))


@pytest.mark.parametrize(
    "experiment",
    [{}, {"bias": 0.4}, {"multinomial": True}, {"silent_nodes": 0.5}, {"missing_leaves": 0.25}, {"bulk_samples": 4}],
    ids=str,
)
def test_the_experiments_of_the_paper(experiment):
    for seed in range(12):
        snvs = sp.sim.unpaired_snvs(n_leaves=8, rng=seed, **experiment)
        backbone = PrevalenceTree.find(snvs)
        truth = snvs.layers["truth_genotypes"]
        np.testing.assert_allclose(checked_prevalences(backbone.tree, backbone.prevalence), backbone.prevalence)
        assert (snvs.X < 0).mean() == 0.2
        assert (snvs.X[(snvs.X >= 0) & (truth == 1)] == 0).mean() == pytest.approx(0.2, abs=0.01)
        is_whole = not {"silent_nodes", "missing_leaves", "bulk_samples"} & set(experiment)
        assert (backbone.tree.n_nodes == 15) == is_whole
        if is_whole:
            assert backbone.allowed[np.arange(100), sp.get.tree(snvs).cell_nodes].all()
    sp.tl.scsnvcna(snvs, **QUICK)
    errors = sp.tl.placement_errors(snvs)
    assert errors.between(0, 0.5).all()
    # A tree that lacks clones cannot give their genotypes.
    assert not is_whole or errors["genotype"] < ((snvs.X > 0) != truth).mean() / 2


def test_one_node_or_one_cell(bulk):
    sp.tl.scsnvcna(bulk, tree=sp.Tree([-1], ["only"], [0]), **QUICK)
    assert set(bulk.obs["scsnvcna_clone"]) == {"only"}
    assert list(sp.tl.scsnvcna(bulk[:1, :1], copy=True, **BULK, **QUICK).layers["scsnvcna_genotypes"][0]) == [1]


def test_clones_of_like_share_are_named_and_share_the_probability(bulk):
    bulk.X = np.repeat([[1, 1, 0], [1, 0, 1], [0, 0, 0]], [9, 8, 3], axis=0)
    with pytest.warns(sp.ScphyloWarning, match="cannot be told apart.*'A / B'.*`constraints=`"):
        sp.tl.scsnvcna(bulk, tree=BULK["tree"], prevalences={"A": 0.44, "B": 0.41, "C": 0.15})
    assert bulk.obs["scsnvcna_clone_probability"][:17].between(0.3, 0.7).all()
    np.testing.assert_array_equal(bulk.obs["scsnvcna_certainty"], bulk.obs["scsnvcna_clone_probability"])
    assert bulk.var["scsnvcna_probability"][["y", "z"]].between(0.3, 0.7).all()


def test_exchanges_are_sampled_by_their_exact_weights(bulk):
    from scphylo_scsnvcna import exchanges, model
    from scphylo_scsnvcna.problem import Settings, make_problem

    shares = np.array([0.3, 0.5, 0.2])
    tree = sp.Tree([-1, 0, 0, 0])
    backbone = PrevalenceTree(tree, np.append(1, shares), np.zeros((3, 4), bool), np.ones((20, 4), bool))
    backbone = replace(backbone, overlaps=backbone.overlaps[1:])
    problem = make_problem(bulk.X[:, 1:], backbone, Settings(fp=0.01, fn=0.2, sigma=0.1, loss_prior=0))
    state = model.State(np.repeat(np.int32([1, 2, 3]), [12, 6, 2]), np.zeros(2, int), np.array([0.01, 0.2]))
    exact = np.zeros((3, 3))
    for way in map(list, itertools.permutations(range(3))):
        sizes = np.array([12, 6, 2])[np.argsort(way)]
        exact[range(3), way] += sum(
            stats.dirichlet_multinomial.pmf(sizes, size * shares, 20) for size in (25, 6.25, 1.5625)
        )
    found = [
        exchanges.sample_exchanges(problem, state, 0.1, np.random.default_rng(seed)).probabilities for seed in range(20)
    ]
    np.testing.assert_allclose(np.mean(found, axis=0)[1:, 1:], exact / exact[0].sum(), atol=0.03)


@pytest.mark.slow
def test_thin_reads_of_real_lines_find_their_own_by_depth():
    cn, snvs, cells = ovarian(real("paired/ov2295"))
    cn = cn[~cn.obs_names.isin(snvs.obs_names)].copy()
    sp.tl.sitka(cn)
    sp.tl.clones(cn)
    sp.tl.scsnvcna(snvs, tree=cn)
    line = cells["line"][cn.obs_names].groupby(cn.obs["clone"].to_numpy(str)).first()
    assert (line[snvs.obs["scsnvcna_clone"]].to_numpy() == cells["line"][snvs.obs_names].to_numpy()).mean() >= 0.98


def two_sisters(is_lost):
    """The SNV cells of the lone clone X have two subclones, and those of its sister Y have none."""
    shared = np.ones((4, 10))
    shared[2, :6] = not is_lost
    private = np.repeat([[1, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], 10, axis=1)
    snvs = ad.AnnData(np.repeat(np.hstack([shared, private]), [35, 15, 50, 100], axis=0).astype(np.int8))
    overlaps = dict.fromkeys(snvs.var_names[:6], "Y") if is_lost else None
    shares = {"X": 0.25, "Y1": 0.175, "Y2": 0.075, "Z": 0.5}
    sp.tl.scsnvcna(snvs, tree="((X,(Y1,Y2)Y,Z));", prevalences=shares, overlaps=overlaps, **QUICK)
    return snvs


def test_subclones_alone_do_not_tell_two_sisters_apart():
    snvs = two_sisters(is_lost=False)
    assert snvs.obs["scsnvcna_clone_probability"][:100].max() < 0.9


def test_lost_snvs_overrule_the_subclones():
    snvs = two_sisters(is_lost=True)
    assert (snvs.obs["scsnvcna_clone"][:50] == "X").all()


@pytest.mark.slow
@pytest.mark.parametrize("has_events", [True, False])
def test_real_lines_are_not_exchanged_with_confidence_given_only_a_tree(has_events):
    cn, snvs, cells = ovarian(real("paired/ov2295"))
    cn = cn[~cn.obs_names.isin(snvs.obs_names)].copy()
    sp.tl.sitka(cn)
    sp.tl.clones(cn)
    tree = sp.get.clone_tree(cn)
    sp.tl.scsnvcna(snvs, tree=tree if has_events else tree.replace(events=None))
    line = cells["line"][cn.obs_names].groupby(cn.obs["clone"].to_numpy(str)).first()
    is_wrong = line[snvs.obs["scsnvcna_clone"]].to_numpy() != cells["line"][snvs.obs_names].to_numpy()
    assert (snvs.obs["scsnvcna_clone_probability"][is_wrong] < 0.9).all()
    assert is_wrong.mean() < 0.02 or not has_events


def stored(snvs, **options):
    return sp.tl.scsnvcna(snvs, copy=True, n_jumps=4, n_draws=5, **options).uns["scsnvcna"]


def test_n_restarts_is_another_name_for_n_chains(bulk):
    three = stored(bulk, **BULK, n_chains=3)
    assert three["traces"]["log_posterior"].shape == (3, 5)
    assert stored(bulk, **BULK, n_restarts=3)["id"] == three["id"]
    assert stored(bulk, **BULK, n_restarts=3, n_chains=3)["id"] == three["id"]
    assert len(stored(bulk, **BULK)["traces"]["log_posterior"]) == 8


def test_the_preset_paper_uses_calls_alone(split):
    cn, snvs, _ = split
    calls = ad.AnnData(sp.get.genotypes(snvs).to_numpy(), obs=snvs.obs, var=snvs.var)
    from_calls = stored(calls, tree=cn, n_chains=1)["id"]
    assert stored(calls, tree=cn, n_chains=1, preset="paper")["id"] == from_calls
    assert stored(snvs, tree=cn, n_chains=1, preset="paper")["id"] == from_calls
    assert stored(snvs, tree=cn, n_chains=1)["id"] != from_calls


def test_the_clones_have_their_profiles_and_nodes(bulk):
    sp.tl.scsnvcna(bulk, **BULK, **QUICK)
    assert sp.get.clone_profiles(bulk, "scsnvcna").to_numpy().tolist() == [[1, 0, 0], [1, 1, 0], [0, 0, 1]]
    clones = sp.plugin.read_result(bulk, "scsnvcna").table("clones")
    assert clones["n_cells"].to_dict() == {"A": 6, "B": 12, "C": 2}
    assert list(sp.get.tree(bulk).names[clones["node"]]) == ["A", "B", "C"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"least_match": 0.5}, "`least_match` has no effect"),
        ({"loss_prior": 0.5}, "`loss_prior` has no effect"),
        ({"loss_prior": 0, "overlaps": {"x": "A"}}, "`overlaps` has no effect"),
    ],
)
def test_an_unused_option_is_named_and_changes_nothing(bulk, options, message):
    without = sp.tl.scsnvcna(bulk, copy=True, **BULK, **QUICK)
    with pytest.warns(sp.ScphyloWarning, match=message):
        sp.tl.scsnvcna(bulk, **BULK, **QUICK, **options)
    np.testing.assert_array_equal(bulk.varm["scsnvcna_posterior"], without.varm["scsnvcna_posterior"])
