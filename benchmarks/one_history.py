"""Whether the tree of cells, the clones and the events agree, and whether the clones depend on the seed."""

import numpy as np
from anndata import AnnData
from sklearn.metrics import adjusted_rand_score

import score_history
import scphylo as sp
from common import TUMOURS, other_tumours, show, tumour_path

N_REFITS = 5


def agreement(adata: AnnData, tree: str) -> dict[str, object]:
    """The scores of a stored tree against its own clones and events. All are 0 for a result that agrees with itself."""
    sp.tl.clones(adata, tree=tree)
    clones = score_history.scores(adata, tree, "clone")
    subclones = score_history.scores(adata, tree, "clone_sub")
    return {
        "nodes": sp.get.tree(adata, tree).n_nodes,
        "clones": adata.obs["clone"].nunique(),
        "rungs": clones["rungs"],
        "undone": clones["undone"],
        "unshared": max(clones["unshared"], subclones["unshared"]),
        "misplaced": len(clones["misplaced"]) + len(subclones["misplaced"]),
        "without a clone": adata.obs["clone"].isna().mean(),
    }


def steadiness(adata: AnnData) -> dict[str, float]:
    """The adjusted Rand index of the clones against refits with another seed, another order and 95% of the cells."""
    indices = []
    for seed in range(1, 1 + N_REFITS):
        rows = np.random.default_rng(seed).permutation(adata.n_obs)[: int(0.95 * adata.n_obs)]
        refit = AnnData(adata.X[rows], obs=adata.obs[[]].iloc[rows], var=adata.var)
        sp.tl.sitka(refit, rng=seed)
        sp.tl.clones(refit)
        indices.append(adjusted_rand_score(adata.obs["clone"].cat.codes.iloc[rows], refit.obs["clone"].cat.codes))
    return {"ARI to refits, mean": np.mean(indices), "ARI to refits, lowest": min(indices)}


if __name__ == "__main__":
    tumours = {name: sp.io.read_cn(tumour_path(name)) for name in TUMOURS} | other_tumours()
    ours = {}
    joined = {}
    for name, adata in tumours.items():
        sp.tl.sitka(adata)
        ours[name] = agreement(adata, "sitka") | steadiness(adata)
        sp.tl.distance_tree(adata)
        sp.tl.refine_tree(adata, tree="distance_tree")
        joined[name] = agreement(adata, "refined")
    show("The default tree", ours)
    show("Neighbour joining, refined", joined)
