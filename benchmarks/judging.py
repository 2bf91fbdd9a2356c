"""Our scores beside the independent scorer's on others' trees, and growing a tree beside refitting it."""

import warnings

import numpy as np
import pandas as pd

import score_tree
import scphylo as sp
from common import TUMOURS, data, show, tumour_path


def largest_differences(name: str) -> dict[str, float]:
    adata = sp.io.read_cn(tumour_path(name))
    states, chromosomes, cells = score_tree.read_states(tumour_path(name))
    profiles = score_tree.relative_profiles(states)
    markers = score_tree.paper_markers(states, chromosomes)
    rows = []
    for path in [data(f"copy_number/tumours/{name}_tree.newick"), *data("copy_number/peer_trees").glob(f"{name}.*")]:
        clades = score_tree.read_clades(path.read_text(), cells)
        ours = sp.metrics.goodness_of_fit(adata, tree=path)
        rows.append(
            [
                ours["youden"] - score_tree.youden(clades, markers),
                ours["explained"] - score_tree.explained(clades, profiles),
            ]
        )
    worst = 1000 * np.abs(rows).max(axis=0)
    return {"trees": len(rows), "J, in thousandths": worst[0], "explained, in thousandths": worst[1]}


def grown_alike(seed: int) -> float:
    adata = sp.io.read_cn(tumour_path("SA501"))
    is_new = np.random.default_rng(seed).permutation(adata.n_obs) < 0.2 * adata.n_obs
    sp.tl.grow(adata, tree=sp.tl.sitka(adata[~is_new], copy=True))
    sp.tl.sitka(adata)
    grown, full = (sp.tl.clones(adata, tree=key, n_clones=8, copy=True).obs["clone"] for key in ("grow", "sitka"))
    # The fitted cells alone say which clones of the two trees are the same.
    same = pd.crosstab(grown[~is_new], full[~is_new]).idxmax(axis=1)
    return np.mean(same[grown[is_new]].to_numpy() == full[is_new].to_numpy())


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*shared cells are used")
    show("Largest difference from the scorer", {name: largest_differences(name) for name in TUMOURS})
    show(
        "SA501: grown cells in the full fit's clone",
        {f"split {seed}": {"share": grown_alike(seed)} for seed in range(3)},
    )
