"""Handing a tree to treedata and pycea."""

from typing import Any

import numpy as np
from anndata import AnnData

from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import Tree
from scphylo_core.tree.convert import with_cells_as_leaves
from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_data.storage.store import in_memory_copy


def to_treedata(adata: AnnData, *, tree: TreeLike = None, name: str = "tree") -> Any:
    """Copy the data into a `treedata.TreeData`, for pycea and similar tools. Needs the extra `treedata`.

    Nodes get the attributes `depth` (in branches), `time` (in lengths), `support` and `events`, and
    edges a `length`. Save the object with `write_h5td`, as `write_h5ad` would drop the tree.

    Parameters
    ----------
    adata
        The cells.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    name
        The key of the tree in `obst`.
    """
    try:
        import networkx as nx
        import treedata
    except ImportError as error:
        raise InputError("`to_treedata` needs treedata: install it with `pip install treedata`.") from error
    graph = nx.DiGraph()
    _fill_graph(graph, resolve_tree(adata, tree), _unused_prefix(adata))
    return treedata.TreeData(in_memory_copy(adata), obst={name: graph})


def _unused_prefix(adata: AnnData) -> str:
    """A start for the names of inner nodes that no cell's name has."""
    prefix = "node"
    while adata.obs_names.str.startswith(prefix).any():
        prefix += "_"
    return prefix


def _fill_graph(graph: Any, tree: Tree, prefix: str) -> None:
    """Add the tree to an empty networkx graph, with a leaf for each cell, and inner nodes named `<prefix><node>`."""
    events = tree.events.groupby("node")["name"].agg(" ".join).to_dict()
    entries = with_cells_as_leaves(tree)
    labels: list[str] = []
    # Parents come before their children. A leaf that was added for a cell has the node -1.
    for parent, node, cell in zip(entries.parent, entries.node, entries.cell, strict=True):
        label = f"{prefix}{node}" if cell is None else cell
        labels.append(label)
        support = np.nan if tree.supports is None or node < 0 else float(tree.supports[node])
        graph.add_node(label, depth=0, time=0.0, support=support, events=events.get(node, ""))
        if parent < 0:
            continue

        length = _branch_length(tree, node)
        above = graph.nodes[labels[parent]]
        graph.nodes[label].update(depth=above["depth"] + 1, time=above["time"] + length)
        graph.add_edge(labels[parent], label, length=length)


def _branch_length(tree: Tree, node: int) -> float:
    """The length above a node: 1 in a tree without lengths, and otherwise 0 if it is unknown or the leaf was added."""
    if tree.lengths is None:
        return 1.0
    if node < 0:
        return 0.0
    return float(np.nan_to_num(tree.lengths[node]))
