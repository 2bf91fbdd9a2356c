"""The back end as users call it: its options, and what it says about its searches."""

import lzma

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from released.readings import FOLDER
from scphylo_panel import multistart
from scphylo_panel.search import Search
from support.data import unchanged


@pytest.fixture(scope="module")
def _snvs():
    snvs = sp.datasets.panel(150, n_sites=10, n_clones=3)
    sp.tl.panel_tree(snvs)
    return snvs


@pytest.fixture
def snvs(_snvs):
    return _snvs.copy()


@pytest.fixture(scope="module")
def unsettled():
    """Too few calls to settle the clones, so that the searches end apart."""
    random = np.random.default_rng(5)
    snvs = sp.sim.clonal_snvs(30, n_sites=16, n_clones=5)
    calls = np.where(random.random(snvs.shape) < 0.5, -1, snvs.X)
    snvs = ad.AnnData(calls, obs=snvs.obs[[]])
    with pytest.warns(sp.ConvergenceWarning, match="searches disagree"):
        sp.tl.panel_tree(snvs)
    return snvs


def released(name, tmp_path):
    path = tmp_path / f"{name}.h5ad"
    path.write_bytes(lzma.decompress((FOLDER / f"{name}.h5ad.xz").read_bytes()))
    return ad.read_h5ad(path)


def test_clones_their_probabilities_and_their_profiles(snvs):
    singlets = snvs.obs[~snvs.obs["truth_doublet"]]
    assert adjusted_rand_score(singlets["truth_clone"], singlets["panel_tree_clone"]) > 0.8
    is_sure = singlets["panel_tree_clone_probability"] > 0.99
    assert is_sure.mean() > 0.3
    assert adjusted_rand_score(singlets["truth_clone"][is_sure], singlets["panel_tree_clone"][is_sure]) > 0.95

    is_single = snvs.obs["panel_tree_doublet"] <= 0.5
    profiles = sp.get.clone_profiles(snvs, "panel_tree").loc[snvs.obs["panel_tree_clone"][is_single]]
    np.testing.assert_array_equal(profiles, snvs.layers["panel_tree_genotypes"][is_single])


def test_a_search_reports_scores_and_no_chains(snvs):
    assert not snvs.uns["panel_tree"]["traces"]
    assert "burn_in" not in snvs.uns["panel_tree"]["extra"]
    table = sp.get.diagnostics(snvs)
    pd.testing.assert_frame_equal(table, sp.get.diagnostics(snvs, "panel_tree"))
    assert list(table.index) == ["search 1", "search 2", "search 3", "search 4"]
    assert " ".join(table) == "score behind_best n_rounds merged_into agreement_with_best agreement reading"
    assert table["reading"].str.startswith("the best searches agree").all()
    assert not table["reading"].str.contains("chain|mix").any()


def test_a_merged_search_says_so_and_has_the_score_of_the_other(snvs):
    table = sp.get.diagnostics(snvs)
    merged = table[table["merged_into"] != ""]
    assert 0 < len(merged) < len(table)
    np.testing.assert_array_equal(merged["score"], table.loc[merged["merged_into"], "score"])
    assert list(table.index[table["reading"].str.contains("merged")]) == list(merged.index)


def test_merges_are_followed_to_the_search_that_finished():
    searches = [Search(np.arange(2), merged_into=other, n_rounds=own) for own, other in enumerate([2, None, 1, None])]
    assert [search.n_rounds for search in multistart.follow_merges(searches)] == [1, 1, 1, 3]


def test_searches_that_end_apart_are_reported(unsettled):
    table = sp.get.diagnostics(unsettled)
    np.testing.assert_allclose(table["behind_best"], table["score"].max() - table["score"])
    assert table["agreement_with_best"].min() <= table["agreement"].iloc[0] < 0.8
    assert table["reading"].str.startswith("the best searches disagree").all()
    assert table["reading"].str.contains("below the best, with other clones").any()


@pytest.mark.parametrize(
    ("behind_best", "expected"),
    [([9, 0, 1, 20], 0.9), ([2, 0, 1, 20], 0.85), ([9, 0, 30, 20], 0.8)],
    ids=["one rival", "two rivals", "only the second best"],
)
def test_a_search_that_got_stuck_does_not_count_against_the_best(behind_best, expected):
    table = pd.DataFrame({"behind_best": behind_best, "agreement_with_best": [0.8, 1, 0.9, 0.1]})
    assert multistart.check_agreement(table) == pytest.approx(expected)


def test_one_search_cannot_be_judged(snvs):
    sp.tl.panel_tree(snvs, n_chains=1)
    [(_, row)] = sp.get.diagnostics(snvs).iterrows()
    assert np.isnan(row["agreement"])
    assert row["reading"] == "cannot be judged from one search"


def test_the_clone_tree_marks_the_doubtful_events():
    # The two cells that have the second mutation may be false positives.
    calls = np.repeat([[0, 0], [1, 0], [1, 1]], [10, 10, 2], axis=0)
    snvs = ad.AnnData(calls, obs=pd.DataFrame(index=[f"c{i}" for i in range(22)]))
    sp.tl.panel_tree(snvs, fp=0.002, errors="fixed", doublets=False)
    texts = [text.get_text() for text in sp.pl.clone_tree(snvs, show=False).axes[0].texts]
    assert "\n".join(texts).count("? 0.") == (sp.get.events(snvs)["support"] < 0.9).sum() > 0


def test_the_picture_of_the_searches_shows_their_scores(unsettled, snvs):
    [panel] = sp.pl.traces(unsettled, show=False).axes
    np.testing.assert_allclose(panel.collections[0].get_offsets()[:, 0], -sp.get.diagnostics(unsettled)["behind_best"])

    [panel] = sp.pl.traces(snvs, show=False).axes
    says_merged = ["merged" in label.get_text() for label in panel.get_yticklabels()]
    assert says_merged == list(sp.get.diagnostics(snvs)["merged_into"] != "")


def test_the_draws_that_an_older_release_stored_as_traces_are_not_taken_for_chains(tmp_path):
    snvs = released("0bbe57a_panel", tmp_path)
    assert snvs.uns["siclonefit"]["traces"]
    table = sp.get.diagnostics(snvs)
    assert list(table) == ["agreement", "reading"]
    assert table["reading"].item().startswith("the best searches agree")

    [panel] = sp.pl.traces(snvs, show=False).axes
    assert not panel.lines
    assert panel.texts[0].get_text() == table["reading"].item()
    # The release before it had only the published model, whose chains are real.
    assert "rhat" in sp.get.diagnostics(released("version1_variants", tmp_path), "siclonefit")


def test_a_doublet_rate_without_doublets_gets_a_warning(snvs):
    with pytest.warns(sp.ScphyloWarning, match="`doublet_rate` has no effect"):
        sp.tl.panel_tree(snvs, doublets=False, doublet_rate=0.2)
    assert not snvs.obs["panel_tree_doublet"].any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"data": "counts"}, "`data`"),
        ({"samples": "time"}, "no column 'time'"),
        ({"errors": None}, "`errors`"),
        ({"fp": 0}, "`fp`"),
        ({"n_chains": 0}, "`n_chains`"),
    ],
)
def test_bad_options(snvs, options, cause):
    with unchanged(snvs), pytest.raises(sp.InputError, match=cause):
        sp.tl.panel_tree(snvs, **options)


def test_no_sites(snvs):
    with pytest.raises(sp.InputError, match="not the shape"):
        sp.tl.panel_tree(snvs[:, :0].copy())
