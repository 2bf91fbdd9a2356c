import itertools
from collections import Counter

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse, stats
from sklearn.metrics import roc_auc_score

import scphylo as sp
from support.data import cn, contents, unchanged
from support.trees import clade, clades, trees


def reads(alt, total, cells, **var):
    var = pd.DataFrame({"chr": "chr1", "pos": np.arange(np.shape(alt)[1]) + 1} | var).rename(index="s{}".format)
    return ad.AnnData(
        obs=pd.DataFrame(index=list(cells)), var=var, layers={"alt": np.array(alt), "total": np.array(total)}
    )


def enumerate_carriers(tree, alt, total, copies, prior, fp=0.02, fn=0.1):
    """The posterior of each set of carriers."""
    unmutated = stats.binom.pmf(alt, total, fp)
    mutated = [
        np.mean(stats.binom.pmf(a, d, [*(np.arange(1, c) / c), 1 - fp]))
        for a, d, c in zip(alt, total, copies, strict=True)
    ]
    ratio = dict(zip(tree.cells, ((1 - fn) * np.array(mutated) + fn * unmutated) / unmutated, strict=True))
    ways = [] if prior == "paper" else [(frozenset(), 1), *((clade(tree, v), 1) for v in range(tree.n_nodes))]
    for node in range(tree.n_nodes):
        parts = [clade(tree, child) for child in tree.children(node)] + [
            frozenset([cell]) for cell in tree.cells[tree.cell_nodes == node]
        ]
        for taken in itertools.product([False, True], repeat=len(parts)):
            ways.append(
                (frozenset().union(*itertools.compress(parts, taken)), 1 if prior == "paper" else 0.5 ** len(parts))
            )
    weights = Counter()
    for cells, weight in ways:
        weights[tuple(sorted(cells))] += weight * np.prod([ratio[cell] for cell in cells])
    return {cells: weight / weights.total() for cells, weight in weights.items()}


@given(
    trees(max_nodes=6, min_cells=2).filter(lambda tree: tree.n_cells < 9),
    st.sampled_from(["branches", "paper"]),
    st.data(),
)
def test_placement_equals_enumeration(tree, prior, data):
    tree = tree.simplify()
    variant, other, copies = (data.draw(arrays(int, tree.n_cells, elements=st.integers(0, top))) for top in (2, 9, 4))
    other[0] += 1
    states = cn(copies[:, None])
    snvs = reads(variant[:, None], (variant + other)[:, None], tree.cells)
    states.obs_names = list(tree.cells)
    sp.tl.place_snvs(snvs, states, tree=tree, fp=0.02, fn=0.1, prior=prior)
    exact = enumerate_carriers(tree, variant, variant + other, copies.clip(1), prior)
    expected = [sum(chance for cells, chance in exact.items() if cell in cells) for cell in tree.cells]
    np.testing.assert_allclose(sp.get.posterior(snvs, "place_snvs")["s0"], expected, atol=1e-10, rtol=0)
    extended = sp.get.tree(snvs)
    branch = snvs.var["place_snvs_branch"].iloc[0]
    assert clades(tree) <= clades(extended)
    if branch >= 0 and frozenset(extended.cells_under(branch)) in clades(tree) - {frozenset(tree.cells)}:
        assert snvs.var["place_snvs_probability"].iloc[0] >= 0.999 * exact[tuple(sorted(extended.cells_under(branch)))]


@pytest.fixture
def six():
    """Cells c0 to c3 are a polytomy, beside a pair."""
    return cn(np.full((6, 2), 2), "12"), "((c0,c1,c2,c3),(c4,c5));"


def test_branches_statuses_and_lengths_by_eye(six):
    states, tree = six
    alt = np.array([[5, 5, 0, 0, 0, 0], [5, 5, 5, 0, 0, 0], [5] * 6, [0] * 6, [0] * 6, [0, 0, 0, 0, 5, 5]]).T
    total = np.full((6, 6), 10)
    total[3, 1] = total[:, 4] = 0
    snvs = reads(alt, total, states.obs_names, chr=["1", "chr2", "Chr1", "1", "1", "7"])[::-1]
    with pytest.warns(sp.ScphyloWarning) as caught:
        sp.tl.place_snvs(snvs, states, tree=tree, snv_lengths=True)
    assert ["outside all bins ('7:6')" in str(caught[0].message), "no read" in str(caught[1].message)] == [True, True]
    found = sp.get.tree(snvs)
    var = snvs.var
    assert list(var["place_snvs_status"]) == ["placed"] * 3 + ["absent", "no reads", "placed"]
    assert list(var["place_snvs_in_bin"]) == [True] * 5 + [False]
    assert [found.sizes[node] if node >= 0 else 0 for node in var["place_snvs_branch"]] == [2, 4, 6, 0, 0, 2]
    assert (found.lengths.sum(), found.lengths[found.root]) == (4, 0)
    assert sp.get.posterior(snvs, "place_snvs").loc["c3", "s1"] > 0.9
    assert list(sp.get.genotypes(snvs, "place_snvs").loc["c0"]) == [1, 1, 1, 0, -1, 0]


