"""Trees of single cells from SNVs: Robinson-Foulds distance and time, against ScisTree2 in the same run.

It needs `pip install scistree2`.
"""

import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from typing import Any

import numpy as np
import scistree2
from anndata import AnnData

import score_tree
import scphylo as sp
from common import data, show

SETS = ["n50_deep", "n100", "n100_shallow", "n200_noisy"]
# The rates that ScisTree2 is told for calls.
FP = 0.01
FN = 0.2


def as_calls(snvs: AnnData) -> AnnData:
    alt = snvs.layers["alt"]
    total = snvs.layers["total"]
    return AnnData(np.where(total < 2, -1, (alt >= 2) & (alt >= 0.1 * total)), obs=snvs.obs, var=snvs.var)


def ours(snvs: AnnData, rng: int = 0) -> str:
    return sp.get.tree(sp.tl.sitka(snvs, preset="cell", rng=rng, copy=True)).to_newick()


def peer(snvs: AnnData, **options: Any) -> str:
    names = {"cell_names": list(snvs.obs_names), "site_names": list(snvs.var_names)}
    if snvs.X is None:
        alt = snvs.layers["alt"].T
        total = snvs.layers["total"].T
        chances = scistree2.probability.from_reads(np.stack([total - alt, alt], axis=2), **options, **names)
    else:
        wild = np.array([0.5, (1 - FP) / (1 - FP + FN), FP / (FP + 1 - FN)])[snvs.X.T + 1]
        chances = scistree2.probability.from_probs(wild, **names)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return str(scistree2.ScisTree2(threads=2, verbose=False).infer(chances)[0])


def judged(method: Callable[..., str], snvs: AnnData, truth: str, **options: Any) -> tuple[float, float]:
    started = time.perf_counter()
    newick = method(snvs, **options)
    seconds = time.perf_counter() - started
    trees = [score_tree.read_clades(text, list(snvs.obs_names)) for text in (newick, truth)]
    return score_tree.robinson_foulds(*trees), seconds


if __name__ == "__main__":
    ours(sp.sim.clonal_snvs(30))
    distances: dict[str, dict[str, float]] = {}
    seconds: dict[str, dict[str, float]] = {}
    for name in SETS:
        reads = sp.io.read_snv(data(f"snv_trees/{name}"))
        truth = data(f"snv_trees/{name}/tree.nwk").read_text()
        calls = as_calls(reads)
        found = {
            "sitka, reads": np.mean([judged(ours, reads, truth, rng=seed) for seed in range(3)], axis=0),
            "ScisTree2, reads": judged(peer, reads, truth),
            "ScisTree2, reads, flat prior": judged(peer, reads, truth, posterior=False),
            "sitka, calls": np.mean([judged(ours, calls, truth, rng=seed) for seed in range(3)], axis=0),
            "ScisTree2, calls": judged(peer, calls, truth),
        }
        distances[name], seconds[name] = ({method: pair[i] for method, pair in found.items()} for i in range(2))
    distances["mean"] = {method: np.mean([distances[name][method] for name in SETS]) for method in found}
    show("Robinson-Foulds distance; sitka's is the mean of three seeds", distances)
    show("Seconds on two cores", seconds)
