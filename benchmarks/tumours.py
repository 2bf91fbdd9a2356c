"""Quality, steadiness and speed on five real tumours, beside scikit-bio's neighbour joining."""

import itertools

import numpy as np
from sklearn.metrics import adjusted_rand_score

import score_tree
import scphylo as sp
from common import TUMOURS, neighbour_joining, show, timed, tumour_path, warm_up

N_CLONES = {"SA530": 4, "SA501": 8, "SA1035": 11, "SA919": 3, "SA604": 6}
SEEDS = range(3)


def benchmark(name: str) -> dict[str, float]:
    adata = sp.io.read_cn(tumour_path(name))
    states, chromosomes, cells = score_tree.read_states(tumour_path(name))
    profiles = score_tree.relative_profiles(states)
    markers = score_tree.paper_markers(states, chromosomes)

    def clades(fitted):
        return score_tree.read_clades(fitted if isinstance(fitted, str) else sp.get.tree(fitted).to_newick(), cells)

    peer, peer_seconds = timed(neighbour_joining, adata)
    fits, seconds = zip(*(timed(sp.tl.sitka, adata, rng=seed, copy=True) for seed in SEEDS), strict=True)
    explained = [score_tree.explained(clades(fit), profiles) for fit in fits]
    labels = [sp.tl.clones(fit, n_clones=N_CLONES[name], copy=True).obs["clone"] for fit in fits]
    paper = sp.tl.sitka(adata, preset="paper", copy=True)
    resolved, resolved_seconds = timed(sp.tl.sitka, adata, preset="cell", copy=True)
    return {
        "explained, default": explained[0],
        "  worst of three seeds": min(explained),
        "explained, cell": sp.metrics.goodness_of_fit(resolved)["explained"],
        "explained, paper": score_tree.explained(clades(paper), profiles),
        "explained, NJ": score_tree.explained(clades(peer), profiles),
        "Youden's J, paper": score_tree.youden(clades(paper), markers),
        "Youden's J, default": score_tree.youden(clades(fits[0]), markers),
        "Youden's J, NJ": score_tree.youden(clades(peer), markers),
        "clone ARI, worst pair of seeds": min(adjusted_rand_score(*pair) for pair in itertools.combinations(labels, 2)),
        "seconds, default": np.median(seconds),
        "seconds, NJ": peer_seconds,
        "default / NJ": np.median(seconds) / peer_seconds,
        "cell / NJ": resolved_seconds / peer_seconds,
    }


if __name__ == "__main__":
    warm_up("clone", "cell", "paper")
    show("Real tumours", {name: benchmark(name) for name in TUMOURS})
