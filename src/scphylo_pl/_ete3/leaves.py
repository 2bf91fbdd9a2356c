"""The leaves of the picture, each of which stands for one cell or for a whole clone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.tree.reshape import collapse_groups
from scphylo_data.inputs.trees import TreeLike, tree_key
from scphylo_data.storage.checks import obs_column
from scphylo_data.storage.store import stored_keys
from scphylo_methods.clones.keys import clone_column, clone_key
from scphylo_methods.clones.order import node_ranks
from scphylo_pl._ete3.labels import tree_with_events
from scphylo_pl._ete3.options import SceneOptions
from scphylo_pl._parts.annotations import column_names, is_numeric
from scphylo_pl._parts.layout import Layout, lay_out
from scphylo_pl._parts.panels import arrange_resolved, length_unit
from scphylo_pl._parts.words import CELL_NAME_LENGTH, counted, shorten


class Leaves(NamedTuple):
    """A laid-out tree, and what its leaves stand for, from the top down.

    Attributes
    ----------
    layout
        The layout of a tree whose cells are the leaves.
    unit
        What the branch lengths count.
    names
        The text for each leaf.
    members
        For each leaf, the positions of its cells in the AnnData.
    columns
        The columns of `obs` to show beside the leaves.
    """

    layout: Layout
    unit: str
    names: list[str]
    members: list[Ints]
    columns: list[str]


def cell_leaves(adata: AnnData, tree: TreeLike, options: SceneOptions) -> Leaves:
    """Return a leaf for each cell of the tree."""
    layout = arrange_resolved(adata, tree_with_events(adata, tree, options), options.color, options.lengths)
    rows = adata.obs_names.get_indexer(layout.cells)
    return Leaves(
        layout=layout,
        unit=length_unit(adata, tree),
        names=[shorten(cell, CELL_NAME_LENGTH) for cell in layout.cells],
        members=list(rows.reshape(-1, 1)),
        columns=column_names(options.color),
    )


def clone_leaves(adata: AnnData, tree: TreeLike, options: SceneOptions) -> Leaves:
    """Return a leaf for each clone, or other group that `collapse` names, below the last ancestor of its cells."""
    key = _collapse_key(adata, tree, options.collapse)
    column = key
    if key not in adata.obs:
        column = clone_column(adata, key) or key

    # Cut clones bring their own tree.
    is_cut = key in stored_keys(adata, tool="clones") and (tree is None or tree == adata.uns[key]["params"].get("tree"))
    cell_tree = get.clone_tree(adata, key) if is_cut else tree_with_events(adata, tree, options)
    groups = pd.Categorical(obs_column(adata, column)[cell_tree.cells]).remove_unused_categories()
    if not len(groups.categories):
        raise InputError(f"No cell of the tree has a value in `obs[{column!r}]`, so there is nothing to collapse.")
    group_tree = collapse_groups(cell_tree, groups.codes, list(map(str, groups.categories)))

    # The nodes of a tree of cut clones have one order in all pictures.
    ranks = [node_ranks(adata, key)[group_tree.parent[group_tree.cell_nodes]]] if is_cut else []
    layout = lay_out(group_tree, lengths=options.lengths, ranks=ranks)
    group_of_cell = adata.obs[column].astype(str)
    members: list[Ints] = [np.flatnonzero(group_of_cell == group) for group in layout.cells]
    names = [
        f"{shorten(group)} ({counted(len(rows), 'cell')})" for group, rows in zip(layout.cells, members, strict=True)
    ]
    other_columns = [name for name in column_names(options.color) if name != column]
    return Leaves(
        layout=layout,
        unit="events" if is_cut else length_unit(adata, tree),
        names=names,
        members=members,
        columns=[column, *other_columns],
    )


def _collapse_key(adata: AnnData, tree: TreeLike, collapse: bool | str) -> str:
    """Return the result or column with the groups: that named, else the tree's own clones, else the default ones."""
    key = collapse if isinstance(collapse, str) else None
    if key is None and (tree is None or isinstance(tree, str)):
        key_of_tree = tree_key(adata, tree)
        if clone_column(adata, key_of_tree):
            key = key_of_tree
    return clone_key(adata, key)


def typical_rows(adata: AnnData, name: str, members: list[Ints]) -> Ints:
    """Return for each leaf the position of a cell with its median value or its commonest label; shape (n_leaves,)."""
    column = obs_column(adata, name)
    find_typical: Callable[[Array], int]
    if is_numeric(column):
        values = column.to_numpy(float, na_value=np.nan)
        find_typical = _position_of_median
    else:
        values = pd.Categorical(column).codes
        find_typical = _position_of_commonest

    typical = []
    for rows in members:
        position = 0 if len(rows) == 1 else find_typical(values[rows])
        typical.append(rows[position])
    return np.array(typical)


def _position_of_median(values: Array) -> int:
    """Return the position of the lower median of the finite `values`. NaN sorts last."""
    n_finite = np.isfinite(values).sum()
    middle = max(0, n_finite - 1) // 2
    return int(np.argsort(values)[middle])


def _position_of_commonest(codes: Array) -> int:
    """Return the first position of the commonest of `codes`, which run from -1 up."""
    commonest = np.bincount(codes + 1).argmax() - 1
    return int(np.argmax(codes == commonest))
