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

# The number of nodes up to which events are inferred on the spot, within seconds.
_MOST_NODES = 2500


def with_history(adata: AnnData, tree: Tree, layer: str | None, *, infer: bool) -> Tree | None:
    """Return the tree with its gains and losses in place of markers or of no events; None if they are not at hand.

    The events are those that `ancestral_profiles` has stored for this tree. With `infer`, they are otherwise found
    now, in the same way. A tree of variants, or one that has events of its own, is returned as it is.
    """
    if _has_own_events(tree) or holds_variants(adata):
        return tree

    for key in stored_keys(adata, tool="ancestral_profiles"):
        stored_digest = str(adata.uns[key]["extra"].get("tree_digest"))
        if stored_digest == tree_digest(tree):
            events = read_result(adata, key).table("events")
            return tree.replace(events=shown_events(events))

    if not infer or np.count_nonzero(tree.sizes) > _MOST_NODES:
        return None
    states = find_states(adata, layer)
    history = trace_history(tree, states)
    history = with_small_clades(history, tree, states)
    return tree.replace(events=shown_events(history.events))


def shown_events(events: pd.DataFrame) -> pd.DataFrame:
    """Return the events without the gains and losses of the total copy number, if those of haplotypes repeat them."""
    is_of_haplotype = events["allele"] != ""
    is_gain_or_loss = events["change"] != 0
    is_repeated = is_gain_or_loss & ~is_of_haplotype & is_of_haplotype.any()
    return events[~is_repeated]


def _has_own_events(tree: Tree) -> bool:
    """Whether the tree has events other than sitka's markers, which are many for each event and say little."""
    return len(tree.events) > 0 and "marker" not in tree.events
