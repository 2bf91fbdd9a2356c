from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from scphylo_core.mcmc.chains import ChainRunner
from support.data import cn, contents, real_tumour, unchanged
from support.trees import clades


def clade_of(tree, cells):
    """The smallest clade that holds `cells`."""
    return min((set(c) for v in range(tree.n_nodes) if set(cells) <= set(c := tree.cells_under(v))), key=len)


@pytest.mark.parametrize("seed", range(3))
def test_normal_cells_sit_at_the_root_and_doubled_ones_with_their_clone(seed):
    adata = sp.datasets.tumour(300, normal_cells=0.01, doubled_calls=0.25, n_bins=1000, rng=seed)
    sp.tl.sitka(adata)
    tree = sp.get.tree(adata)
    obs = adata.obs
    cancer = obs.index[obs["true_clone"] != "normal"]
    assert clade_of(tree, cancer) == set(cancer)
    assert ((obs["sitka_scale"] == 2) == obs["truth_doubled"])[cancer].all()
    subset = adata[cancer].copy()
    sp.tl.clones(subset, n_clones=5)
    assert adjusted_rand_score(subset.obs["true_clone"], subset.obs["clone"]) > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_the_root_is_not_drawn_to_the_commonest_clone(seed):
    # No normal cells, and the latest clone of a chain holds 70% of the sample.
    sizes = {1: 20, 2: 20, 3: 20, 4: 140}
    cells = [f"c{i}" for i in range(200)]
    truth = sp.Tree([-1, 0, 1, 2, 3], cells, np.repeat(list(sizes), list(sizes.values())))
    adata = sp.sim.copy_number(truth, n_bins=1000, events_per_branch=8, jitter=0.2, rng=seed)
    sp.tl.sitka(adata)
    tree = sp.get.tree(adata)
    assert all(clade_of(tree, cells[first:]) == set(cells[first:]) for first in (20, 40, 60))


def test_events_explain_the_posterior(fitted):
    tree = sp.get.tree(fitted)
    posterior = sp.get.posterior(fitted, "sitka")
    implied = pd.DataFrame(0, posterior.index, posterior.columns)
    for event in tree.events.itertuples():
        implied.loc[tree.cells_under(event.node), event.name] += -1 if event.kind == "reversal" else 1
    assert (implied == (posterior > 0.5)).to_numpy().mean() > 0.99
    assert (sp.get.markers(fitted) == implied).to_numpy().mean() > 0.97
    assert tree.events["support"].between(0, 1).all()
    assert (tree.sizes[1:] > 0).all()


def test_exact_supports_are_the_shares_of_the_retained_trees(fitted):
    tree = sp.get.tree(fitted)
    samples = [clades(sample.simplify()) for sample in sp.get.tree_samples(fitted)]
    inner = np.flatnonzero((tree.sizes > 1) & (tree.sizes < tree.n_cells))
    shares = [np.mean([frozenset(tree.cells_under(node)) in sample for sample in samples]) for node in inner]
    np.testing.assert_allclose(sp.get.supports(fitted)["exact"][inner], shares)


def test_the_papers_preset(tumour):
    sp.tl.sitka(tumour, preset="paper")
    table = sp.get.marker_table(tumour)
    assert set(table["kind"]) == set(sp.get.events(tumour)["kind"]) == {"change"}
    assert table["fp_rate"].nunique() == 1
    assert table["fp_rate"].max() < 0.1
    assert (table["weight"] == 1).all()


def test_haplotypes_reveal_a_mirrored_event():
    a, b = np.ones((2, 40, 30), int)
    a[:20, 5:15] = b[20:, 5:15] = 2
    adata = cn(a + b, A=a, B=b)
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    assert {frozenset(adata.obs_names[:20]), frozenset(adata.obs_names[20:])} <= clades(sp.get.tree(adata))
    assert sorted(sp.get.events(adata, "clone")["name"]) == [
        "1:5000001-15000000:A+1",
        "1:5000001-15000000:B+1",
    ]


def test_missing_states_do_not_sort_cells():
    adata = sp.datasets.tumour(200, n_clones=4, n_bins=1000, normal_cells=0)
    adata.X[np.random.default_rng(0).random(adata.shape) < 0.2] = -1
    adata.X[::2, :150] = -1
    sp.tl.sitka(adata)
    sp.tl.clones(adata, n_clones=4)
    assert adjusted_rand_score(adata.obs["true_clone"], adata.obs["clone"]) > 0.95


