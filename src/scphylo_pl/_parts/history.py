"""The gains and losses that are shown on a tree of cells."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.tree import Tree
from scphylo_core.tree.splits import tree_digest
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import find_states
from scphylo_data.storage.store import read_result, stored_keys
from scphylo_methods.history.tracing import trace_history, with_small_clades

# The nodes up to which events are inferred on the spot, within seconds.
_MOST_NODES = 2500


def has_own_events(tree: Tree) -> bool:
    """Whether the tree has events other than sitka's markers, which are many for each event and say little."""
    return len(tree.events) > 0 and "marker" not in tree.events


def with_history(adata: AnnData, tree: Tree, layer: str | None, *, infer: bool) -> Tree | None:
    """The tree with its gains and losses, in place of markers or of no events; None if those are not at hand.

    They are those that `ancestral_profiles` has stored. With `infer`, they are otherwise found now, in the same way.
    """
    if has_own_events(tree) or holds_variants(adata):
        return tree
    for key in stored_keys(adata, tool="ancestral_profiles"):
        if str(adata.uns[key]["extra"].get("tree_digest")) == tree_digest(tree):
            return tree.replace(events=shown_events(read_result(adata, key).table("events")))
    if not infer or np.count_nonzero(tree.sizes) > _MOST_NODES:
        return None
    states = find_states(adata, layer)
    history = with_small_clades(trace_history(tree, states), tree, states)
    return tree.replace(events=shown_events(history.events))


def shown_events(events: pd.DataFrame) -> pd.DataFrame:
    """Where there are haplotypes, the total's events only repeat theirs."""
    return events[(events["allele"] != "") | (events["change"] == 0) | (events["allele"] == "").all()]
