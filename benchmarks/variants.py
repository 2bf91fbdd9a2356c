"""Accuracy and speed of SNV placement and of MO."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import anndata
import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import scphylo as sp
from common import data, measured, show, simulation, timed

# Seconds per mutation that the original R program was recorded to take, ternary, with its error rates.
ORIGINAL = {"crc1": (11.6, 0.0152, 0.0789), "crc2": (13.5, 0.0174, 0.1256)}
MEASURES = ["location", "order", "adjacent_order", "credible_set"]


def placement_accuracy() -> None:
    cn, truth = simulation("cnasim_n1000")
    snvs, table = sp.sim.snv_reads(cn, tree=truth, n_snvs=1000, depth=0.1), {}
    carried = snvs.layers["truth_genotypes"].ravel()
    for preset, priors in {"clone": ("branches", "paper"), "cell": ("branches",)}.items():
        sp.tl.sitka(cn, preset=preset)
        for prior in priors:
            called = sp.tl.place_snvs(snvs, cn, prior=prior, copy=True).layers["place_snvs_posterior"].ravel()
            has_reads = ~np.isnan(called)
            bands = pd.DataFrame({"p": called, "true": carried}).groupby(
                pd.cut(called, [-0.001, 0.1, 0.5, 0.9, 1]), observed=False
            )
            row = {"AUC": f"{roc_auc_score(carried[has_reads], called[has_reads]):.3f}"}
            table[f"{preset}, {prior}"] = row | {
                str(band): "{:.2f} -> {:.2f}".format(*group.mean()) for band, group in bands
            }
    show("Placement on cnasim_n1000: AUC, and mean probability -> share mutated", table)


def hits(snvs) -> np.ndarray:
    """Hits and totals of the four measures, as the data's README defines them."""
    tree, found, true = sp.get.tree(snvs, "mo"), snvs.var["mo_branch"].to_numpy(), snvs.var["truth_branch"].to_numpy()
    ordered = [tree.is_under(b, b[:, None]) & (b != b[:, None]) & (b >= 0) & (b >= 0)[:, None] for b in (found, true)]
    adjacent = [(tree.parent[b] == b[:, None]) & (b >= 0) & (b >= 0)[:, None] for b in (found, true)]
    chances = np.nan_to_num(snvs.varm["mo_posterior"])
    ranked = np.argsort(-chances, axis=1, kind="stable")
    nearest = np.abs(np.take_along_axis(chances, ranked, 1).cumsum(axis=1) - 0.95).argmin(axis=1)
    covered = (ranked == true[:, None]).argmax(axis=1) <= nearest
    pairs = [((ours & theirs).sum(), theirs.sum()) for ours, theirs in (ordered, adjacent)]
    return np.array([((found == true).sum(), len(true)), *pairs, (covered.sum(), len(true))])


def mo_differences(target: dict) -> list[float]:
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    settings, counts = {"fp": target["alpha"], "fn": target["beta"], "model": target["genotype"]}, 0
    for seed in range(int(target["trees"])):
        snvs = sp.sim.mutations(int(target["cells"]), missing=target["missing_pct"] / 100, rng=seed, **settings)
        sp.tl.mo(snvs, tree="truth", n_jobs=1, **settings)
        counts = counts + hits(snvs)
    return [hit / total - target[name] for name, (hit, total) in zip(MEASURES, counts, strict=True)]


def mo_speed() -> None:
    table = {}
    for name, (recorded, fp, fn) in ORIGINAL.items():
        snvs, tree = sp.io.read_snv(data(f"mo/{name}_genotypes.csv")), sp.io.read_tree(data(f"mo/{name}_tree.nwk"))
        seconds = np.median([timed(sp.tl.mo, snvs, tree=tree, fp=fp, fn=fn, model="ternary")[1] for _ in range(21)])
        table[name] = {"whole call, ms": 1000 * seconds, "times faster per mutation": recorded * snvs.n_vars / seconds}
    show("MO beside the original's recorded times", table)


def cost(method: str, n_cells: int, n_sites: int) -> tuple[float, float]:
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    if method == "mo":
        snvs = sp.sim.mutations(n_cells, n_mutations=n_sites, missing=0.1)
        sp.tl.mo(sp.sim.mutations(), tree="truth")
        return measured(sp.tl.mo, snvs, tree="truth", model="ternary")
    cn = sp.sim.copy_number(n_cells, n_bins=600)
    snvs = sp.sim.snv_reads(cn, n_snvs=n_sites)
    snvs = anndata.AnnData(
        obs=snvs.obs[[]], var=snvs.var, layers={name: snvs.layers[name] for name in ("alt", "total")}
    )
    sp.tl.place_snvs(snvs[:, :5].copy(), cn)
    return measured(sp.tl.place_snvs, snvs, cn)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    mo_speed()
    sizes = [
        ("mo", 2500, 1000),
        ("mo", 10_000, 1000),
        ("place_snvs", 1250, 20_000),
        ("place_snvs", 5000, 5000),
        ("place_snvs", 5000, 20_000),
    ]
    # Fresh processes, so that memory freed earlier cannot hide a peak.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        costs = {"{} {}x{}".format(*size): pool.submit(cost, *size).result() for size in sizes}
    show(
        "Cells x sites, on binary trees",
        {size: {"seconds": seconds, "GB": memory} for size, (seconds, memory) in costs.items()},
    )
    placement_accuracy()
    targets = pd.read_csv(data("mo/published_accuracy.csv")).query("source == 'resimulated'").to_dict("records")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        worst = np.abs(list(pool.map(mo_differences, targets))).max(axis=0)
    show(
        f"MO: largest difference from the {len(targets)} resimulated rows",
        {"difference": dict(zip(MEASURES, worst, strict=True))},
    )
