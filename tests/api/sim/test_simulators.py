import numpy as np
import pytest

import scphylo as sp
from support.data import contents


@pytest.mark.parametrize("simulate", [sp.sim.copy_number, sp.sim.markers, sp.datasets.tumour])
def test_seeds_fix_the_data(simulate):
    assert contents(simulate(30, rng=1)) == contents(simulate(30, rng=1)) != contents(simulate(30, rng=2))


def test_coalescent_trees_are_ultrametric_with_the_known_height_and_shape():
    trees = [sp.sim.coalescent_tree(4, rng=seed) for seed in range(1200)]
    depths = np.array([tree.path_sums(tree.lengths)[tree.cell_nodes] for tree in trees])
    assert np.ptp(depths, axis=1).max() < 1e-9
    assert depths.mean() == pytest.approx(2 * (1 - 1 / 4), rel=0.06)
    assert np.mean([3 not in tree.sizes for tree in trees]) == pytest.approx(1 / 3, abs=0.04)


def test_beta_sets_the_balance():
    shapes = [(50, 50), (0, 0), (-0.9, 10)]
    sackin = [sp.tl.tree_balance(sp.sim.beta_splitting_tree(300, alpha=a, beta=b)).iloc[0, 0] for a, b in shapes]
    assert sackin == sorted(sackin)


def test_the_stored_events_replay_to_the_states():
    adata = sp.sim.copy_number(25, n_bins=120, haplotypes=True, genome_doubling=0.02, whole_chromosome=0.3)
    tree = sp.get.tree(adata)
    var = adata.var
    assert set(tree.events["kind"]) == {"gain", "loss", "doubling"}
    for row, node in enumerate(tree.cell_nodes):
        alleles = {"A": np.ones(120, int), "B": np.ones(120, int)}
        for event in tree.events[tree.is_under(node, tree.events["node"].to_numpy())].itertuples():
            if event.kind == "doubling":
                alleles = {name: np.minimum(2 * states, 30) for name, states in alleles.items()}
            else:
                inside = (var["chr"] == event.chr) & (var["start"] >= event.start) & (var["end"] <= event.end)
                alleles[event.allele] += event.change * (inside.to_numpy() & (alleles[event.allele] > 0))
        assert all((adata.layers[name][row] == states).all() for name, states in alleles.items())
    np.testing.assert_array_equal(adata.X, adata.layers["truth_profile"])


def test_each_noise_has_its_rate_and_direction():
    def noise(**options):
        adata = sp.sim.copy_number(200, n_bins=4000, event_length=80e6, events_per_branch=0.3, **options)
        return adata, adata.X.astype(int), adata.layers["truth_profile"].astype(int)

    _, called, true = noise(fp=0.02)
    assert ((called - true).min(), (called - true).mean()) == (0, pytest.approx(0.02, rel=0.05))
    _, called, true = noise(fn=0.03)
    assert ((called - true).max(), called.sum() / true.sum()) == (0, pytest.approx(0.97, abs=0.001))
    adata, called, true = noise(doubled_calls=0.2)
    np.testing.assert_array_equal(called, true * (1 + adata.obs[["truth_doubled"]].to_numpy()))
    adata, called, true = noise(jitter=0.4)
    inner = np.diff(adata.var["chr"].cat.codes) == 0
    assert (called != true).sum() / (np.diff(true)[:, inner] != 0).sum() == pytest.approx(2 * 0.4, rel=0.1)


def test_markers_follow_their_events_and_error_rates():
    adata = sp.sim.markers(300, n_markers=400, loss=0.3, infinite_sites=0.2, fp=0.01, fn=0.1, missing=0.05)
    tree = sp.get.tree(adata)
    true = adata.layers["truth_profile"]
    under = {kind: np.zeros(adata.shape, bool) for kind in ("marker", "loss", "recurrence")}
    for event in tree.events.itertuples():
        under[event.kind][:, adata.var_names.get_loc(event.name)] = adata.obs_names.isin(tree.cells_under(event.node))
    np.testing.assert_array_equal(true, under["marker"] & ~under["loss"] | under["recurrence"])
    assert not (under["loss"] & ~under["marker"]).any()
    assert (tree.events["kind"].value_counts() / 400).to_dict() == pytest.approx(
        {"marker": 1, "loss": 0.3, "recurrence": 0.2}, abs=0.06
    )
    seen = adata.X >= 0
    assert [adata.X[seen & (true == x)].mean() for x in (0, 1)] + [seen.mean()] == pytest.approx(
        [0.01, 0.9, 0.95], abs=0.008
    )


def test_the_noise_of_real_calls():
    star = sp.Tree([-1], [f"c{i}" for i in range(300)], [0] * 300)
    flat = sp.sim.copy_number(star, trunk_events=0, false_segments=6)
    assert (flat.X != 2).sum(axis=1).mean() == pytest.approx(6 * 6.5, rel=0.1)
    moved = sp.sim.copy_number(star, n_bins=20_000, trunk_events=10, whole_chromosome=0, stray_ends=2)
    truth = moved.layers["truth_profile"]
    n_points = np.count_nonzero(np.diff(truth[0]))
    assert np.abs(moved.X - truth).sum(axis=1).mean() / n_points == pytest.approx(2 * np.sqrt(2 / np.pi), rel=0.25)
    mixed = sp.sim.copy_number(star, trunk_events=0, false_segments=6, noise_spread=0.7, n_libraries=6)
    by_library = mixed.obs.assign(wrong=(mixed.X != 2).sum(axis=1)).groupby("library", observed=True)["wrong"].mean()
    assert by_library.max() > 2 * by_library.min()
