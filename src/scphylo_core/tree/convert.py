"""Converting a Tree to and from the forms of other software, in which the cells are the leaves: Newick and ete3."""

import math
import re
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd

from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import newick
from scphylo_core.tree.base import BaseTree

# A support in a comment: alone, as RAxML has it, or under the key of NHX, MrBayes, BEAST or FigTree.
_SUPPORT = re.compile(
    r"(?:^|[&:,](?:B|support|bootstrap|posterior|prob|label|confidence)=\"?)"
    r"(?P<value>\d+\.?\d*(?:e[+-]?\d+)?)"
    r"\"?(?:[:,]|$)",
    re.IGNORECASE,
)
_EVENTS_TAG = re.compile(r"&&NHX.*:events=(?P<names>[^:]+)")
# What ete3 puts in place of an absent length or support.
_ETE3_DEFAULT = 1


class LeafTree(NamedTuple):
    """A tree in preorder, without empty branches, in which the cells are exactly the leaves.

    A childless node with one cell is that cell's leaf. Any other cell gets a new leaf of its own. Each list has one
    item for each entry, that is, for each node of this form of the tree.

    Attributes
    ----------
    parent
        The entry above, or -1 for the root.
    node
        The node of the original tree, or -1 for a new leaf.
    cell
        The name of the cell, or None for an inner entry.
    """

    parent: list[int]
    node: list[int]
    cell: list[str | None]


def with_cells_as_leaves(tree: BaseTree) -> LeafTree:
    """Return `tree` laid out as a :class:`LeafTree`."""
    if tree.n_cells == 0:
        raise InputError("The tree holds no cells, so there is nothing to write.")
    # Lists are much faster than arrays to index one item at a time.
    n_cells_at = np.bincount(tree.cell_nodes, minlength=tree.n_nodes).tolist()
    sorted_cells = tree.cells[tree.cell_order].tolist()
    parent = tree.parent.tolist()
    spans = tree.spans.tolist()
    occupied_nodes = tree.preorder[tree.sizes[tree.preorder] > 0].tolist()

    leaf_tree = LeafTree(parent=[], node=[], cell=[])
    entry_of_node = {-1: -1}
    for node in occupied_nodes:
        start, stop = spans[node]
        n_here = n_cells_at[node]
        entry = len(leaf_tree.parent)
        entry_of_node[node] = entry
        leaf_tree.parent.append(entry_of_node[parent[node]])
        leaf_tree.node.append(node)

        is_leaf_of_one_cell = n_here == 1 and stop - start == 1 and node != tree.root
        if is_leaf_of_one_cell:
            leaf_tree.cell.append(sorted_cells[start])
        else:
            leaf_tree.cell.append(None)
            leaf_tree.parent.extend([entry] * n_here)
            leaf_tree.node.extend([-1] * n_here)
            leaf_tree.cell.extend(sorted_cells[start : start + n_here])
    return leaf_tree


def to_newick(
    tree: BaseTree, *, lengths: bool, supports: bool, names: bool, events: bool, node_ids: bool | Iterable[int] = False
) -> str:
    """Return Newick text whose leaves are the cells. The options are those of :meth:`scphylo.Tree.to_newick`."""
    if supports and names:
        raise InputError("Newick has one label per inner node: ask for `supports` or for `names`, not both.")
    leaf_tree = with_cells_as_leaves(tree)
    further_nodes = [int(node) for node in node_ids] if isinstance(node_ids, Iterable) else []
    with_ids = isinstance(node_ids, Iterable) or bool(node_ids)
    events_of_node = event_names(tree) if events or with_ids else {}
    for node in further_nodes:
        events_of_node.setdefault(node, [])

    suffixes = []
    for node, cell in zip(leaf_tree.node, leaf_tree.cell, strict=True):
        label = _inner_label(tree, node, names=names, supports=supports) if cell is None else newick.quote(cell)

        length = ""
        if lengths and tree.lengths is not None:
            length = _number(tree.lengths[node] if node >= 0 else 0)
        suffix = f"{label}:{length}" if length else label

        # Simple parsers end a leaf's name at the colon of its length, and would take a tag for part of the name.
        # So a leaf without a length gets a tag only if its events were asked for.
        if node in events_of_node and (events or cell is None or length):
            suffix += _nhx_comment(node, events_of_node[node], with_id=with_ids, with_events=events)
        suffixes.append(suffix)
    return newick.assemble(leaf_tree.parent, suffixes)


def _inner_label(tree: BaseTree, node: int, *, names: bool, supports: bool) -> str:
    """Return the Newick label of an inner node: its name, its support, or nothing."""
    if names and tree.names is not None and tree.names[node]:
        name = tree.names[node]
        # A bare number would be read back as a support.
        return newick.quote(name, always=newick.is_number(name))
    if supports and tree.supports is not None:
        return _number(tree.supports[node])
    return ""


def _nhx_comment(node: int, names: list[str], *, with_id: bool, with_events: bool) -> str:
    """Return a comment such as `[&&NHX:node=3:events=a|b]`, in which the events' `names` are percent-encoded."""
    tags = ""
    if with_id:
        tags += f":node={node}"
    if with_events and names:
        encoded_names = [quote(name, safe="<>+") for name in names]
        tags += ":events=" + "|".join(encoded_names)
    return f"[&&NHX{tags}]"


def _number(value: float) -> str:
    """Return the shortest text that reads back as `value`, or nothing if it is not finite."""
    if not math.isfinite(value):
        return ""
    return repr(float(value)).removesuffix(".0")


