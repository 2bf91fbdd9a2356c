"""Trees and subclones that are fitted on every other chromosome, and scored on the rest by the independent scorers."""

import sys

import numpy as np
from anndata import AnnData, read_h5ad

import scphylo as sp
from common import TUMOURS, data, neighbour_joining, scorer, show, tumour_path

SEEDS = range(3)


def other_tumours() -> dict[str, AnnData]:
    """Called cells that had no part in choosing the default tree's constants."""
    t10, peo1 = (read_h5ad(data(f"depth/{name}.h5ad")) for name in ("t10", "peo1"))
    tn3 = read_h5ad(data("chisel/tn3_10x/tn3_10x.h5ad"))
    ovarian = sp.pp.annotate_bins(read_h5ad(data("depth/ov2295_5mb.h5ad")), data("depth/hg19_100kb.tsv.gz"), copy=True)
    sp.tl.call_cn(ovarian)
    called = {
        "T10": (t10, t10.layers["reference"]),
        "PEO1": (peo1, peo1.layers["reference"]),
        "TN3": (tn3, tn3.layers["cnrein_A"] + tn3.layers["cnrein_B"]),
        "ovarian": (ovarian, ovarian.layers["call_cn_state"]),
    }
    return {
        name: AnnData(states, obs=adata.obs[[]], var=adata.var)[:, (states >= 0).all(axis=0)].copy()
        for name, (adata, states) in called.items()
    }


def benchmark(adata: AnnData) -> dict[str, float]:
    score = scorer()
    sys.path.insert(0, str(data("../tools")))
    import score_clones

    is_seen = score_clones.odd_chromosomes(adata.var["chr"].astype(str).to_numpy())
    training = adata[:, is_seen].copy()
    seen, unseen = score.relative_profiles(training.X), score.relative_profiles(adata.X)[:, ~is_seen]

    def held_out(newick):
        return score.explained(score.read_clades(newick, list(adata.obs_names)), seen, unseen)

    fits = [sp.tl.clones(sp.tl.sitka(training, rng=seed, copy=True), copy=True) for seed in SEEDS]
    ours, peer = (
        np.mean([held_out(sp.get.tree(fit).to_newick()) for fit in fits]),
        held_out(neighbour_joining(training)),
    )
    most = score_clones.neighbours(seen, unseen)
    return {"held out, default": ours, "held out, NJ": peer, "ratio": ours / peer} | {
        f"captured, {level}": np.mean([score_clones.predicted(fit.obs[level], unseen) for fit in fits]) / most
        for level in ("clone", "clone_sub")
    }


if __name__ == "__main__":
    table = {name: benchmark(sp.io.read_cn(tumour_path(name))) for name in TUMOURS}
    table["mean"] = {row: np.mean([table[name][row] for name in TUMOURS]) for row in table[TUMOURS[0]]}
    show("Unseen chromosomes, as the mean of three seeds", table)
    show("The same on other tumours", {name: benchmark(adata) for name, adata in other_tumours().items()})