def test_the_seed_alone_fixes_the_result(tumour):
    serial = contents(sp.tl.sitka(tumour, n_jobs=1, copy=True))
    assert contents(sp.tl.sitka(tumour, n_jobs=3, copy=True)) == serial
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert contents(sp.tl.sitka(tumour, executor=executor, copy=True)) == serial
    assert contents(sp.tl.sitka(tumour, rng=1, copy=True))["obsm"] != serial["obsm"]


@pytest.mark.parametrize(
    "form", ["shuffled", "float", "sparse", "backed", "backed view", "view", "names only", "layer"]
)
def test_hand_built_inputs_give_the_same_tree(tumour, form, tmp_path):
    plain = ad.AnnData(tumour.X, obs=tumour.obs[[]], var=tumour.var)
    adata = plain.copy()
    if form == "shuffled":
        adata = adata[:, np.random.default_rng(0).permutation(adata.n_vars)].copy()
        adata.var = adata.var.assign(chr="Chr_" + adata.var["chr"].astype(str)).rename(columns={"chr": "Chromosome"})
    elif form in ("float", "sparse"):
        adata.X = (np.array if form == "float" else sparse.csc_matrix)(adata.X.astype(float))
    elif form.startswith("backed"):
        adata.write_h5ad(tmp_path / "a.h5ad")
        adata = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    elif form == "names only":
        adata.var = adata.var[[]]
    elif form == "layer":
        adata.layers["state"] = adata.X
        adata.X = adata.X * 400.0
    adata = adata[np.arange(adata.n_obs)] if form.endswith("view") else adata
    sp.tl.sitka(adata)
    assert sp.get.tree(adata).to_newick() == sp.get.tree(sp.tl.sitka(plain, copy=True)).to_newick()


def test_users_own_markers(tumour):
    own = pd.DataFrame({"x": np.arange(80) < 30, "y": np.arange(80) < 30, "z": np.arange(80) >= 60}, tumour.obs_names)
    direct = sp.tl.sitka(tumour, markers=own[::-1], copy=True)
    sp.pp.markers(tumour, matrix=own)
    sp.tl.sitka(tumour)
    assert clades(sp.get.tree(tumour)) == clades(sp.get.tree(direct))
    assert frozenset(tumour.obs_names[:30]) in clades(sp.get.tree(tumour))
    tumour.obsm["markers"] = own.to_numpy()[:, 2:]
    sp.tl.sitka(tumour)
    assert list(sp.get.posterior(tumour, "sitka")) == ["marker_0"]


def test_stored_markers_serve_only_their_own_preset(tumour):
    sp.pp.markers(tumour, min_fraction=0.3)
    assert sp.get.marker_table(sp.tl.sitka(tumour, copy=True), "sitka")["frequency"].min() >= 0.3
    assert set(sp.get.marker_table(sp.tl.sitka(tumour, preset="paper", copy=True), "sitka")["kind"]) == {"change"}


def split_rhat(trace):
    """The rank-normalised split R-hat of Vehtari et al. (2021), for chains by an even number of scans."""

    def of_ranks(halves):
        ranks = stats.rankdata(halves).reshape(halves.shape)
        scores = stats.norm.ppf((ranks - 3 / 8) / (ranks.size + 1 / 4))
        n_scans = scores.shape[1]
        within = scores.var(axis=1, ddof=1).mean()
        between = scores.mean(axis=1).var(ddof=1)
        return np.sqrt((n_scans - 1) / n_scans + between / within)

    halves = np.vstack(np.hsplit(trace, 2))
    return max(of_ranks(halves), of_ranks(np.abs(halves - np.median(halves))))


def test_chains_mix_on_an_easy_case_but_not_without_burn_in_on_a_hard_one(tumour):
    two_clones = np.repeat(np.eye(2, dtype=int), 40, axis=0).repeat(5, axis=1)
    sp.tl.sitka(tumour, preset="paper", markers=two_clones, n_draws=200, thin=5)
    easy = sp.get.diagnostics(tumour)
    assert (easy["rhat"] < 1.02).all()
    assert (easy["ess"] > 400).all()
    assert (easy["reading"] == "chains mixed well").all()

    sp.tl.sitka(tumour, burn_in=0, n_draws=10)
    hard = sp.get.diagnostics(tumour).loc["log_likelihood"]
    assert hard["rhat"] > 1.2
    assert hard["ess"] < 20


