"""A Tree as other software holds it, with cells as leaves: Newick and ete3."""

import math
import re
import warnings
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd

from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import newick
from scphylo_core.tree.base import BaseTree

# A support in a comment: alone, as RAxML has it, or under the key of NHX, MrBayes, BEAST or FigTree.
_SUPPORT = re.compile(
    r"(?:^|[&:,](?:B|support|bootstrap|posterior|prob|label|confidence)=\"?)(\d+\.?\d*(?:e[+-]?\d+)?)\"?(?:[:,]|$)",
    re.IGNORECASE,
)


class LeafTree(NamedTuple):
    """A tree in preorder, without empty branches, in which the cells are exactly the leaves.

    A childless node with one cell is that cell's leaf. Any other cell gets a leaf of its own, whose
    `node` is -1. `cell` is None for inner entries.
    """

    parent: list[int]
    node: list[int]
    cell: list[str | None]


def with_cells_as_leaves(tree: BaseTree) -> LeafTree:
    """Lay `tree` out as a :class:`LeafTree`."""
    if tree.n_cells == 0:
        raise InputError("The tree holds no cells, so there is nothing to write.")
    own = np.bincount(tree.cell_nodes, minlength=tree.n_nodes).tolist()
    cells = tree.cells[tree.cell_order].tolist()
    parent = tree.parent.tolist()
    spans = tree.spans.tolist()
    leaf_tree = LeafTree([], [], [])
    entry = {-1: -1}
    for node in tree.preorder[tree.sizes[tree.preorder] > 0].tolist():
        start, stop = spans[node]
        is_leaf = own[node] == stop - start == 1 and node != tree.root
        entry[node] = len(leaf_tree.parent)
        leaf_tree.parent.append(entry[parent[node]])
        leaf_tree.node.append(node)
        leaf_tree.cell.append(cells[start] if is_leaf else None)
        if not is_leaf:
            leaf_tree.parent.extend([entry[node]] * own[node])
            leaf_tree.node.extend([-1] * own[node])
            leaf_tree.cell.extend(cells[start : start + own[node]])
    return leaf_tree


def to_newick(
    tree: BaseTree, *, lengths: bool, supports: bool, names: bool, events: bool, node_ids: bool = False
) -> str:
    """See :meth:`Tree.to_newick`."""
    if supports and names:
        raise InputError("Newick has one label per inner node: ask for `supports` or for `names`, not both.")
    leaf_tree = with_cells_as_leaves(tree)
    listed = event_names(tree) if events or node_ids else {}
    suffixes = []
    for node, cell in zip(leaf_tree.node, leaf_tree.cell, strict=True):
        text = ""
        if cell is not None:
            text = newick.quote(cell)
        elif names and tree.names is not None and tree.names[node]:
            text = newick.quote(tree.names[node], always=newick.is_number(tree.names[node]))
        elif supports and tree.supports is not None:
            text = _number(tree.supports[node])
        if lengths and tree.lengths is not None and (length := _number(tree.lengths[node] if node >= 0 else 0)):
            text += ":" + length
        # Simple parsers end a leaf's name at the colon of its length, and would take a tag for part of the name.
        if node in listed and (events or cell is None or not text.endswith(newick.quote(cell))):
            tags = (
                f":node={node}" * node_ids
                + f":events={'|'.join(quote(name, safe='<>+') for name in listed[node])}" * events
            )
            text += f"[&&NHX{tags}]"
        suffixes.append(text)
    return newick.assemble(leaf_tree.parent, suffixes)


def event_names(tree: BaseTree) -> dict[int, list[str]]:
    """The names of the events on each branch that has any. A reversal must not read like the event that it undoes."""
    events = tree.events
    names = events["name"] + np.where(events["kind"].isin(["reversal", "snv_loss"]), " lost", "")
    return names.groupby(events["node"]).agg(list).to_dict()


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0") if math.isfinite(value) else ""


def newick_fields(nodes: newick.Nodes) -> dict[str, Any]:
    """The arguments of Tree for parsed Newick, with the same node ids."""
    inner = set(nodes.parent)
    cells = {v: label for v, label in enumerate(nodes.label) if v not in inner and label is not None}
    labels = {v: label for v, label in enumerate(nodes.label) if v in inner and label}
    parts = {v: text.split("/") for v, text in labels.items() if v not in nodes.quoted}
    numbers = {v: float(own[-1]) for v, own in parts.items() if all(map(newick.is_number, own))}
    noted = ((v, _SUPPORT.search(text)) for v, texts in nodes.comments.items() if v in inner for text in texts)
    supports = {v: float(found[1]) for v, found in noted if found} | numbers
    every = range(len(nodes.parent))
    tags = ((v, re.match(r"&&NHX.*:events=([^:]+)", text)) for v, texts in nodes.comments.items() for text in texts)
    events = [(v, unquote(name)) for v, tag in tags if tag for name in tag[1].split("|")]
    return {
        "parent": nodes.parent,
        "cells": cells.values(),
        "cell_nodes": list(cells),
        "lengths": None if np.isnan(nodes.length).all() else nodes.length,
        "supports": [supports.get(v, np.nan) for v in every] if supports else None,
        "names": ["" if v in numbers else labels.get(v, "") for v in every] if len(labels) > len(numbers) else None,
        "events": pd.DataFrame(events, columns=["node", "name"]),
    }


def to_ete3(tree: BaseTree) -> Any:
    """See :meth:`Tree.to_ete3`. Built node by node, since ete3's own Newick code mangles names."""
    with warnings.catch_warnings():
        # Python complains at length about ete3's source when it first compiles it.
        warnings.filterwarnings("ignore", "invalid escape sequence")
        import ete3

    events = event_names(tree)
    built: list[Any] = []
    for above, node, cell in zip(*with_cells_as_leaves(tree), strict=True):
        new = ete3.Tree() if above < 0 else built[above].add_child()
        new.name = cell if cell is not None else "" if tree.names is None else tree.names[node]
        if tree.lengths is not None and (node < 0 or np.isfinite(tree.lengths[node])):
            new.dist = tree.lengths[node] if node >= 0 else 0.0
        if tree.supports is not None and node >= 0:
            new.support = tree.supports[node]
        new.add_features(node_id=node, events=events.get(node, []))
        built.append(new)
    return built[0]


def ete3_fields(root: Any) -> dict[str, Any]:
    """The arguments of Tree for an ete3 tree. ete3 puts 1 for absent lengths and supports, so all ones mean none."""
    nodes = list(root.traverse("preorder"))
    ids = {id(node): i for i, node in enumerate(nodes)}
    leaves = [i for i, node in enumerate(nodes) if node.is_leaf() and node.name != ""]
    lengths = np.array([node.dist for node in nodes], float)
    supports = np.array([np.nan if node.is_leaf() else node.support for node in nodes], float)
    names = ["" if node.is_leaf() else node.name for node in nodes]
    events = [(i, name) for i, node in enumerate(nodes) for name in getattr(node, "events", [])]
    return {
        "parent": [-1] + [ids[id(node.up)] for node in nodes[1:]],
        "cells": [nodes[i].name for i in leaves],
        "cell_nodes": leaves,
        "lengths": None if (lengths[1:] == 1).all() else lengths,
        "supports": None if (np.nan_to_num(supports, nan=1) == 1).all() else supports,
        "names": names if any(names) else None,
        "events": pd.DataFrame(events, columns=["node", "name"]),
    }
