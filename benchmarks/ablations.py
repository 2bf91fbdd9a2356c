"""What each rule of the default tree and its clones is worth: it is switched off alone, and all is measured again.

The rules of the panel model follow, from `panel_ablations.py`. Give the names of some rules to measure only those.
"""

import sys
import warnings
from contextlib import AbstractContextManager, nullcontext
from unittest.mock import patch

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.ndimage import label

import other_labs
import panel_ablations
import score_clones
import score_history
import score_tree
import scphylo as sp
from common import cpu_seconds, data, other_tumours, show, simulation, tumour_path

SEEDS = range(3)
REFINEMENT = "scphylo_methods.refinement"
# For each rule, the module that calls its function, and a function that does nothing in its place.
RULES = {
    "sampling_weights": ("scphylo_sitka.presets", lambda sites, n_cells: sites.weight),
    "placing_weights": (f"{REFINEMENT}.search", lambda sites: np.ones(len(sites.weight))),
    "could_be_jitter": (f"{REFINEMENT}.evidence", lambda changes, *_: np.zeros(len(changes.node), bool)),
    "with_usual_errors": (f"{REFINEMENT}.evidence", lambda beside, *_: beside._replace(n_known=beside.n_known + 1)),
    "without_parallel_clades": (f"{REFINEMENT}.evidence", lambda beside, *_: beside),
    "is_long_change": (f"{REFINEMENT}.evidence", lambda changes, sites: np.zeros(len(changes.marker), bool)),
    "leaves_out_only_strays": (f"{REFINEMENT}.search", lambda parent, *_: np.zeros(len(parent), bool)),
    "collapsed_together": (f"{REFINEMENT}.search", lambda parent, fails, gains: fails),
    "split_by_marker": (f"{REFINEMENT}.search", lambda tree, *_: tree),
    "split_by_chromosome": (f"{REFINEMENT}.search", lambda tree, *_: tree),
    "regraft": (f"{REFINEMENT}.search", lambda parent, *_: parent),
    "smallest_group": ("scphylo_methods.history.tracing", lambda n_cells: 1),
    "outnumbers_each_child": ("scphylo_methods.history.tracing", lambda tree, pools: np.zeros(len(pools), bool)),
    "follow_majorities": ("scphylo_methods.history.ancestors", lambda *_: None),
    "doubled_subgroups": ("scphylo_methods.copy_number.ploidy", lambda *_: []),
    "could_found_clone": ("scphylo_methods.clones.labels", lambda tree, *_: np.ones(tree.n_nodes, bool)),
    "beats_noise": ("scphylo_methods.clones.cutting", lambda *_: True),
    "leftover_clades": ("scphylo_methods.clones.labels", lambda *_: []),
    "shares_no_profile": ("scphylo_methods.clones.labels", lambda features, clone, rules: np.zeros(len(clone), bool)),
    "repeats_unsteady_bins": ("scphylo_methods.history.tracing", lambda events, _: np.zeros(len(events), bool)),
    "fits_no_clone": ("scphylo_methods.clones.labels", lambda features, clone: np.zeros(len(clone), bool)),
}


def without(rule: str) -> AbstractContextManager:
    """A context in which the rule does nothing."""
    module, replacement = RULES[rule]
    return patch(f"{module}.{rule}", replacement)


def fitted(adata: AnnData, seed: int = 0) -> AnnData:
    return sp.tl.clones(sp.tl.sitka(adata, rng=seed, copy=True), tree="sitka", copy=True)


def held_out(adata: AnnData) -> float:
    """The share of the variance on unseen chromosomes that ten clades explain, as in `held_out.py`."""
    is_seen = score_clones.odd_chromosomes(adata.var["chr"].astype(str).to_numpy())
    training = adata[:, is_seen].copy()
    seen = score_tree.relative_profiles(training.X)
    unseen = score_tree.relative_profiles(adata.X)[:, ~is_seen]
    trees = [sp.get.tree(sp.tl.sitka(training, rng=seed, copy=True)).to_newick() for seed in SEEDS]
    return np.mean(
        [score_tree.explained(score_tree.read_clades(tree, list(adata.obs_names)), seen, unseen) for tree in trees]
    )


def wrong_splits(name: str) -> float:
    """The normalised Robinson-Foulds distance from a simulation's true tree."""
    adata, truth = simulation(name)
    found = sp.get.tree(sp.tl.sitka(adata, copy=True)).to_newick()
    return score_tree.robinson_foulds(*(score_tree.read_clades(tree, list(adata.obs_names)) for tree in (found, truth)))


def stretches_off_median(adata: AnnData) -> int:
    """The number of stretches of 10 Mb or more in which a subclone's median differs from the profile of its node.

    Each is an event that the subclone's cells show and its history lacks, or the reverse.
    """
    sp.tl.ancestral_profiles(adata, tree="sitka")
    tree = sp.get.tree(adata, "sitka")
    medians = sp.get.clone_profiles(adata, "clone_sub").drop("normal", errors="ignore")
    tops = [tree.mrca(adata.obs_names[adata.obs["clone_sub"] == name]) for name in medians.index]
    differs = sp.get.ancestral_profiles(adata).to_numpy()[tops] != medians.to_numpy()

    bins = adata.var.loc[medians.columns]
    widths = bins["end"] - bins["start"] + 1
    n_stretches = 0
    for is_off in differs:
        stretch, _ = label(is_off)
        lengths = widths[is_off].groupby([bins["chr"][is_off], stretch[is_off]], observed=True).sum()
        n_stretches += (lengths >= 10e6).sum()
    return n_stretches


