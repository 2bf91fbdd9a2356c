"""Whether noise makes clones, and whether supports foretell a refit, on each real tumour."""

from itertools import pairwise

import numpy as np
import pandas as pd
from anndata import AnnData

import scphylo as sp
from common import TUMOURS, show, tumour_path
from scphylo_api.sim._noise import add_false_segments, add_stray_ends
from scphylo_core.tree.splits import Topology, transfer_supports
from scphylo_data.genome import Bins

N_CELLS = 1000
N_GAINED = 30
GAIN_BINS = 120


def one_clone(tumour: AnnData, n_gained: int) -> AnnData:
    """Noisy copies of the median profile, the first of which have a gain of 60 Mb. It is fitted, and cut."""
    random = np.random.default_rng(0)
    edges = Bins.from_var(tumour.var).edges
    states = np.tile(np.median(tumour.X, axis=0).astype(np.int8), (N_CELLS, 1))
    start = [low for low, high in pairwise(edges) if high - low > 2 * GAIN_BINS][3] + 40
    states[:n_gained, start : start + GAIN_BINS] += 1
    add_stray_ends(states, edges, np.full(N_CELLS, 2.0), random)
    add_false_segments(states, edges, np.full(N_CELLS, 6.0), random)
    adata = AnnData(states, obs=pd.DataFrame(index=[f"c{i}" for i in range(N_CELLS)]), var=tumour.var)
    return sp.tl.clones(sp.tl.sitka(adata, copy=True), copy=True)


def large_clades(tree: sp.Tree) -> np.ndarray:
    return np.flatnonzero((tree.sizes >= 0.05 * tree.n_cells) & (tree.sizes <= 0.95 * tree.n_cells))


def benchmark(name: str) -> dict[str, object]:
    tumour = sp.io.read_cn(tumour_path(name))
    plain = one_clone(tumour, 0)
    labels = one_clone(tumour, N_GAINED).obs["clone_sub"]
    noise = sp.get.tree(plain)
    is_gained = np.arange(N_CELLS) < N_GAINED
    tree = sp.get.tree(sp.tl.sitka(tumour, copy=True))
    half = np.random.default_rng(1).permutation(tumour.n_obs)[::2]
    nodes = np.full(tumour.n_obs, -1)
    refit = sp.get.tree(sp.tl.sitka(tumour[half], rng=1, copy=True))
    nodes[half] = refit.cell_nodes
    large = large_clades(tree)
    index = transfer_supports(Topology(tree.parent, tree.cell_nodes), [Topology(refit.parent, nodes)], large)
    supports = tree.supports[large]
    return {
        "one clone: subclones": plain.obs["clone_sub"].nunique(),
        "one clone: large clades": len(large_clades(noise)),
        "one clone: events below the trunk": int((noise.sizes[noise.events["node"]] < N_CELLS).sum()),
        "3% with a gain: Jaccard": max(
            (is_gained & (labels == k)).sum() / (is_gained | (labels == k)).sum() for k in set(labels)
        ),
        "median support of clades that a refit finds": np.median(supports[index >= 0.9]),
        "found, of those with a support of 0.9": f"{(index[supports >= 0.9] >= 0.75).sum()}/{(supports >= 0.9).sum()}",
    }


if __name__ == "__main__":
    show("Noise and supports", {name: benchmark(name) for name in TUMOURS})
