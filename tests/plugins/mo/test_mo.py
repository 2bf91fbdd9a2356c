import itertools

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import linalg, stats

import scphylo as sp
from scphylo_core.phylo.ordering import top_placements
from support.data import contents, real, unchanged
from support.trees import ancestors, trees

pytestmark = pytest.mark.filterwarnings("ignore:.*branches have length 0")
TINY = "((A:1,B:1):2,(C:1,D:2):1);"


def calls(rows, cells="ABCD"):
    return ad.AnnData(np.array(rows, np.int8).T, obs=pd.DataFrame(index=list(cells)))


def by_clade(snvs):
    tree = sp.get.tree(snvs, "mo")
    return (
        sp.get.posterior(snvs, "mo")
        .rename(columns=lambda v: "|".join(sorted(tree.cells_under(v))))
        .drop(columns="|".join(sorted(tree.cells)))
    )


def enumerate_histories(tree, observed, fp, fn, rates, prune):
    """The weight of the first change lying on each branch, over all assignments of states to nodes."""
    first, second = rates
    generator = np.array([[-first * (1 + second), first, first * second], [0, -second, second], [0, 0, 0]])
    seen = {
        v
        for node, call in zip(tree.cell_nodes, observed, strict=True)
        if call >= 0 or not prune
        for v in ancestors(tree.parent, node)
    }
    steps = [linalg.expm(generator * length * (v in seen)).clip(0) for v, length in enumerate(tree.lengths)]
    errors = np.array([[1 - fp - fp * fn / 2, fp, fp * fn / 2], [fn / 2, 1 - fn, fn / 2], [0, 0, 1]])
    weights = np.zeros(tree.n_nodes)
    branches = np.flatnonzero(tree.parent >= 0)
    for states in map(np.array, itertools.product(range(3), repeat=tree.n_nodes)):
        before = states[tree.parent[branches]]
        after = states[branches]
        if (
            states[tree.root] == 0
            and (after >= before).all()
            and ((before == 0) & (after > 0)).sum() == 1 >= ((before == 1) & (after == 2)).sum()
        ):
            weight = np.prod([steps[v][a, b] for v, a, b in zip(branches, before, after, strict=True)])
            weight *= np.prod(
                [errors[states[v], call] for v, call in zip(tree.cell_nodes, observed, strict=True) if call >= 0]
            )
            weights[branches[(before == 0) & (after > 0)]] += weight
    return weights


@pytest.mark.parametrize("newick", [TINY, "((A:1,B:0,C:0.5):0.3,D:2);", "(((A:1):0.2,B:1,C:3,D:1):1);"])
@pytest.mark.parametrize(("rates", "missing"), [((0.3, 0.2), "prune"), ((0.5, 1), "keep"), ((2, 0), "prune")])
def test_posteriors_equal_enumeration(newick, rates, missing):
    observed = [[1, 1, 0, 0], [2, -1, 1, 0], [-1, -1, 0, 1]]
    snvs = calls(observed)
    fp = np.array([0.1, 0.02, 0.2])
    sp.tl.mo(snvs, tree=newick, model="ternary", rates=rates, fp=fp, fn=0.2, missing=missing)
    expected = np.array(
        [
            enumerate_histories(sp.get.tree(snvs), row, alpha, 0.2, rates, missing == "prune")
            for row, alpha in zip(observed, fp, strict=True)
        ]
    )
    np.testing.assert_allclose(sp.get.posterior(snvs, "mo"), expected / expected.sum(axis=1, keepdims=True), atol=1e-12)


def test_binary_by_hand_with_rates_per_cell():
    snvs = calls([[1, 2, 0, 0]])
    sp.tl.mo(snvs, tree=TINY, fp=0.1, fn=0.2, rates=np.log(2))
    assert by_clade(snvs).loc["0", "A|B"] == pytest.approx(768 / (784 + 104 / 81), abs=1e-13)
    # At rates of one half, B's call says nothing.
    snvs.obs["fp"] = [0.1, 0.5, 0.1, 0.1]
    sp.tl.mo(snvs, tree=TINY, fp="fp", fn=pd.Series({"D": 0.2, "B": 0.5, "A": 0.2, "C": 0.2}), rates=np.log(2))
    assert by_clade(snvs).loc["0", "A|B"] == pytest.approx(96 / (105 + 104 / 81), abs=1e-13)