def test_diagnostics(fitted):
    table = sp.get.diagnostics(fitted)
    assert list(table.index) == ["log_likelihood", "fp_rate", "fn_rate"]
    for name, trace in fitted.uns["sitka"]["traces"].items():
        assert trace.shape == (4, 10)
        assert table.loc[name, "rhat"] == pytest.approx(split_rhat(trace))
    assert (table["agreement"] > 0.9).all()
    assert (table["reading"].str.contains("R-hat is high") == (table["rhat"] > 1.1)).all()
    sp.tl.sitka(fitted, n_chains=1, burn_in=3, n_draws=10)
    assert fitted.uns["sitka"]["extra"]["burn_in"] == 3
    assert sp.get.diagnostics(fitted)[["rhat", "agreement"]].isna().all(axis=None)


def test_a_warning_when_two_trees_fit_equally_well():
    # Four crossing ways to halve the cells, each backed by eight markers.
    crossing = np.repeat((np.arange(160)[:, None] >> np.arange(4)) & 1, 8, axis=1)
    with pytest.warns(sp.ConvergenceWarning, match="n_chains"):
        sp.tl.sitka(cn(np.full((160, 2), 2)), markers=crossing, n_chains=8)


def test_no_warning_for_a_tumour_without_structure():
    adata = sp.datasets.tumour(300, n_clones=1, normal_cells=0, n_bins=600)
    sp.tl.sitka(adata)
    assert sp.get.diagnostics(adata)["agreement"].min() > 0.8


@pytest.mark.parametrize("preset", ["clone", "cell", "paper"])
@pytest.mark.parametrize("profile", [[2, 2, 2, 2], [2, 2, 3, 3]])
def test_identical_cells_give_no_supported_split(preset, profile):
    adata = cn([profile] * 30)
    with pytest.warns(sp.ScphyloWarning, match="No marker varies"):
        sp.tl.sitka(adata, preset=preset)
    sp.tl.clones(adata)
    tree = sp.get.tree(adata)
    assert not (tree.supports[(tree.sizes > 1) & (tree.sizes < 29)] > 0.5).any()
    assert set(adata.obs["clone"]) == {"A" if 3 in profile else "normal"}


def _counts(adata):
    adata.layers["calls"] = adata.X
    adata.X = np.random.default_rng(0).poisson(40.0 * adata.X)
    return adata


@pytest.mark.filterwarnings("ignore:Observation names are not unique")
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda a: a[:1].copy(), "at least two cells"),
        (lambda a: a[:0].copy(), "no cells"),
        (lambda a: a[[0, 1, 1]].copy(), "duplicated: 'cell01'.*obs_names_make_unique"),
        (_counts, "read counts.*'calls'"),
        (lambda a: ad.AnnData(a.X), "no coordinates"),
        (lambda a: cn([[2, -0.3], [2, 2]]), "-0.3 for cell 'c0' in bin 'bin1'"),
        (lambda a: cn(np.full((3, 3), np.nan)), "all missing"),
    ],
)
def test_bad_input(tumour, spoil, cause):
    adata = spoil(tumour)
    with unchanged(adata), pytest.raises(sp.InputError, match=cause):
        sp.tl.sitka(adata)


@pytest.mark.parametrize(
    "bad",
    [
        {"preset": "x"},
        {"errors": "x"},
        {"n_chains": 0},
        {"fp_bound": 2},
        {"rng": -1},
        {"layer": "x"},
        {"markers": "x"},
        {"key_added": "a/b"},
        {"markers": np.full((80, 2), 3)},
    ],
)
def test_bad_arguments(tumour, bad):
    with unchanged(tumour), pytest.raises(sp.InputError, match=f"(?i){next(iter(bad))}"):
        sp.tl.sitka(tumour, **bad)


def test_an_interrupted_run_changes_nothing(fitted, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(ChainRunner, "advance_to", interrupt)
    with unchanged(fitted), pytest.raises(KeyboardInterrupt):
        sp.tl.sitka(fitted, rng=1)


@pytest.mark.slow
def test_chromosome_7_gain_of_sa919_is_one_block():
    adata = sp.io.read_cn(real_tumour("SA919"))
    sp.tl.sitka(adata)
    sp.tl.clones(adata, n_clones=3)
    figure = sp.pl.heatmap(adata, color="clone", show=False)
    image = max((ax.images[0].get_array() for ax in figure.axes[0].child_axes if ax.images), key=np.size)
    gained = np.ma.median(image[:, (adata.var["chr"] == "7").to_numpy()], axis=1) > 2
    rows = np.flatnonzero(gained)
    assert len(rows) > len(gained) / 2
    # A few cells of the latest clone, which also gained 5p, have lost the extra 7 again. They belong with their clone.
    is_latest = np.ma.median(image[:, np.flatnonzero(adata.var["chr"] == "5")[:40]], axis=1) > 3
    assert (gained | is_latest)[rows[len(rows) // 100] : rows[-len(rows) // 100]].mean() > 0.995
