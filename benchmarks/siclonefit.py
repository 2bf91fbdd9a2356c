"""SiCloneFit on eight real panels, and both of its presets on four simulated sets."""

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
    clones, truth = (
        pd.read_csv(folder / f"true_{part}.tsv.gz", sep="\t", index_col=0, dtype=str)
        for part in ("clones", "genotypes")
    )
    seconds = cpu_seconds(
        sp.tl.siclonefit, snvs, data=kind, preset=preset, doublets="doublets" in name or None, rng=seed
    )
    found = snvs.obs["siclonefit_clone"]
    is_single = clones["second_clone"] == "none"
    is_mixed = ~is_single & (clones["second_clone"] != clones["clone"])
    is_flagged = snvs.obs["siclonefit_doublet"] > 0.5
    return {
        "ARI": adjusted_rand_score(clones["clone"][is_single], found[is_single]),
        "clones": found.nunique(),
        "genotype error, per 1,000": 1000
        * (sp.get.genotypes(snvs, "siclonefit").to_numpy() != truth.to_numpy(int)).mean(),
        "doublets found": (is_mixed & is_flagged).sum(),
        "false doublets": (~is_mixed & is_flagged).sum(),
        "CPU seconds": seconds,
    }


def panel(name: str) -> dict[str, float]:
    snvs = sp.io.read_snv(data(f"panels/AML-{name}_variants.csv.gz"))
    _, seconds = timed(sp.tl.siclonefit, snvs)
    alt = snvs.layers["alt"]
    total = snvs.layers["total"]
    events = sp.get.events(snvs)
    is_clear = (total >= 20) & (alt >= 0.4 * total)
    kept = (is_clear & (snvs.layers["siclonefit_genotypes"] > 0)).sum(axis=0) / np.maximum(is_clear.sum(axis=0), 1)
    return {
        "cells": snvs.n_obs,
        "sites": snvs.n_vars,
        "clones": snvs.obs["siclonefit_clone"].nunique(),
        "second gains and losses": events.query("kind == 'snv'")["name"].duplicated().sum()
        + (events["genotype"] == 0).sum(),
        "LOH": events.query("loh")["node"].nunique(),
        "clear entries kept, at the worst site": kept[is_clear.mean(axis=0) >= 0.02].min(),
        "doublets": (snvs.obs["siclonefit_doublet"] > 0.5).mean(),
        "seconds": seconds,
    }


if __name__ == "__main__":
    for preset in ("panel", "paper"):
        sp.tl.siclonefit(sp.sim.clonal_snvs(60), preset=preset, doublets=True)
    show("Real panels", {name: panel(name) for name in PANELS})
    for preset, kind in itertools.product(("panel", "paper"), ("calls", "reads")):
        show(f"{preset}, from {kind}", {name: scores(name, kind, preset, 0) for name in SETS})