@pytest.mark.parametrize("average", ["bayes", "plain"])
def test_priors_are_integrated_out(average):
    snvs = calls([[1, 0, 1, 0]])
    grid = stats.beta(1, 3).ppf((np.arange(200) + 0.5) / 200)
    fixed = sp.tl.mo(calls([[1, 0, 1, 0]] * 200), tree=TINY, fp=grid, copy=True)
    weights = np.exp(fixed.var["mo_log_evidence"]) if average == "bayes" else None
    sp.tl.mo(snvs, tree=TINY, fp_prior=(1, 3), n_draws=3000, average=average)
    np.testing.assert_allclose(
        snvs.varm["mo_posterior"][0], np.average(fixed.varm["mo_posterior"], axis=0, weights=weights), atol=0.004
    )
    assert (snvs.var["mo_effective_draws"].iloc[0] < 2900) == (average == "bayes")


def test_gamma_priors_follow_the_seed():
    runs = [
        sp.tl.mo(calls([[1, 0, 1, 0]]), tree=TINY, rates=1, rate_shape=2, rng=seed, n_jobs=n, copy=True)
        for seed, n in ((0, 1), (0, 2), (1, 1))
    ]
    assert contents(runs[0]) == contents(runs[1])
    assert not np.allclose(runs[0].varm["mo_posterior"], runs[2].varm["mo_posterior"])


@given(trees(max_nodes=5, min_cells=2), st.data())
def test_orders_equal_their_definitions(tree, data):
    snvs = calls(data.draw(arrays(np.int8, (3, tree.n_cells), elements=st.integers(0, 1))), tree.cells)
    sp.tl.mo(snvs, tree=tree, lengths=False, fp=0.2)
    chances = sp.get.posterior(snvs, "mo").to_numpy()
    parent = sp.get.tree(snvs).parent
    above = np.array([[x in ancestors(parent, y)[1:] for y in range(len(parent))] for x in range(len(parent))])
    pair = sp.get.mutation_order(snvs).set_index(["first", "second"]).loc[("0", "1")]
    joint = np.outer(chances[0], chances[1])
    same = np.eye(len(parent), dtype=bool)
    assert list(pair) == pytest.approx(
        [joint[how].sum() for how in (above, same, above.T, ~(above | above.T | same))], abs=1e-12
    )
    for name, members in sp.get.credible_sets(snvs, level=0.8).groupby("mutation"):
        assert list(members["probability"]) == sorted(chances[int(name)])[::-1][: len(members)]
        assert members["probability"][:-1].sum() < 0.8 <= members["probability"].sum() + 1e-9


def test_top_placements_list_everything_once_in_order():
    chances = np.random.default_rng(0).dirichlet(np.ones(4), 4)
    chances[1] = [0, 1, 0, 0]
    chances[2] = [0.7, 0, 0.3, 0]
    nodes, probabilities = top_placements(chances, 2, 1000)
    every = {
        p: np.prod(chances[range(4), p]) for p in itertools.product(range(4), repeat=4) if chances[range(4), p].all()
    }
    assert list(map(tuple, nodes)) == sorted(every, key=every.get, reverse=True)
    np.testing.assert_allclose(probabilities, sorted(every.values())[::-1])


def test_cells_at_inner_nodes_get_leaves_and_a_stem_takes_what_all_share():
    snvs = calls([[1, 1, 1, 1], [1, 0, 0, 0], [1, 1, 1, 0]])
    sp.tl.mo(snvs, tree=sp.Tree([-1, 0], "ABCD", [1, 1, 1, 0]), stem=True)
    assert sp.get.genotypes(snvs, "mo").equals(sp.get.genotypes(snvs))
    assert snvs.var["mo_branch"].iloc[2] == 1
    assert snvs.uns["mo"]["extra"]["prior"] == "uniform"


def test_without_a_tree_one_is_built_and_said(capsys, monkeypatch):
    monkeypatch.setattr(sp.settings, "progress", True)
    truth = sp.sim.mutations(20, n_mutations=80, fp=0.001, fn=0.01)
    snvs = ad.AnnData(truth.X, obs=truth.obs[[]], var=truth.var[[]])
    sp.tl.mo(snvs)
    assert "neighbour joining" in capsys.readouterr().err
    assert (sp.get.genotypes(snvs, "mo") == sp.get.genotypes(truth, "truth")).to_numpy().mean() > 0.99


