"""The names and the Newick dialect that the original sitka program reads.

Its trees have no lengths. Each marker is a named inner node, above the cells that have it::

    ((cell_a,cell_b)locus_1_500001_1000000,cell_c);
"""

import numpy as np
import pandas as pd

from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes
from scphylo_data.inputs.tree_file import CELL, LOCUS


def locus_names(table: pd.DataFrame) -> list[str]:
    """A distinct name `<chr>_<start>_<end>` for each marker, or its own name if it has no place.

    Where markers share a place, later ones lie a base further on.
    """
    names = []
    taken: set[tuple[str, int]] = set()
    for name, chromosome, start, end in table[["chr", "start", "end"]].itertuples():
        prefix = chromosome or name
        shift = 0
        while (prefix, start + shift) in taken:
            shift += 1
        taken.add((prefix, start + shift))

        if chromosome:
            names.append(f"{chromosome}_{start + shift}_{end + shift}")
        else:
            names.append(name + "_" * shift)
    return names


def sitka_newick(tree: Tree, loci: list[str]) -> str:
    """The tree in sitka's Newick. Each event becomes a node, named from `loci`, in a chain along its branch."""
    parent = tree.parent.tolist()
    labels = [""] * tree.n_nodes
    for node, locus in zip(tree.events["node"].tolist(), loci, strict=True):
        # The new node goes between `node` and its parent.
        locus_node = len(parent)
        parent.append(parent[node])
        parent[node] = locus_node
        labels.append(LOCUS + locus)

    # Cells get leaves of their own, so that a marker over one cell keeps its node.
    leaves = len(parent) + np.arange(tree.n_cells)
    parent.extend(tree.cell_nodes)
    labels.extend([""] * tree.n_cells)
    expanded = Tree(parent, CELL + tree.cells, leaves, names=labels)

    # The last locus of a chain stands for the node below it, and a new leaf for a node that held only its cell.
    is_redundant = np.isin(np.arange(expanded.n_nodes), tree.events["node"])
    is_alone = (tree.sizes[tree.cell_nodes] == 1) & (tree.cell_nodes != tree.root)
    is_redundant[tree.cell_nodes[is_alone]] = True
    kept = expanded.preorder[~is_redundant[expanded.preorder]]
    return keep_nodes(expanded, kept).to_newick(names=True)