def lone_event_found(one_clone: AnnData) -> float:
    """The Jaccard index of 3% of the cells with one gain and their best clade, after refining a star tree."""
    adata = one_clone.copy()
    is_gained = np.arange(adata.n_obs) < 0.03 * adata.n_obs
    adata.X[is_gained, 400:480] += 1
    sp.tl.refine_tree(adata, tree=sp.Tree([-1], adata.obs_names, [0] * adata.n_obs))
    tree = sp.get.tree(adata, "refined")
    n_gained = tree.subtree_sums(np.bincount(tree.cell_nodes, is_gained, tree.n_nodes))
    return (n_gained / (tree.sizes + is_gained.sum() - n_gained)).max()


def bl1_with_tree() -> AnnData:
    """The unfiltered cells of BL1. Their tree takes long, so it is fitted once, and only its clones are cut anew."""
    return sp.tl.sitka(other_labs.read("BL1"), copy=True)


def rejected_cells_in_clones(bl1: AnnData) -> int:
    """The number of the 50 cells that BL1's authors rejected which are put into a clone of the tumour."""
    is_in_clone = other_labs.is_in_clone(sp.tl.clones(bl1, copy=True))
    return is_in_clone[bl1.obs["kind"] == "rejected"].sum()


def measure(tumours: dict[str, AnnData], mouse: AnnData) -> dict[str, float]:
    fits = [fitted(tumours[name], seed) for name in ("SA530", "SA604", "T10") for seed in SEEDS]
    scores = pd.DataFrame([score_history.scores(fit) for fit in fits])
    with_sa1035 = [*fits, fitted(tumours["SA1035"])]
    star = sp.Tree([-1], [f"c{i}" for i in range(600)], [0] * 600)
    noise = {"stray_ends": 2, "false_segments": 6, "noise_spread": 0.25}
    one_clone = [sp.sim.copy_number(star, n_bins=4000, trunk_events=60, rng=seed, **noise) for seed in SEEDS]
    joined = [sp.tl.clones(sp.tl.distance_tree(adata, copy=True), copy=True) for adata in one_clone]
    return {
        **{name: held_out(tumours[name]) for name in ("SA604", "TN3")},
        "RF Lazac": wrong_splits("lazac_n600_l1000_s0"),
        "RF CNAsim": wrong_splits("cnasim_n250"),
        "rungs": scores["rungs"].mean(),
        "undone": scores["undone"].mean(),
        "off median": sum(stretches_off_median(fit) for fit in with_sa1035),
        "clones": np.mean([fit.obs["clone"].nunique() for fit in with_sa1035]),
        "lone event": np.mean([lone_event_found(adata) for adata in one_clone]),
        "rejected of BL1": rejected_cells_in_clones(tumours["BL1"]),
        # The trunk and the root are no clades.
        "false clades": np.mean([sp.get.tree(fitted(adata), "sitka").n_nodes - 2 for adata in one_clone]),
        "false subclones": np.mean([fit.obs["clone_sub"].nunique() - 1 for fit in joined]),
        "clones of KTN126": fitted(tumours["KTN126"]).obs["clone"].nunique(),
        "events of K7": len(sp.get.events(fitted(tumours["K7"]), "clone")),
        "doublings": (sp.get.events(fitted(mouse), "clone_sub")["kind"] == "wgd").sum(),
        "seconds, binary tree": cpu_seconds(sp.tl.clones, tumours["binary tree"], copy=True),
    }


def main(rules: list[str]) -> None:
    tumours = {name: sp.io.read_cn(tumour_path(name)) for name in ("SA530", "SA604", "SA1035")} | other_tumours()
    tumours["KTN126"] = sp.io.read_cn(data("other_labs/KTN126.csv.gz"))
    tumours["BL1"] = bl1_with_tree()
    tumours["binary tree"] = sp.sim.copy_number(15_000, n_bins=1500, stray_ends=2, false_segments=6)
    mouse = sp.io.read_cn(data("other_labs/mouse_early1.txt.gz"))
    rows = {}
    for rule in ["none", *rules]:
        with nullcontext() if rule == "none" else without(rule):
            rows[rule] = measure(tumours, mouse)
        print("Measured:", rule, flush=True)
    show("With each rule off", pd.DataFrame(rows).T.to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    wanted = sys.argv[1:] or [*RULES, *panel_ablations.RULES]
    if tree_rules := [rule for rule in wanted if rule not in panel_ablations.RULES]:
        main(tree_rules)
    if panel_rules := [rule for rule in wanted if rule in panel_ablations.RULES]:
        panel_ablations.main(panel_rules)
