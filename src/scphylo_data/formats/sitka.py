"""The names and the Newick dialect that the original sitka program reads."""

import numpy as np
import pandas as pd

from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes
from scphylo_data.inputs.tree_file import CELL, LOCUS


def locus_names(table: pd.DataFrame) -> list[str]:
    """`<chr>_<start>_<end>`. Where markers share a place, later ones lie a base further on, to stay distinct."""
    names: dict[tuple[str, int], str] = {}
    for name, chromosome, start, end in table[["chr", "start", "end"]].itertuples():
        shift = 0
        while (place := (chromosome or name, start + shift)) in names:
            shift += 1
        names[place] = f"{chromosome}_{start + shift}_{end + shift}" if chromosome else name + "_" * shift
    return list(names.values())


def sitka_newick(tree: Tree, loci: list[str]) -> str:
    """Each event becomes a node, in a chain along its branch."""
    parent = tree.parent.tolist()
    labels = [""] * tree.n_nodes
    for node, locus in zip(tree.events["node"].tolist(), loci, strict=True):
        parent.append(parent[node])
        parent[node] = len(labels)
        labels.append(LOCUS + locus)
    # Cells get leaves of their own, so that a marker over one cell keeps its node.
    leaves = len(parent) + np.arange(tree.n_cells)
    chains = Tree([*parent, *tree.cell_nodes], CELL + tree.cells, leaves, names=labels + [""] * tree.n_cells)
    is_spare = np.isin(np.arange(chains.n_nodes), tree.events["node"])
    is_spare[tree.cell_nodes[(tree.sizes[tree.cell_nodes] == 1) & (tree.cell_nodes != tree.root)]] = True
    return keep_nodes(chains, chains.preorder[~is_spare[chains.preorder]]).to_newick(names=True)
