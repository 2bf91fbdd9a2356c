"""The panel model on eight real panels, and both it and the published SiCloneFit on four simulated sets."""

import itertools

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from common import cpu_seconds, data, show, timed

SETS = ["m100_n50_k5", "m500_n100_k10", "m500_n100_k10_doublets", "m5000_n50_k10"]
PANELS = ["10-001", "99-002", "07-001", "22-001", "67-001", "62-001", "59-001", "38-001"]


def scores(name: str, kind: str, preset: str, seed: int) -> dict[str, float]:
    folder = data(f"snv/simulated/{name}")
    snvs = sp.io.read_snv(folder)
    clones = pd.read_csv(folder / "true_clones.tsv.gz", sep="\t", index_col=0, dtype=str)
    truth = pd.read_csv(folder / "true_genotypes.tsv.gz", sep="\t", index_col=0, dtype=str)
    # Without doublets in the set, each model keeps its own default.
    doublets = True if "doublets" in name else None
    seconds = cpu_seconds(sp.tl.siclonefit, snvs, data=kind, preset=preset, doublets=doublets, rng=seed)

    inferred = snvs.obs["siclonefit_clone"]
    is_single = clones["second_clone"] == "none"
    is_mixed = ~is_single & (clones["second_clone"] != clones["clone"])
    is_flagged = snvs.obs["siclonefit_doublet"] > 0.5
    is_wrong = sp.get.genotypes(snvs, "siclonefit").to_numpy() != truth.to_numpy(int)
    return {
        "ARI": adjusted_rand_score(clones["clone"][is_single], inferred[is_single]),
        "clones": inferred.nunique(),
        "genotype error, per 1,000": 1000 * is_wrong.mean(),
        "doublets found": (is_mixed & is_flagged).sum(),
        "false doublets": (~is_mixed & is_flagged).sum(),
        "CPU seconds": seconds,
    }


def panel(name: str) -> dict[str, float]:
    snvs = sp.io.read_snv(data(f"panels/AML-{name}_variants.csv.gz"))
    _, seconds = timed(sp.tl.panel_tree, snvs)
    alt = snvs.layers["alt"]
    total = snvs.layers["total"]
    events = sp.get.events(snvs)
    second_gains = events.query("kind == 'snv'")["name"].duplicated().sum()
    losses = (events["genotype"] == 0).sum()
    is_clear = (total >= 20) & (alt >= 0.4 * total)
    kept = (is_clear & (snvs.layers["panel_tree_genotypes"] > 0)).sum(axis=0) / np.maximum(is_clear.sum(axis=0), 1)
    return {
        "cells": snvs.n_obs,
        "sites": snvs.n_vars,
        "clones": snvs.obs["panel_tree_clone"].nunique(),
        "second gains and losses": second_gains + losses,
        "LOH": events.query("loh")["node"].nunique(),
        "clear entries kept, at the worst site": kept[is_clear.mean(axis=0) >= 0.02].min(),
        "doublets": (snvs.obs["panel_tree_doublet"] > 0.5).mean(),
        "seconds": seconds,
    }


if __name__ == "__main__":
    for preset in ("panel", "paper"):
        sp.tl.siclonefit(sp.sim.clonal_snvs(60), preset=preset, doublets=True)
    show("Real panels", {name: panel(name) for name in PANELS})
    for preset, kind in itertools.product(("panel", "paper"), ("calls", "reads")):
        show(f"{preset}, from {kind}", {name: scores(name, kind, preset, 0) for name in SETS})
