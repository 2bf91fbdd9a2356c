"""The published SCsnvcna sets, with their truth."""

import numpy as np
import pandas as pd

import scphylo as sp
from scphylo.plugin import Result
from scphylo_data.storage.store import write_result


def load(folder, reveal="reveal.tsv", seed=0):
    """The set with its cells and SNVs shuffled, since their ids give the truth away."""
    snvs = sp.io.read_scsnvcna(
        folder / "D.tsv", folder / "tree.tsv", overlaps=folder / "overlap.tsv", reveal=folder / reveal
    )
    if (folder / "truth_G.tsv").exists():
        places = pd.read_csv(folder / "truth_snv.tsv", sep="\t")
        tree = sp.get.tree(snvs, "cn_tree")
        events = pd.DataFrame({"node": places["edge"], "kind": "snv", "name": places["snv"]})
        genotypes = np.loadtxt(folder / "truth_G.tsv", np.int8)
        truth = Result(
            tree=tree.replace(events=events), layers={"genotypes": genotypes}, var={"loss_branch": places["loss_edge"]}
        )
        write_result(snvs, "truth", truth, tool="sim.published", params={})
    random = np.random.default_rng(seed)
    return snvs[random.permutation(snvs.n_obs), random.permutation(snvs.n_vars)].copy()
