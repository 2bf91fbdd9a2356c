"""Finding the tree that a `tree=` argument stands for."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from scphylo_core.errors import InputError, MissingError, examples, warn
from scphylo_core.tree import Tree
from scphylo_data.checks import check_adata
from scphylo_data.store import choose_key, is_simulated, read_result, stored_keys

# A stored key, a Tree, an ete3 tree, a Newick path, an AnnData with a tree, or None for the only stored tree.
TreeLike = Any
# The tool on record for a tree that was read in as a method's input.
GIVEN = "given_tree"


def tree_key(adata: AnnData, key: str | None, argument: str = "tree") -> str:
    """`key`, or that of the only stored tree. Inferred trees go before true ones, and those before inputs."""
    if key is not None:
        return key
    cure = "Run `sp.tl.sitka` first, or again if `anndata.concat` dropped its result."
    keys = stored_keys(adata, having="tree")
    ranks = {key: 2 if adata.uns[key].get("tool") == GIVEN else is_simulated(adata, key) for key in keys}
    return choose_key([key for key, rank in ranks.items() if rank == min(ranks.values())], "tree", argument, cure)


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


def resolve_tree(adata: AnnData, tree: TreeLike, *, may_lack_cells: bool = False) -> Tree:
    """The tree over those of its cells that are in `adata`, in the order of `adata`.

    Warns if a tree from elsewhere and the AnnData hold different cells, and fails if they share none.
    """
    check_adata(adata)
    if isinstance(tree, AnnData):
        tree = resolve_tree(tree, None)
    if tree is None or (isinstance(tree, str) and tree in stored_keys(adata)):
        # `get` imports this module.
        from scphylo_data.get import clone_tree

        is_cut = tree in stored_keys(adata, tool="clones")
        found = clone_tree(adata, tree) if is_cut else read_result(adata, tree_key(adata, tree)).tree()
        if found.n_cells == 0:
            raise InputError("None of the cells now present is in the stored tree. Check the subset.")
        return found
    if isinstance(tree, str) and "(" not in tree and not Path(tree).expanduser().exists():
        raise MissingError(
            f"{tree!r} is neither a file nor a stored tree. "
            f"Stored trees: {examples(stored_keys(adata, having='tree'), 10) or 'none'}."
        )
    found = load_tree(tree)
    return found.subset(shared_cells(adata.obs_names, pd.Index(found.cells), "the AnnData", "the tree", may_lack_cells))


def shared_cells(ours: pd.Index, theirs: pd.Index, we: str, they: str, expect_more: bool = False) -> pd.Index:
    """The cells of `ours` that are also `theirs`, with a report on those that only one side has."""
    only_ours, only_theirs = ours[~ours.isin(theirs)], theirs[~theirs.isin(ours)]
    report = ", and ".join(
        f"{len(alone)} of the {len(cells)} cells of {owner} are not in {other}"
        + (f" ({examples(alone)})" if len(alone) else "")
        for alone, cells, owner, other in ((only_theirs, theirs, they, we), (only_ours, ours, we, they))
    )
    if len(only_ours) == len(ours):
        raise InputError(f"The two share no cell: {report}. Make the names agree.")
    if len(only_theirs) or (len(only_ours) and not expect_more):
        warn(f"{report}. Only the {len(ours) - len(only_ours)} shared cells are used.")
    return ours[ours.isin(theirs)]
