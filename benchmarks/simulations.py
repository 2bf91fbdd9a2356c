"""Accuracy and calibration on five simulations with known trees, beside the peers' trees."""

import numpy as np
import pandas as pd

import score_tree
import scphylo as sp
from common import SIMULATIONS, data, neighbour_joining, show, simulation
from scphylo_core.tree.splits import split_supports

BANDS = [0, 0.5, 0.95, 1.001]


def calibration(tree: sp.Tree, truth: str) -> pd.DataFrame:
    """Each inner split's support, and whether it is true."""
    true = sp.Tree.from_newick(truth).subset(tree.cells)
    is_true = split_supports((tree.parent, tree.cell_nodes), [(true.parent, true.cell_nodes)]) > 0
    return pd.DataFrame({"support": tree.supports, "true": is_true})[(tree.sizes > 1) & (tree.sizes < tree.n_cells - 1)]


def benchmark(name: str, splits: dict[str, list[pd.DataFrame]]) -> dict[str, object]:
    adata, truth = simulation(name)
    cells = list(adata.obs_names)
    true = score_tree.read_clades(truth, cells)
    recorded = pd.read_csv(data("copy_number/peer_trees/results.tsv"), sep="\t").query("data_set == @name")
    peers = recorded.set_index("method")["normalised_rf"]
    row = {
        f"RF, {label}": peers.filter(like=kind).min() for label, kind in {"best DICE": "dice", "Lazac": "lazac"}.items()
    }
    trees = {preset: sp.get.tree(sp.tl.sitka(adata, preset=preset, copy=True)) for preset in splits}
    for label, newick in (
        {preset: tree.to_newick() for preset, tree in trees.items()} | {"NJ": neighbour_joining(adata)}
    ).items():
        found = score_tree.read_clades(newick, cells)
        row |= {
            f"RF, {label}": score_tree.robinson_foulds(found, true),
            f"quartets, {label}": score_tree.quartet_error(found, true),
        }
    for preset, tree in trees.items():
        splits[preset].append(table := calibration(tree, truth))
        sure = table.query("support >= 0.95")["true"]
        row[f"true of support >= 0.95, {preset}"] = f"{sure.sum()}/{len(sure)}"
    return dict(sorted(row.items(), key=lambda item: item[0].lower()))


if __name__ == "__main__":
    splits: dict[str, list[pd.DataFrame]] = {"cell": [], "clone": []}
    show("Simulations", {name.partition("_l")[0]: benchmark(name, splits) for name in SIMULATIONS})
    pooled = {preset: pd.concat(tables) for preset, tables in splits.items()}
    bands = {
        preset: table.groupby(pd.cut(table["support"], BANDS, right=False), observed=False)["true"]
        for preset, table in pooled.items()
    }
    show(
        "Share of true splits by support",
        {p: {str(band): f"{np.mean(t):.3f} of {len(t)}" for band, t in groups} for p, groups in bands.items()},
    )
