"""Histories by the fewest events: beside MEDICC2's on six patients, against known events, and at size."""

import warnings

import numpy as np
import pandas as pd

import scphylo as sp
from common import TUMOURS, data, show, timed, tumour_path, warm_up

PATIENTS = ["PTX004", "PTX005", "PTX007", "PTX008", "PTX011", "PTX012"]
NOISES = {"none": {}, "stray ends": {"stray_ends": 1}, "and false segments": {"stray_ends": 1, "false_segments": 2}}
NOISES["and doubled calls"] = NOISES["and false segments"] | {"doubled_calls": 0.1}


def patient(name: str) -> dict[str, object]:
    adata = sp.io.read_cn(data(f"events/{name}.tsv.gz"))
    tree = sp.io.read_tree(data(f"events/{name}.nwk"))
    tree = tree.subset(adata.obs_names)
    theirs = pd.read_csv(data(f"events/{name}_events.tsv.gz"), sep="\t")
    _, seconds = timed(sp.tl.ancestral_profiles, adata, tree=tree)
    events = sp.get.events(adata, "ancestors")
    doubled = events.loc[events["kind"] == "wgd", "node"]
    names = np.array(tree.names)
    names[tree.cell_nodes] = tree.cells
    ours = events.loc[events["allele"] != "", "change"].abs().sum() + len(doubled)
    return {
        "events": ours,
        "MEDICC2's": len(theirs),
        "ratio": ours / len(theirs),
        "doublings": len(doubled),
        "the same": set(names[doubled]) == set(theirs.loc[theirs["type"] == "wgd", "sample_id"]),
        "seconds": seconds,
    }


def matches(ours: pd.DataFrame, theirs: pd.DataFrame, slack: float) -> np.ndarray:
    """Whether each of `ours` has one of `theirs` of its kind on its branch and haplotype, with both ends as near."""
    pairs = ours.reset_index().merge(theirs, on=["node", "kind", "allele", "chr"])
    is_near = ((pairs["start_x"] - pairs["start_y"]).abs() <= slack) & (
        (pairs["end_x"] - pairs["end_y"]).abs() <= slack
    )
    return ours.index.isin(pairs.loc[is_near, "index"])


def known_events(noise: dict[str, float]) -> dict[str, object]:
    ours = []
    theirs = []
    for seed in range(5):
        adata = sp.sim.copy_number(100, n_bins=3000, haplotypes=True, genome_doubling=0.004, rng=seed, **noise)
        sp.tl.ancestral_profiles(adata)
        tree = sp.get.tree(adata)
        found = sp.get.events(adata, "ancestors")
        slack = 3e6
        found = found[(found["allele"] != "") | (found["kind"] == "wgd")]
        true = tree.events.replace({"kind": {"doubling": "wgd"}})
        for listed, one, other in ((ours, found, true), (theirs, true, found)):
            listed.append(one.assign(is_right=matches(one, other, slack), is_shared=tree.sizes[one["node"]] > 1))
    found = pd.concat(ours)
    true = pd.concat(theirs)
    return {
        "precision": found["is_right"].mean(),
        "recall": true["is_right"].mean(),
        "precision, in two or more cells": found.query("is_shared")["is_right"].mean(),
        "recall, in two or more cells": true.query("is_shared")["is_right"].mean(),
        "doublings found": "{}/{}".format(*true.query("kind == 'wgd'")["is_right"].agg(["sum", "size"])),
        "false doublings": int((~found.query("kind == 'wgd'")["is_right"]).sum()),
    }


def tumour(name: str) -> dict[str, object]:
    adata = sp.tl.sitka(sp.io.read_cn(tumour_path(name)), copy=True)
    _, seconds = timed(sp.tl.clones, adata)
    events = sp.get.events(adata, "clone")
    return {
        "events of the clones": len(events),
        "on the trunk": int((sp.get.clone_tree(adata).sizes[events["node"]] == adata.obs["clone"].count()).sum()),
        "doublings' supports": " ".join(f"{s:.2f}" for s in events.query("kind == 'wgd'")["support"]),
        "seconds, clones": seconds,
        "seconds, sitka's tree": timed(sp.tl.ancestral_profiles, adata)[1],
    }


def size(n_cells: int, n_bins: int) -> float:
    adata = sp.sim.copy_number(n_cells, n_bins=n_bins, stray_ends=2, false_segments=6)
    return timed(sp.tl.ancestral_profiles, adata)[1]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ConvergenceWarning)
    warm_up("clone")
    show("MEDICC2's trees", {name: patient(name) for name in PATIENTS})
    show("Known events, by noise", {name: known_events(noise) for name, noise in NOISES.items()})
    show("Real tumours", {name: tumour(name) for name in TUMOURS})
    sizes = {f"{bins:,} bins": {f"{n:,} cells": size(n, bins) for n in (1250, 5000, 20_000)} for bins in (1500, 6000)}
    show("Seconds on a binary tree of noisy cells", sizes)
