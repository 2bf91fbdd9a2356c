"""Finding the tree that a `tree=` argument stands for."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, MissingError, examples, warn
from scphylo_core.runtime.progress import notify
from scphylo_core.tree import Tree
from scphylo_data.inputs.matrices import DECODING_ERRORS
from scphylo_data.inputs.names import find_cells
from scphylo_data.inputs.tree_file import read_tree
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.store import Stored, choose_key, is_simulated, read_result, stored_keys
from scphylo_data.text.source import Source

# A stored key, a Tree, an ete3 tree, Newick text or its path, or an AnnData with a tree or its path.
# None is the only stored tree.
TreeLike = Any
# The tool on record for a tree that was read in as a method's input.
GIVEN = "given_tree"


def tree_key(adata: AnnData, key: str | None, argument: str = "tree") -> str:
    """`key`, or that of the only stored tree.

    Inferred trees go before true ones, and those before inputs. A refined tree takes the place of its source.
    """
    if key is not None:
        return key
    cure = "Run `sp.tl.sitka` first, or again if `anndata.concat` dropped its result."
    keys = stored_keys(adata, having="tree")
    sources = {adata.uns[key].get("extra", {}).get("made_from") for key in keys}
    keys = [key for key in keys if key not in sources] or keys
    given = [key for key in keys if adata.uns[key].get("tool") == GIVEN]
    simulated = [key for key in keys if is_simulated(adata, key)]
    inferred = [key for key in keys if key not in given and key not in simulated]
    return choose_key(inferred or simulated or given, "tree", argument, cure)


def stored_tree_key(adata: AnnData, tree: TreeLike) -> str | None:
    """The key of the stored tree that a `tree=` argument stands for; None for a tree from elsewhere."""
    return tree_key(adata, tree) if _is_stored(adata, tree) else None


def load_tree(tree: TreeLike, adata: AnnData | None = None) -> Tree:
    """The tree that a `tree=` argument stands for, with all its cells. A key, or None, is looked up in `adata`."""
    if isinstance(tree, Tree):
        return tree
    if isinstance(tree, AnnData):
        return load_tree(None, tree)
    if adata is not None and _is_stored(adata, tree):
        stored = stored_tree(read_result(adata, tree_key(adata, tree)))
        if stored.n_cells == 0:
            raise InputError("None of the cells now present is in the stored tree. Check the subset.")
        return stored
    if isinstance(tree, str) and tree.lstrip().startswith("(") and tree.rstrip().endswith((";", ")")):
        return Tree.from_newick(tree)
    if adata is not None and isinstance(tree, str) and "(" not in tree and not Path(tree).expanduser().exists():
        raise MissingError(
            f"{tree!r} is neither a file nor a stored tree. "
            f"Stored trees: {examples(stored_keys(adata, having='tree'), 10) or 'none'}."
        )
    if isinstance(tree, str | os.PathLike):
        source = Source(tree)
        return load_tree(_stored_results(source.path)) if source.kind in ("hdf5", "folder") else read_tree(tree)
    if hasattr(tree, "traverse") and hasattr(tree, "up"):
        return Tree.from_ete3(tree)
    raise InputError(f"`tree` must be a stored key, a Tree, an ete3 tree or a Newick path, not {type(tree).__name__}.")


def _is_stored(adata: AnnData, tree: TreeLike) -> bool:
    """Whether a `tree=` argument stands for a tree in `adata`."""
    return tree is None or (isinstance(tree, str) and tree in stored_keys(adata))


def _stored_results(path: Path) -> AnnData:
    """The cells and results of an h5ad file or a zarr folder, without its matrices."""
    import h5py
    import zarr
    from anndata.io import read_elem

    try:
        with nullcontext(zarr.open_group(path, mode="r")) if path.is_dir() else h5py.File(path, "r") as file:
            return AnnData(obs=read_elem(file["obs"]), uns=read_elem(file["uns"]))
    except (*DECODING_ERRORS, KeyError) as error:
        raise InputError(f"Cannot read a tree from {path}: {error}. Give an AnnData that holds one.") from error


def resolve_tree(adata: AnnData, tree: TreeLike, *, may_lack_cells: bool = False) -> Tree:
    """The tree over those of its cells that are in `adata`, in the order of `adata`.

    Warns if a tree from elsewhere and the AnnData hold different cells, and fails if they share none.
    """
    check_adata(adata)
    loaded = load_tree(tree, adata)
    if _is_stored(adata, tree):
        return loaded
    renamed = with_own_names(loaded, adata)
    cells = shared_cells(adata.obs_names, pd.Index(renamed.cells), "the AnnData", "the tree", may_lack_cells)
    return renamed.subset(cells)


def with_own_names(tree: Tree, adata: AnnData) -> Tree:
    """The tree with its cells under the names that they have in `adata`."""
    rows = find_cells(adata.obs, tree.cells)
    names = np.where(rows >= 0, adata.obs_names.to_numpy(object)[rows], tree.cells)
    if (names == tree.cells).all() or len(set(names)) < len(names):
        return tree
    first = (names != tree.cells).argmax()
    notify(
        f"scphylo: the tree's cells were matched under other names, such as {tree.cells[first]!r} for {names[first]!r}."
    )
    return tree.replace(cells=names)


def shared_cells(ours: pd.Index, theirs: pd.Index, we: str, they: str, expect_more: bool = False) -> pd.Index:
    """The cell names of `ours` that are also in `theirs`, with a warning about those that only one side has.

    `we` and `they` name the two sides in messages. With `expect_more`, further cells of `ours` need no warning.
    """
    only_ours = ours[~ours.isin(theirs)]
    only_theirs = theirs[~theirs.isin(ours)]
    report = f"{_unshared(only_theirs, theirs, they, we)}, and {_unshared(only_ours, ours, we, they)}"
    if len(only_ours) == len(ours):
        raise InputError(f"The two share no cell: {report}. Make the names agree.")
    if len(only_theirs) or (len(only_ours) and not expect_more):
        warn(f"{report}. Only the {len(ours) - len(only_ours)} shared cells are used.")
    return ours[ours.isin(theirs)]


def _unshared(alone: pd.Index, cells: pd.Index, owner: str, other: str) -> str:
    """A clause on the cells that only one side has, with examples."""
    clause = f"{len(alone)} of the {len(cells)} cells of {owner} are not in {other}"
    return f"{clause} ({examples(alone)})" if len(alone) else clause


def stored_tree(stored: Stored) -> Tree:
    """The tree of a result. Clones that were cut from a tree have their own, with each cell at its clone."""
    if "tree" in stored.record or "clones" not in stored.record["tables"]:
        return stored.tree()
    return clone_tree_of(stored.extra, stored.table("clones"), stored.table("events"), stored.get("obs", ""))


def clone_tree_of(extra: Mapping[str, Any], clones: pd.DataFrame, events: pd.DataFrame, labels: pd.Series) -> Tree:
    """The Tree that the parts of a Result of clones stand for, with the cells of `labels` at their clones' nodes."""
    parent = extra["parent"]
    labels = labels.dropna().astype(str)
    names = np.full(len(parent), "", object)
    names[clones["node"]] = clones.index
    return Tree(
        parent,
        labels.index,
        clones["node"][labels].to_numpy(),
        names=names,
        lengths=np.bincount(events["node"], minlength=len(parent)),
        supports=extra.get("supports"),
        events=events,
    )
