"""Which events ete3 writes on the branches."""

import numpy as np
from anndata import AnnData

from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_methods.snvs.branches import SNV_KINDS, whole_snvs
from scphylo_pl._ete3.options import SceneOptions
from scphylo_pl._parts.events import Label, branch_labels, with_highlights, with_labels
from scphylo_pl._parts.history import with_history

# Branches up to which labels of events stay legible.
_MOST_LABELLED = 40
# The kinds of event that only sitka's markers have.
_CHANGE_POINT_KINDS = ("marker", "up", "down")


def tree_with_events(adata: AnnData, tree: TreeLike, options: SceneOptions) -> Tree:
    """Return the tree with the events to show: its gains and losses, if they are stored or can be inferred."""
    cell_tree = resolve_tree(adata, tree)
    kinds = cell_tree.events["kind"]
    if kinds.isin(SNV_KINDS).any() and kinds.isin(_CHANGE_POINT_KINDS).any():
        # The SNVs were placed on a tree of sitka, which has brought its markers along.
        return cell_tree.replace(events=whole_snvs(cell_tree))
    if options.events is None:
        # By default they are inferred only for a tree of sitka whose markers were made from copy numbers.
        events = cell_tree.events
        wants_history = "marker" in events and (events["kind"] != "marker").any()
    else:
        wants_history = options.events
    infer = adata.n_vars > 0 and wants_history

    with_events = with_history(adata, cell_tree, options.layer, infer=infer)
    if with_events is not None:
        return with_events
    # Markers do not stand in for gains and losses that were wanted, but would take too long to infer.
    return cell_tree.replace(events=None) if infer else cell_tree


def event_labels(tree: Tree, adata: AnnData, options: SceneOptions) -> dict[int, list[Label]]:
    """Return the lines to write on each branch: the events of the largest clades, and every doubling."""
    events = tree.events
    nodes = events["node"].unique()
    is_wanted = options.events
    if is_wanted is None:
        # sitka's markers are many for each event, and their names say little.
        are_markers = "marker" in events
        # Around a circle of cells, labels push the leaves so far out that nothing can be read.
        has_room = len(nodes) <= _MOST_LABELLED and (options.mode != "circular" or bool(options.collapse))
        is_wanted = not are_markers and (has_room or options.names_places or bool(options.highlight))

    largest_first = np.argsort(-tree.sizes[nodes], kind="stable")
    is_on_large_clade = events["node"].isin(nodes[largest_first[:_MOST_LABELLED]])
    is_doubling = events["kind"] == "wgd"
    events = events[(is_on_large_clade | is_doubling) & is_wanted]

    events = with_labels(events, adata, options.genome, options.genes)
    events = with_highlights(events, options.highlight)
    return branch_labels(events, options.max_events)