def event_names(tree: BaseTree) -> dict[int, list[str]]:
    """Return the names of the events on each branch that has any, by node.

    The name of a reversal or of a lost SNV ends in "lost", so that it does not read like the event that it undoes.
    A panel's region is followed by "loss" or "gain", since its name alone does not say which.
    """
    events = tree.events
    is_loss = events["kind"].isin(["reversal", "snv_loss"])
    names = events["name"] + np.where(is_loss, " lost", "")
    if "mechanism" in events:
        is_of_region = events["kind"].isin(["loss", "gain"])
        names = names.mask(is_of_region, names + " " + events["kind"])
    return names.groupby(events["node"]).agg(list).to_dict()


def newick_fields(nodes: newick.Nodes) -> dict[str, Any]:
    """Return the arguments of :class:`~scphylo.Tree` for parsed Newick, with the same node ids."""
    inner_nodes = set(nodes.parent)
    cell_of_node = {}
    name_of_node = {}
    support_of_node = _supports_in_comments(nodes, inner_nodes)
    for node, label in enumerate(nodes.label):
        if label is None:
            continue
        if node not in inner_nodes:
            cell_of_node[node] = label
            continue
        # Some programs write several supports, as in `80/95`. The last one is taken.
        parts = label.split("/")
        if node not in nodes.quoted and all(map(newick.is_number, parts)):
            support_of_node[node] = float(parts[-1])
        elif label:
            name_of_node[node] = label

    all_nodes = range(len(nodes.parent))
    return {
        "parent": nodes.parent,
        "cells": cell_of_node.values(),
        "cell_nodes": list(cell_of_node),
        "lengths": None if np.isnan(nodes.length).all() else nodes.length,
        "supports": [support_of_node.get(node, np.nan) for node in all_nodes] if support_of_node else None,
        "names": [name_of_node.get(node, "") for node in all_nodes] if name_of_node else None,
        "events": _events_in_comments(nodes),
    }


def _supports_in_comments(nodes: newick.Nodes, inner_nodes: set[int]) -> dict[int, float]:
    """Return the support of each inner node that has one in a comment."""
    support_of_node = {}
    for node, comments in nodes.comments.items():
        if node not in inner_nodes:
            continue
        for comment in comments:
            if match := _SUPPORT.search(comment):
                support_of_node[node] = float(match["value"])
    return support_of_node


def _events_in_comments(nodes: newick.Nodes) -> pd.DataFrame:
    """Return the `node` and `name` of each event in the NHX comments."""
    events = []
    for node, comments in nodes.comments.items():
        for comment in comments:
            if match := _EVENTS_TAG.match(comment):
                events += [(node, unquote(name)) for name in match["names"].split("|")]
    return pd.DataFrame(events, columns=["node", "name"])


def to_ete3(tree: BaseTree) -> Any:
    """Return the root of an ete3 tree whose leaves are the cells, with the features `node_id` and `events`."""
    with warnings.catch_warnings():
        # Python complains at length about ete3's source when it first compiles it.
        warnings.filterwarnings("ignore", "invalid escape sequence")
        import ete3

    events_of_node = event_names(tree)
    leaf_tree = with_cells_as_leaves(tree)
    # The tree is built node by node, since ete3's own Newick code mangles names.
    ete3_nodes: list[Any] = []
    for above, node, cell in zip(leaf_tree.parent, leaf_tree.node, leaf_tree.cell, strict=True):
        ete3_node = ete3.Tree() if above < 0 else ete3_nodes[above].add_child()
        if cell is not None:
            ete3_node.name = cell
        elif tree.names is not None:
            ete3_node.name = tree.names[node]

        is_new_leaf = node < 0
        if tree.lengths is not None:
            length = 0.0 if is_new_leaf else tree.lengths[node]
            if math.isfinite(length):
                ete3_node.dist = length
        if tree.supports is not None and not is_new_leaf:
            ete3_node.support = tree.supports[node]
        ete3_node.add_features(node_id=node, events=events_of_node.get(node, []))
        ete3_nodes.append(ete3_node)
    return ete3_nodes[0]


def ete3_fields(root: Any) -> dict[str, Any]:
    """Return the arguments of :class:`~scphylo.Tree` for the ete3 tree below `root`, with the nodes in preorder.

    ete3 puts 1 for an absent length or support, so a tree in which they are all 1 is taken to have none.
    """
    ete3_nodes = list(root.traverse("preorder"))
    position = {id(ete3_node): node for node, ete3_node in enumerate(ete3_nodes)}
    parent = [-1] + [position[id(ete3_node.up)] for ete3_node in ete3_nodes[1:]]

    cell_of_node = {}
    names = [""] * len(ete3_nodes)
    supports = np.full(len(ete3_nodes), np.nan)
    events = []
    for node, ete3_node in enumerate(ete3_nodes):
        if not ete3_node.is_leaf():
            names[node] = ete3_node.name
            supports[node] = ete3_node.support
        elif ete3_node.name != "":
            cell_of_node[node] = ete3_node.name
        for name in getattr(ete3_node, "events", []):
            events.append((node, name))

    lengths = np.array([ete3_node.dist for ete3_node in ete3_nodes], float)
    has_lengths = (lengths[1:] != _ETE3_DEFAULT).any()
    has_supports = (supports[~np.isnan(supports)] != _ETE3_DEFAULT).any()
    return {
        "parent": parent,
        "cells": list(cell_of_node.values()),
        "cell_nodes": list(cell_of_node),
        "lengths": lengths if has_lengths else None,
        "supports": supports if has_supports else None,
        "names": names if any(names) else None,
        "events": pd.DataFrame(events, columns=["node", "name"]),
    }
