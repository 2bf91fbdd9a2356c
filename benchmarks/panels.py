"""The panel model on real samples: what it finds, how small a clone it can find, and how long it takes."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

import scphylo as sp
from common import data, show, timed

FIRST_EIGHT = ["10-001", "99-002", "07-001", "22-001", "67-001", "62-001", "59-001", "38-001"]
FURTHER = ["MPN4", "AML-63-005", "AML-89-001", "CAL012-D0", "CAL012-D8", "AML-97-006", "AML-83-001", "AML-04-001"]
# Only entries with this many reads are judged. A clear one has `CLEAR` variant reads, and a wild one at most `WILD`.
LEAST_READS = 20
CLEAR = 0.3
WILD = 0.02


def compass_table(folder: str, name: str) -> AnnData:
    return sp.io.read_snv(data(f"{folder}/{name}_variants.csv.gz"))


def pancreas(name: str) -> AnnData:
    return sp.io.read_snv(data(f"more_variants/{name}_alt.csv.gz"), total=data(f"more_variants/{name}_total.csv.gz"))


def cell_lines() -> AnnData:
    return sp.pp.filter_panel(sp.io.read_snv(data("more_variants/three_lines_tapestri.h5")), copy=True)


def time_points() -> AnnData:
    snvs = sp.io.read_snv([data(f"more_variants/AML-04-00{number}_variants.csv.gz") for number in (1, 2, 3)])
    return snvs[snvs.obs.groupby("sample", observed=True).cumcount() < 1200].copy()


def variant_shares(snvs: AnnData) -> np.ndarray:
    """Cells by sites: the variant's share of the reads, or NaN where there are too few."""
    total = snvs.layers["total"]
    return np.where(total >= LEAST_READS, snvs.layers["alt"] / total.clip(1), np.nan)


def diluted(n_mutant: int, seed: int | None = None) -> AnnData:
    """AML-63-005 with so many of its cells that are clear at both sites, the first ones unless there is a `seed`."""
    snvs = compass_table("more_variants", "AML-63-005")
    mutant = np.flatnonzero((variant_shares(snvs) >= CLEAR).all(axis=1))
    if seed is not None:
        mutant = np.random.default_rng(seed).permutation(mutant)
    others = np.flatnonzero((snvs.layers["alt"] < 0.15 * snvs.layers["total"]).all(axis=1))
    return snvs[np.sort(np.append(mutant[:n_mutant], others))].copy()


SAMPLES: dict[str, Callable[[], AnnData]] = {
    **{f"AML-{name}": partial(compass_table, "panels", f"AML-{name}") for name in FIRST_EIGHT},
    **{name: partial(compass_table, "more_variants", name) for name in FURTHER},
    **{name: partial(pancreas, name) for name in ("PC18", "PC19")},
    "three lines": cell_lines,
    "AML-04, all three": time_points,
    "20 mutant cells": partial(diluted, 20),
}


def findings(snvs: AnnData) -> dict[str, float]:
    _, seconds = timed(sp.tl.panel_tree, snvs)
    events = sp.get.events(snvs)
    second_gains = events.query("kind == 'snv'")["name"].duplicated().sum()
    is_clear = variant_shares(snvs) >= 0.4
    kept = (is_clear & (snvs.layers["panel_tree_genotypes"] > 0)).sum(axis=0) / np.maximum(is_clear.sum(axis=0), 1)
    is_judged = (is_clear.mean(axis=0) >= 0.02) & (snvs.var["panel_tree_origin"] != "artefact")
    return {
        "cells": snvs.n_obs,
        "sites": snvs.n_vars,
        "people": snvs.obs["panel_tree_person"].nunique(),
        "clones": snvs.obs["panel_tree_clone"].nunique(),
        "second gains and losses": second_gains + (events["genotype"] == 0).sum(),
        "branches with LOH": events.query("loh")["node"].nunique(),
        "regions lost or gained": events["kind"].isin(["loss", "gain"]).sum(),
        "clear entries kept, at the worst site": pd.Series(kept[is_judged]).min(),
        "doublets": (snvs.obs["panel_tree_doublet"] > 0.5).mean(),
        "detection limit, in cells": snvs.uns["panel_tree"]["extra"]["detection_limit"] * snvs.n_obs,
        "seconds": seconds,
    }


