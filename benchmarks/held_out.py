"""Trees and subclones that are fitted on every other chromosome, and scored on the rest by the independent scorers."""

import numpy as np
from anndata import AnnData

import score_clones
import score_tree
import scphylo as sp
from common import TUMOURS, neighbour_joining, other_tumours, show, tumour_path

SEEDS = range(3)


def benchmark(adata: AnnData, preset: str = "clone") -> dict[str, float]:

    is_seen = score_clones.odd_chromosomes(adata.var["chr"].astype(str).to_numpy())
    training = adata[:, is_seen].copy()
    seen = score_tree.relative_profiles(training.X)
    unseen = score_tree.relative_profiles(adata.X)[:, ~is_seen]

    def held_out(newick):
        return score_tree.explained(score_tree.read_clades(newick, list(adata.obs_names)), seen, unseen)

    fits = [sp.tl.clones(sp.tl.sitka(training, preset=preset, rng=seed, copy=True), copy=True) for seed in SEEDS]
    ours = np.mean([held_out(sp.get.tree(fit).to_newick()) for fit in fits])
    peer = held_out(neighbour_joining(training))
    most = score_clones.neighbours(seen, unseen)
    return {"held out, ours": ours, "held out, NJ": peer, "ratio": ours / peer} | {
        f"captured, {level}": np.mean([score_clones.predicted(fit.obs[level], unseen) for fit in fits]) / most
        for level in ("clone", "clone_sub")
    }


if __name__ == "__main__":
    table = {name: benchmark(sp.io.read_cn(tumour_path(name))) for name in TUMOURS}
    table["mean"] = {row: np.mean([table[name][row] for name in TUMOURS]) for row in table[TUMOURS[0]]}
    show("Unseen chromosomes, as the mean of three seeds", table)
    show('The same with preset="cell"', {name: benchmark(sp.io.read_cn(tumour_path(name)), "cell") for name in TUMOURS})
    show("The same on other tumours", {name: benchmark(adata) for name, adata in other_tumours().items()})
