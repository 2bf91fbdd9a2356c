"""The panel model and the published SiCloneFit on four simulated sets."""

import itertools

import pandas as pd
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from common import cpu_seconds, data, show

SETS = ["m100_n50_k5", "m500_n100_k10", "m500_n100_k10_doublets", "m5000_n50_k10"]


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


if __name__ == "__main__":
    for preset in ("panel", "paper"):
        sp.tl.siclonefit(sp.sim.clonal_snvs(60), preset=preset, doublets=True)
    for preset, kind in itertools.product(("panel", "paper"), ("calls", "reads")):
        show(f"{preset}, from {kind}", {name: scores(name, kind, preset, 0) for name in SETS})
