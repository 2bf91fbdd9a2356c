"""The gains and losses that are shown on a tree of cells."""

import pandas as pd
from anndata import AnnData

from scphylo_core.tree import Tree
from scphylo_core.tree.splits import tree_digest
from scphylo_data.storage.store import read_result, stored_keys


def with_history(adata: AnnData, tree: Tree) -> Tree:
    """The tree with the events that `ancestral_profiles` found on it, in place of markers or of none."""
    if len(tree.events) and "marker" not in tree.events:
        return tree
    for key in stored_keys(adata, tool="ancestral_profiles"):
        if str(adata.uns[key]["extra"].get("tree_digest")) == tree_digest(tree):
            return tree.replace(events=shown_events(read_result(adata, key).table("events")))
    return tree


def shown_events(events: pd.DataFrame) -> pd.DataFrame:
    """Where there are haplotypes, the total's events only repeat theirs."""
    return events[(events["allele"] != "") | (events["change"] == 0) | (events["allele"] == "").all()]
