"""Handing a tree to treedata and pycea."""

from typing import Any

import numpy as np
from anndata import AnnData

from scphylo_core.runtime.errors import InputError
from scphylo_core.tree.convert import with_cells_as_leaves
from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_data.storage.store import in_memory_copy


def to_treedata(adata: AnnData, *, tree: TreeLike = None, name: str = "tree") -> Any:
    """Copy the data into a `treedata.TreeData`, for pycea and its kin. Needs the extra `treedata`.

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
    found = resolve_tree(adata, tree)
    events = found.events.groupby("node")["name"].agg(" ".join).to_dict()
    prefix = "node"
    while adata.obs_names.str.startswith(prefix).any():
        prefix += "_"
    graph = nx.DiGraph()
    labels = []
    for above, node, cell in zip(*with_cells_as_leaves(found), strict=True):
        labels.append(f"{prefix}{node}" if cell is None else cell)
        length = 1.0 if found.lengths is None else float(np.nan_to_num(found.lengths[node])) if node >= 0 else 0.0
        support = np.nan if found.supports is None or node < 0 else float(found.supports[node])
        up = graph.nodes[labels[above]] if above >= 0 else {"depth": -1, "time": -length}
        graph.add_node(
            labels[-1],
            depth=up["depth"] + 1,
            time=up["time"] + length,
            support=support,
            events=events.get(node, ""),
        )
        if above >= 0:
            graph.add_edge(labels[above], labels[-1], length=length)
    return treedata.TreeData(in_memory_copy(adata), obst={name: graph})