@pytest.mark.parametrize("missing", ["prune", "keep"])
def test_an_all_missing_or_impossible_site_gets_no_branch(missing):
    snvs = calls([[-1] * 4, [2, 0, 2, 0], [1, 1, 0, 0]])
    with pytest.warns(sp.ScphyloWarning, match="2 mutations are left off"):
        sp.tl.mo(snvs, tree=TINY, missing=missing, model="ternary", fp=0, fn=0)
    assert list(snvs.var["mo_branch"] < 0) == [True, True, False]
    assert list(sp.get.events(snvs)["name"]) == list(sp.get.top_orders(snvs)) == ["2"]
    assert (sp.get.genotypes(snvs, "mo")["0"] == -1).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tree": "(x,y);"}, "share no cell"),
        ({"tree": "((A:1,B:-1):2,(C:1,D:2):1);"}, "negative.*lengths=False"),
        ({"fp": 1.5}, "from 0 to 1"),
        ({"fn": [0.1, 0.2]}, "shape"),
        ({"model": "ternary", "rates": 1}, "pair"),
        ({"fp_prior": (0, 1)}, "Beta"),
        ({"preset": "original"}, "`preset` must be"),
        ({"preset": "paper", "average": "bayes"}, "not `average='bayes'`"),
        ({"preset": "paper", "missing": "keep"}, "not `missing='keep'`"),
    ],
)
def test_bad_input(options, cause):
    with unchanged(snvs := calls([[1, 1, 0, 0]])), pytest.raises(sp.InputError, match=cause):
        sp.tl.mo(snvs, **{"tree": TINY} | options)


def test_the_tiny_reference_case():
    snvs = sp.io.read_snv(real("mo/tiny_genotypes.csv"), cells="columns")
    for case in pd.read_csv(real("mo/tiny_expected.csv")).to_dict("records"):
        rates = case["rate1"] if case["model"] == "binary" else (case["rate1"], case["rate2"])
        one = sp.tl.mo(
            snvs[:, [case["mutation"]]],
            tree=TINY,
            fp=0.1,
            fn=0.2,
            model=case["model"],
            rates=rates,
            missing=case["missing_rule"],
            copy=True,
        )
        found = by_clade(one).iloc[0].to_dict() | {"log_evidence": one.var["mo_log_evidence"].iloc[0]}
        assert found == pytest.approx({name: case[name] for name in found}, abs=1e-12)


def crc(number, **options):
    fp, fn = {1: (0.0152, 0.0789), 2: (0.0174, 0.1256)}[number]
    snvs = sp.io.read_snv(real(f"mo/crc{number}_genotypes.csv"))
    return sp.tl.mo(snvs, tree=real(f"mo/crc{number}_tree.nwk"), fp=fp, fn=fn, copy=True, **options)


@pytest.mark.parametrize(
    ("name", "options", "tolerance"),
    [
        ("binary_rate1", {"rates": 1}, 1e-10),
        ("binary_length", {"rates": 1e-30}, 1e-10),
        ("binary_rate1e-7", {}, 1e-6),
        ("ternary", {"model": "ternary"}, 1e-10),
    ],
)
def test_crc1_equals_the_original_program(name, options, tolerance):
    found = by_clade(crc(1, **options))
    expected = pd.read_csv(real(f"mo/crc1_posterior_{name}.csv"), index_col=0).T
    np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected, atol=tolerance, rtol=0)