def rare_clone_found(n_mutant: int, sites: list[int]) -> float:
    """The share of ten dilutions in which 80% of the mutant cells, and at most 0.2% of the wild, get the mutations."""
    n_found = 0
    for seed in range(10):
        snvs = diluted(n_mutant, seed)[:, sites].copy()
        sp.tl.panel_tree(snvs, n_chains=1)
        shares = variant_shares(snvs)
        is_mutated = (snvs.layers["panel_tree_genotypes"] > 0).all(axis=1)
        keeps_mutant = is_mutated[(shares >= CLEAR).all(axis=1)].mean() >= 0.8
        n_found += keeps_mutant and is_mutated[(shares <= WILD).all(axis=1)].mean() <= 0.002
    return n_found / 10


def with_deletion(genes: list[str], share: float) -> tuple[AnnData, np.ndarray]:
    """4,000 cells of AML-83-001, which has one clone, and the `share` of them whose reads in `genes` were halved."""
    snvs = compass_table("more_variants", "AML-83-001")[:4000].copy()
    random = np.random.default_rng(0)
    is_deleted = random.random(snvs.n_obs) < share
    block = np.ix_(is_deleted, snvs.uns["regions"].index.get_indexer(genes))
    snvs.obsm["region_reads"][block] = random.binomial(snvs.obsm["region_reads"][block], 0.5)
    return snvs, is_deleted


def planted_deletion(genes: list[str], share: float) -> dict[str, float]:
    snvs, is_deleted = with_deletion(genes, share)
    sp.tl.panel_tree(snvs, n_chains=1)
    lost = set(sp.get.events(snvs).query("kind == 'loss'")["name"])
    is_in_second_clone = (snvs.obs["panel_tree_clone"] == "B").to_numpy()
    return {"genes found": len(lost & set(genes)), "cells placed rightly": (is_in_second_clone == is_deleted).mean()}


def hidden_entry_loss(*, with_depths: bool) -> float:
    """The log loss of the cells' probabilities of being mutant, on a hidden tenth of CAL012-D0's entries."""
    snvs = compass_table("more_variants", "CAL012-D0")
    shares = variant_shares(snvs)
    is_hidden = np.random.default_rng(0).random(snvs.shape) < 0.1
    for layer in ("alt", "total"):
        snvs.layers[layer] = np.where(is_hidden, 0, snvs.layers[layer])
    if not with_depths:
        del snvs.obsm["region_reads"]
    sp.tl.panel_tree(snvs)
    is_scored = is_hidden & ~np.isnan(shares)
    predicted = snvs.layers["panel_tree_posterior"][is_scored].clip(0.001, 0.999)
    return float(-np.log(np.where(shares[is_scored] >= 0.2, predicted, 1 - predicted)).mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ScphyloWarning)
    sp.tl.panel_tree(SAMPLES["CAL012-D8"]())
    show("Real panels", pd.DataFrame({name: findings(load()) for name, load in SAMPLES.items()}).T.to_dict())
    markers = {"NPM1 and IDH2": [0, 1], "IDH2 alone": [1]}
    found = {
        n_cells: {name: rare_clone_found(n_cells, sites) for name, sites in markers.items()}
        for n_cells in (5, 10, 20, 40)
    }
    show("Mutant cells among 3,900", found)
    deletions = [(["EZH2"], 0.3), (["EZH2"], 0.1), (["TP53", "PPM1D"], 0.3), (["RAD21", "MYC"], 0.1)]
    show("Planted deletions", {f"{genes}, {share}": planted_deletion(genes, share) for genes, share in deletions})
    losses = {"with depths": hidden_entry_loss(with_depths=True), "without": hidden_entry_loss(with_depths=False)}
    show("Hidden entries of CAL012-D0", {"log loss": losses})
