"""SiCloneFit's accuracy and CPU time on four simulated sets, against recorded peers, and how its time grows."""

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from common import cpu_seconds, data, show
from scphylo_siclonefit.model.chain import SWEEPS

# CPU seconds, as recorded with the data.
BNPC = {"m100_n50_k5": 39, "m500_n100_k10": 57, "m500_n100_k10_doublets": 33, "m5000_n50_k10": 184}
ORIGINAL_SWEEP = 19


def scores(name: str, kind: str, seed: int) -> dict[str, float]:
    folder = data(f"snv/simulated/{name}")
    snvs = sp.io.read_snv(folder)
    clones, truth = (
        pd.read_csv(folder / f"true_{part}.tsv.gz", sep="\t", index_col=0, dtype=str)
        for part in ("clones", "genotypes")
    )
    seconds = cpu_seconds(sp.tl.siclonefit, snvs, data=kind, doublets="doublets" in name, rng=seed)
    found, is_single = snvs.obs["siclonefit_clone"], clones["second_clone"] == "none"
    is_mixed, is_flagged = (
        ~is_single & (clones["second_clone"] != clones["clone"]),
        snvs.obs["siclonefit_doublet"] > 0.5,
    )
    n_sweeps = (
        4
        * SWEEPS
        * (snvs.uns["siclonefit"]["extra"]["burn_in"] + snvs.uns["siclonefit"]["traces"]["n_leaves"].shape[1])
    )
    return {
        "ARI": adjusted_rand_score(clones["clone"][is_single], found[is_single]),
        "clones": found.nunique(),
        "genotype error, per 1,000": 1000
        * (sp.get.genotypes(snvs, "siclonefit").to_numpy() != truth.to_numpy(int)).mean(),
        "doublets found": (is_mixed & is_flagged).sum(),
        "false doublets": (~is_mixed & is_flagged).sum(),
        "CPU seconds": seconds,
        "BnpC / ours": BNPC[name] / seconds,
        "original's sweep / ours": ORIGINAL_SWEEP * n_sweeps / seconds if "5000" in name else np.nan,
    }


if __name__ == "__main__":
    sp.tl.siclonefit(sp.sim.clonal_snvs(60), doublets=True)
    for kind in ("calls", "reads"):
        runs = {name: pd.DataFrame([scores(name, kind, seed) for seed in range(3)]) for name in BNPC}
        show(
            f"From {kind}, median of three seeds",
            {name: {**table.median(), "worst ARI": table["ARI"].min()} for name, table in runs.items()},
        )
    growth = {
        kind: {
            f"{n:,} cells": cpu_seconds(sp.tl.siclonefit, sp.sim.clonal_snvs(n, n_clones=10), data=kind)
            for n in (2000, 20_000)
        }
        for kind in ("calls", "reads")
    }
    show(
        "CPU seconds", {kind: row | {"ratio": row["20,000 cells"] / row["2,000 cells"]} for kind, row in growth.items()}
    )