def test_crc1_orders_and_findings():
    snvs = crc(1, rates=1)
    expected = pd.read_csv(real("mo/crc1_pair_order.csv"), index_col=[0, 1])
    pairs = sp.get.mutation_order(snvs).set_index(["first", "second"])
    np.testing.assert_allclose(pairs.loc[expected.index], expected, atol=1e-10, rtol=0)
    top = sp.get.top_orders(snvs)
    assert (len(top), top.index[0][1]) == (43, pytest.approx(0.1807, abs=5e-5))
    under = {name: sp.get.tree(snvs).cells_under(node) for name, node in snvs.var["mo_branch"].items()}
    sure = ["APC", "KRAS", "TP53", "ZNF521", "TRRAP", "EYS"]
    assert [len(under[name]) for name in (*sure, "RBFOX1", "GATA1")] == [65, 65, 65, 11, 11, 11, 8, 7]
    assert (snvs.var.loc[sure, "mo_probability"] > 0.99).all()
    assert {cell[:2] for name in ("ZNF521", "RBFOX1", "GATA1") for cell in under[name]} == {"MA"}
    assert pairs.loc[("APC", "ZNF521"), "before"] > 0.99


def test_crc2_findings():
    snvs = crc(2)
    names = {name.partition("_")[0]: name for name in snvs.var_names} | {
        "SPEN": "SPEN_chr1_16202934",
        "APC": "APC_chr5_112164646",
    }
    kinds = {
        gene: {cell[:2] for cell in sp.get.tree(snvs).cells_under(snvs.var.loc[name, "mo_branch"])}
        for gene, name in names.items()
    }
    pairs = sp.get.mutation_order(snvs).set_index(["first", "second"])
    for gene in ("ALK", "ATR", "EPHB6", "NR3C2", "SPEN"):
        assert kinds[gene] == {"PD"}
        assert all(pairs.loc[(names[gene], names[trunk]), "separate"] > 0.99 for trunk in ("TP53", "NRAS", "APC"))
    assert all(kinds[gene] == {"MA"} for gene in ("FUS", "NR4A3", "HELZ", "PRKCB"))
    assert all(kinds[gene] >= {"PA", "MA"} for gene in ("TP53", "NRAS", "APC"))


def test_thin_reads_are_weighed_or_refused_at_once():
    states = sp.datasets.tumour(300)
    snvs = sp.sim.snv_reads(states, n_snvs=100, depth=0.4)
    with pytest.raises(sp.InputError, match=r"calls are missing.*read counts are weighed"):
        sp.tl.mo(snvs, tree="truth", model="ternary")
    sp.tl.mo(snvs, tree="truth", lengths=False, missing="keep")
    assert (sp.get.genotypes(snvs, "mo") == sp.get.genotypes(snvs, "truth")).mean(axis=None) > 0.95


def test_a_mutation_of_part_of_a_clone_stays_with_the_clone():
    calls = np.array([np.arange(60) < n for n in (1, 5, 30)], int).T
    snvs = ad.AnnData(calls)
    sp.tl.mo(snvs, tree=sp.Tree([-1, 0, 0], snvs.obs_names, np.repeat([1, 2], 30)))
    assert list(sp.get.tree(snvs).sizes[snvs.var["mo_branch"]]) == [1, 30, 30]
    assert list(snvs.var["mo_partial"] > 0.5) == [False, True, False]
    np.testing.assert_array_equal(sp.get.genotypes(snvs, "mo"), calls)
    np.testing.assert_allclose(sp.get.posterior(snvs, "mo").sum(axis=1), 1)


def result_id(**options):
    return sp.tl.mo(calls([[1, 0, 1, 0], [1, 1, -1, 0]]), tree=TINY, copy=True, **options).uns["mo"]["id"]


def test_the_preset_paper_takes_the_plain_mean():
    prior = {"fp_prior": (1, 3), "n_draws": 5}
    assert result_id(preset="paper", **prior) == result_id(average="plain", **prior)
    assert result_id(preset="paper", **prior) != result_id(**prior) == result_id(average="bayes", **prior)
    assert result_id(preset="paper") == result_id()


@pytest.mark.parametrize(
    ("options", "unused"),
    [
        ({}, {"n_draws": 5}),
        ({}, {"average": "plain"}),
        ({"fp_prior": (1, 3)}, {"fp": 0.1}),
        ({"fn_prior": (1, 3)}, {"fn": 0.1}),
        ({"lengths": False}, {"min_length": 0.5}),
    ],
    ids=str,
)
def test_an_unused_option_is_named_and_changes_nothing(options, unused):
    [name] = unused
    without = result_id(**options)
    with pytest.warns(sp.ScphyloWarning, match=f"`{name}` has no effect"):
        assert result_id(**options, **unused) == without
