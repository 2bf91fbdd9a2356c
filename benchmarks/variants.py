"""Accuracy and speed of SNV placement and of MO."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.metrics import roc_auc_score

import scphylo as sp
from common import data, measured, show, simulation, timed
from scphylo.plugin import Bins

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.paired import calibration_error, hidden_loss, ovarian

# The published rates of false positives and of false negatives.
ERROR_RATES = {"crc1": (0.0152, 0.0789), "crc2": (0.0174, 0.1256)}
MEASURES = ["location", "order", "adjacent_order", "credible_set"]
# The probability that a simulated read shows the other allele.
ERROR = 0.002


def best_possible(snvs: anndata.AnnData, cn: anndata.AnnData) -> np.ndarray:
    """Cells by SNVs: the exact posterior for someone who knows the true tree and how the simulator draws SNVs."""
    tree = sp.get.tree(snvs, "truth")
    clades = np.flatnonzero((tree.sizes >= 0.1 * tree.n_cells) & (tree.sizes <= 0.9 * tree.n_cells))
    is_under = tree.is_under(tree.cell_nodes, clades[:, None]).astype(float)
    bins = Bins.from_var(cn.var)
    copies = sp.get.copy_number(cn).loc[snvs.obs_names].to_numpy()[:, bins.locate(snvs.var["chr"], snvs.var["pos"])]
    share = ERROR + (1 - 2 * ERROR) / np.where(copies < 0, 2, copies).clip(1)
    alt = snvs.layers["alt"].toarray()
    ref = snvs.layers["total"].toarray() - alt
    log_ratios = alt * np.log(share / ERROR) + ref * np.log((1 - share) / (1 - ERROR))
    return is_under.T @ softmax(is_under @ log_ratios, axis=0)


def placement_accuracy(n_draws: int = 10) -> None:
    doubled = sp.sim.copy_number(400)
    doubled.X *= 2
    tumours = {
        "cnasim_n1000": simulation("cnasim_n1000"),
        "diploid": (sp.sim.copy_number(400), "truth"),
        "doubled": (doubled, "truth"),
        "five clones": (sp.datasets.tumour(500), "truth"),
    }
    table: dict[str, dict[str, float]] = {name: {} for name in tumours}
    for name, (cn, truth) in tumours.items():
        sp.tl.sitka(cn)
        for n_snvs in (200, 1000, 3000):
            chances: dict[str, list[np.ndarray]] = {"ours": [], "best possible": []}
            genotypes = []
            for seed in range(n_draws):
                snvs = sp.sim.snv_reads(cn, tree=truth, n_snvs=n_snvs, depth=0.1, error=ERROR, rng=seed)
                sp.tl.place_snvs(snvs, cn)
                chances["ours"].append(snvs.layers["place_snvs_posterior"])
                chances["best possible"].append(best_possible(snvs, cn))
                genotypes.append(snvs.layers["truth_genotypes"])
            for who, own in chances.items():
                table[name][f"{n_snvs} SNVs, {who}, one draw"] = np.mean(list(map(calibration_error, own, genotypes)))
                table[name][f"{n_snvs} SNVs, {who}, pooled"] = calibration_error(np.hstack(own), np.hstack(genotypes))
        table[name]["AUC"] = roc_auc_score(genotypes[0].ravel(), np.nan_to_num(chances["ours"][0]).ravel())
    show("Calibration error of the placement at 0.1x", table)


def real_lines() -> None:
    cn, snvs, cells = ovarian(data("paired/ov2295"))
    sp.tl.sitka(cn)
    settings = {
        "default": {},
        "refined": {"refine": True},
        "branches": {"prior": "branches"},
        "paper": {"prior": "paper"},
    }
    table = {
        name: {
            "log loss": hidden_loss(snvs, cn, **options),
            "seconds": timed(sp.tl.place_snvs, snvs, cn, copy=True, **options)[1],
        }
        for name, options in settings.items()
    }
    show("Hidden reads of OV2295", table)
    cn = cn[~cn.obs_names.isin(snvs.obs_names)].copy()
    sp.tl.sitka(cn)
    sp.tl.clones(cn)
    seconds = timed(sp.tl.scsnvcna, snvs, tree=cn)[1]
    line = cells["line"][cn.obs_names].groupby(cn.obs["clone"].to_numpy(str)).first()
    is_right = line[snvs.obs["scsnvcna_clone"]].to_numpy() == cells["line"][snvs.obs_names].to_numpy()
    show("Unpaired OV2295", {"scsnvcna": {"on their own line": is_right.mean(), "seconds": seconds}})


def hits(snvs) -> np.ndarray:
    """Hits and totals of the four measures, as the data's README defines them."""
    tree = sp.get.tree(snvs, "mo")
    found = snvs.var["mo_branch"].to_numpy()
    true = snvs.var["truth_branch"].to_numpy()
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
    settings = {"fp": target["alpha"], "fn": target["beta"], "model": target["genotype"]}
    counts = 0
    for seed in range(int(target["trees"])):
        snvs = sp.sim.mutations(int(target["cells"]), missing=target["missing_pct"] / 100, rng=seed, **settings)
        sp.tl.mo(snvs, tree="truth", n_jobs=1, **settings)
        counts = counts + hits(snvs)
    return [hit / total - target[name] for name, (hit, total) in zip(MEASURES, counts, strict=True)]


def mo_speed() -> None:
    table = {}
    for name, (fp, fn) in ERROR_RATES.items():
        snvs = sp.io.read_snv(data(f"mo/{name}_genotypes.csv"))
        tree = sp.io.read_tree(data(f"mo/{name}_tree.nwk"))
        seconds = np.median([timed(sp.tl.mo, snvs, tree=tree, fp=fp, fn=fn, model="ternary")[1] for _ in range(21)])
        table[name] = {"whole call, ms": 1000 * seconds}
    show("MO on two colorectal cancers", table)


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
    real_lines()
    targets = pd.read_csv(data("mo/published_accuracy.csv")).query("source == 'resimulated'").to_dict("records")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        worst = np.abs(list(pool.map(mo_differences, targets))).max(axis=0)
    show(
        f"MO: largest difference from the {len(targets)} resimulated rows",
        {"difference": dict(zip(MEASURES, worst, strict=True))},
    )