@pytest.mark.parametrize(
    ("alt", "total", "cells", "cause"),
    [
        (3, 2, "c0", "above `total`.*'c0'"),
        (-1, 2, "c0", "never negative"),
        (0.5, 2, "c0", "whole"),
        (1, 2, "x", "share no cell"),
    ],
)
def test_bad_counts(six, alt, total, cells, cause):
    with unchanged(snvs := reads([[alt]], [[total]], [cells])), pytest.raises(sp.InputError, match=cause):
        sp.tl.place_snvs(snvs, six[0], tree=six[1])


def test_thin_reads_on_our_own_tree(fitted, tmp_path):
    snvs = sp.sim.snv_reads(fitted, n_snvs=100, depth=0.3)
    sp.tl.place_snvs(snvs, fitted, n_jobs=1)
    truth = snvs.layers["truth_genotypes"]
    assert roc_auc_score(truth.ravel(), snvs.layers["place_snvs_posterior"].ravel()) > 0.95
    assert sparse.issparse(snvs.layers["alt"])
    assert contents(sp.tl.place_snvs(snvs, fitted, n_jobs=2, copy=True)) == contents(snvs)
    snvs[::2, ::3].copy().write_h5ad(tmp_path / "a.h5ad")
    back = ad.read_h5ad(tmp_path / "a.h5ad")
    assert sp.get.posterior(back, "place_snvs").equals(sp.get.posterior(snvs, "place_snvs").iloc[::2, ::3])
    drawn = [ax.images[0].get_array() for ax in sp.pl.snvs(back, show=False).axes[0].child_axes if ax.images]
    assert (drawn[0] >= 2).sum() == (back[:, back.var["place_snvs_branch"] >= 0].layers["alt"] > 0).sum()


def test_calling_and_filtering():
    snvs = reads([[0, 1, 2, 10, 1], [0, 1, 5, 10, 0]], [[9, 9, 30, 10, 4], [9, 9, 10, 10, 0]], "ab")
    expected = [[0, 0, 0, 2, -1], [0, 0, 1, 2, -1]]
    assert sp.get.genotypes(snvs).to_numpy().tolist() == expected
    assert list(sp.pp.filter_variants(snvs, copy=True).var_names) == ["s1", "s2", "s3"]
    sp.pp.call_genotypes(snvs)
    assert snvs.layers["calls"].tolist() == expected
    sp.pp.filter_variants(snvs, min_cells=1, max_missing=0.5, max_frequency=0.9)
    assert list(snvs.var_names) == ["s2"]
    assert sp.get.removed(snvs, "filter_variants").loc[["s3", "s4"], "reason"].tolist() == [
        "in nearly all cells",
        "few mutated cells, mostly missing",
    ]


def test_a_large_polytomy_swallows_snvs_only_under_the_papers_prior():
    states = cn(np.full((120, 1), 2))
    tree = sp.Tree([-1, 0, 0], states.obs_names, [1] * 20 + [2] * 100)
    alt = (np.arange(120) < 6)[:, None].astype(int)
    total = alt + (np.arange(120) >= 110)[:, None]
    snvs = reads(alt, total, states.obs_names)
    outside = {}
    for prior in ("branches", "paper"):
        outside[prior] = sp.tl.place_snvs(snvs, states, tree=tree, prior=prior, copy=True).layers[
            "place_snvs_posterior"
        ]
    assert outside["branches"][10, 0] > 0.9 > 0.1 > outside["branches"][50, 0]
    assert outside["paper"][10, 0] < 0.1 < 0.4 < outside["paper"][50, 0]


@pytest.fixture
def two_snvs(six):
    return reads(np.array([[1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 2, 1]]).T, np.full((6, 2), 3), six[0].obs_names)


def test_the_preset_paper_is_the_papers_prior(six, two_snvs):
    states, tree = six

    def result_id(**options):
        return sp.tl.place_snvs(two_snvs, states, tree=tree, copy=True, **options).uns["place_snvs"]["id"]

    assert result_id(preset="paper") == result_id(prior="paper") == result_id(preset="paper", prior="paper")
    assert result_id(preset="paper") != result_id() == result_id(prior="learnt")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"preset": "paper", "prior": "learnt"}, "not `prior='learnt'`"),
        ({"preset": "paper", "refine": True}, "`refine` needs.*`preset='paper'`"),
        ({"prior": "branches", "refine": True}, "`refine` needs.*`prior='branches'`"),
        ({"preset": "original"}, "`preset` must be"),
    ],
)
def test_options_that_contradict_each_other(six, two_snvs, options, cause):
    with unchanged(two_snvs), pytest.raises(sp.InputError, match=cause):
        sp.tl.place_snvs(two_snvs, six[0], tree=six[1], **options)


def test_the_states_are_read_in_one_pass(six, two_snvs, monkeypatch):
    states, tree = six
    passes = []
    read_all = sp.plugin.States.map

    def counting(source, *arguments):
        passes.append(source.adata is states)
        return read_all(source, *arguments)

    monkeypatch.setattr(sp.plugin.States, "map", counting)
    sp.tl.place_snvs(two_snvs, states, tree=tree)
    assert sum(passes) == 1
