"""Finding the tree that a `tree=` argument stands for."""

import os
from pathlib import Path
from typing import Any

from anndata import AnnData

from scphylo_core.errors import InputError, MissingError, examples, warn
from scphylo_core.tree import Tree
from scphylo_data.checks import check_adata
from scphylo_data.store import choose_key, read_result, stored_keys

# A stored key, a Tree, an ete3 tree, a Newick path, or None for the only stored tree.
TreeLike = Any


def tree_key(adata: AnnData, key: str | None, argument: str = "tree") -> str:
    """`key`, or that of the only stored tree. A simulator's true tree counts only if there is no other."""
    if key is not None:
        return key
    cure = "Run `sp.tl.sitka` first, or again if `anndata.concat` dropped its result."
    keys = stored_keys(adata, having="tree")
    inferred = [key for key in keys if not str(adata.uns[key].get("tool")).startswith("sim.")]
    return choose_key(inferred or keys, "tree", argument, cure)


def load_tree(tree: TreeLike) -> Tree:
    """A Tree from a Tree, an ete3 tree, Newick text or the path of a Newick file."""
    if isinstance(tree, Tree):
        return tree
    if isinstance(tree, str) and tree.lstrip().startswith("(") and tree.rstrip().endswith((";", ")")):
        return Tree.from_newick(tree)
    if isinstance(tree, str | os.PathLike):
        # The writers in `io` import this module.
        from scphylo_data.io import read_tree

        return read_tree(tree)
    if hasattr(tree, "traverse") and hasattr(tree, "up"):
        return Tree.from_ete3(tree)
    raise InputError(f"`tree` must be a stored key, a Tree, an ete3 tree or a Newick path, not {type(tree).__name__}.")


def resolve_tree(adata: AnnData, tree: TreeLike) -> Tree:
    """The tree over those of its cells that are in `adata`, in the order of `adata`.

    Warns if a tree from elsewhere and the AnnData hold different cells, and fails if they share none.
    """
    check_adata(adata)
    if tree is None or (isinstance(tree, str) and tree in stored_keys(adata)):
        found = read_result(adata, tree_key(adata, tree)).tree()
        if found.n_cells == 0:
            raise InputError("None of the cells now present is in the stored tree. Check the subset.")
        return found
    if isinstance(tree, str) and "(" not in tree and not Path(tree).expanduser().exists():
        raise MissingError(
            f"{tree!r} is neither a file nor a stored tree. "
            f"Stored trees: {examples(stored_keys(adata, having='tree'), 10) or 'none'}."
        )
    return match_cells(load_tree(tree), adata)


def match_cells(tree: Tree, adata: AnnData) -> Tree:
    """Restrict `tree` to the cells of `adata`, and report those that only one of them has."""
    cells = adata.obs_names
    in_tree = cells.isin(tree.cells)
    extra = [cell for cell in tree.cells if cell not in cells]
    if extra or not in_tree.all():
        report = (
            f"{len(extra)} of the tree's {tree.n_cells} leaves are not in the AnnData"
            + (f" ({examples(extra)})" if extra else "")
            + f", and {(~in_tree).sum()} of its {len(cells)} cells are not in the tree"
            + ("" if in_tree.all() else f" ({examples(cells[~in_tree])})")
        )
        if not in_tree.any():
            raise InputError(f"The tree and the AnnData share no cell: {report}. Make the names agree.")
        warn(f"{report}. Only the {in_tree.sum()} shared cells are used.")
    return tree.subset(cells[in_tree])
