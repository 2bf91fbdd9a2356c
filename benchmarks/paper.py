"""The sitka paper's experiments S10, S72 and S130 (its section 9.5), with fewer replicates of the last two."""

import itertools
import warnings

import numpy as np
import pandas as pd
from anndata import AnnData

import scphylo as sp
from common import show
from scphylo_core.tree.reshape import keep_nodes

BASELINES = ["bme", "ome", "nj", "upgma", "wpgma", "hdbscan"]


def distance_from_best(adata, **options) -> dict[str, float]:
    """RF from the best possible tree, which has only the true branches that carry a marker."""
    truth = sp.get.tree(adata, "truth")
    has_marker = np.isin(np.arange(truth.n_nodes), truth.events.query("kind == 'marker'")["node"])
    best = keep_nodes(truth, np.flatnonzero(has_marker | (truth.parent < 0)))
    found = sp.get.tree(sp.tl.sitka(adata, preset="paper", copy=True, **options))
    star = sp.Tree([-1], truth.cells, np.zeros(truth.n_cells))
    differing, *sizes = (
        sp.metrics.compare_trees(*pair, n_quartets=1)["splits_differing"]
        for pair in ((found, best), (found, star), (best, star))
    )
    # The paper does not give its scale. Trees of 100 markers have few splits, so theirs is the telling one.
    return {"over both trees' splits": differing / sum(sizes), "over 2(n - 3)": differing / (2 * (truth.n_cells - 3))}


def spread(values) -> str:
    return f"{np.mean(values):.2f} +- {np.std(values, ddof=1):.2f}"


def s10() -> None:
    sets = [sp.sim.markers(500, n_markers=100, rng=seed) for seed in range(10)]
    table = {}
    for errors, estimator in itertools.product(("global", "marker"), ("greedy", "trace")):
        runs = pd.DataFrame([distance_from_best(adata, errors=errors, estimator=estimator) for adata in sets])
        table[f"{errors}, {estimator}"] = runs.apply(spread).to_dict()
    show("S10: RF from the best possible tree", table)


def s130() -> None:
    table: dict[str, dict[str, float]] = {"loss": {}, "infinite sites": {}, "both": {}}
    for (label, row), rate in itertools.product(table.items(), (0, 0.1, 0.2, 0.3, 0.4)):
        options = {"loss": rate * (label != "infinite sites"), "infinite_sites": rate * (label != "loss")}
        sets = (sp.sim.markers(500, n_markers=100, rng=seed, **options) for seed in range(5))
        row[str(rate)] = np.mean([distance_from_best(adata)["over both trees' splits"] for adata in sets])
    for row in table.values():
        row["slope"] = np.polyfit([float(rate) for rate in row], list(row.values()), 1)[0]
    show("S130: RF over both trees' splits, by rate of violation (5 replicates)", table)


def s72_tumour(n_cells: int, n_markers: int, random: np.random.Generator):
    """As in the paper, the rate of events is set so that about `n_markers` pass the filter."""
    alpha, beta = random.uniform(-1, 10, 2)
    tree = sp.sim.beta_splitting_tree(n_cells, alpha=alpha, beta=beta, rng=random)
    noise = {"fp": (0.001, 0.01), "fn": (0.01, 0.03), "doubled_calls": (0.03, 0.07), "jitter": (0.3, 0.7)}
    options = {name: random.uniform(*bounds) for name, bounds in noise.items()} | {
        "n_bins": 6000,
        "whole_chromosome": 0.02,
    }
    rate = 1.2 * n_markers / (2 * np.count_nonzero(tree.sizes >= 0.05 * n_cells))
    return sp.sim.copy_number(tree, events_per_branch=rate, trunk_events=8 * rate, rng=random, **options)


def s72() -> None:
    random = np.random.default_rng(0)
    rows = []
    for n_cells, n_markers in itertools.product((500, 1000), (400, 600, 800)):
        adata = s72_tumour(n_cells, n_markers, random)
        trees = {f"sitka, {preset}": sp.tl.sitka(adata, preset=preset, copy=True) for preset in ("paper", "clone")}
        trees |= {method: sp.tl.distance_tree(adata, method=method, copy=True) for method in BASELINES}
        trees = {label: sp.get.tree(fitted) for label, fitted in trees.items()}
        trees["random"] = sp.sim.coalescent_tree(n_cells, rng=random)
        row = pd.Series(
            {
                label: sp.metrics.compare_trees(tree, sp.get.tree(adata), n_quartets=1)["robinson_foulds"]
                for label, tree in trees.items()
            }
        )
        rows.append(row / row.max())
    show("S72: RF over the worst method's (6 data sets)", {"RF": pd.DataFrame(rows).apply(spread).to_dict()})


def s72_without_rare_events() -> None:
    """Whether the baselines lead only because they see the rare events that the paper's filter drops."""
    random = np.random.default_rng(0)
    rows = []
    for n_cells, n_markers in itertools.product((500, 1000), (400, 600, 800)):
        adata = s72_tumour(n_cells, n_markers, random)
        sp.pp.markers(adata, preset="paper")
        inputs = {"states": adata, "filtered markers": AnnData(adata.obsm["markers"], obs=adata.obs[[]])}
        rows.append(
            {
                f"{method}, on {name}": sp.metrics.compare_trees(
                    sp.tl.distance_tree(given, method=method, copy=True), sp.get.tree(adata), n_quartets=1
                )["robinson_foulds"]
                for (name, given), method in itertools.product(inputs.items(), ("bme", "nj"))
            }
        )
    show("S72: RF of the baselines (6 data sets)", {"RF": pd.DataFrame(rows).apply(spread).to_dict()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    s10()
    s130()
    s72()
    s72_without_rare_events()
