"""The tree of the clones in an AnnData, whichever tool or user made them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import InputError, MissingError, examples
from scphylo_core.runtime.progress import notify
from scphylo_core.tree import Tree
from scphylo_data.inputs.states import States, caller_keys, find_states, median_profile
from scphylo_data.inputs.trees import clone_tree_of, resolve_tree, stored_tree
from scphylo_data.storage.store import is_simulated, read_result, stored_keys
from scphylo_methods.clones.keys import (
    DEFAULT_KEY,
    clone_column,
    clone_key,
    described_clones_key,
    has_clone_tree,
    labels_column,
    major_keys,
)
from scphylo_methods.clones.labels import label_cells
from scphylo_methods.clones.rules import CloneRules
from scphylo_methods.clones.shares import find_clones
from scphylo_methods.clones.summary import describe_clones
from scphylo_methods.history.tracing import trace_history


def find_clone_tree(cn: AnnData, clones: str | None = None) -> Tree:
    """The tree of the clones of `cn`, with its cells. Clones are cut, or joined into a tree, if need be.

    `clones` is a result's key or a column of `obs`; by default `"clone"`, or else the only result with clones.
    """
    callers = [key for key in caller_keys(cn) if clone_column(cn, key) and not is_simulated(cn, key)]
    if clones is None:
        clones = _default_clones(cn, callers)
    else:
        clones = described_clones_key(cn, clones) or clones
    if clones in stored_keys(cn, tool="clones"):
        return stored_tree(read_result(cn, clones)).simplify()

    states = find_states(cn, clones if clones in callers else None)
    if clones is None:
        cell_tree = resolve_tree(cn, None)
        history = trace_history(cell_tree, states)
        labels = label_cells(cell_tree, states, history, CloneRules()).clone
        notify(
            f"scphylo: the copy-number tree was cut into {len(labels.categories)} clones; `sp.tl.clones` has the "
            "settings."
        )
    else:
        labels = _labels(cn, clones)
        cell_tree = joined_clones(states, labels)
        history = trace_history(cell_tree, states)
    [result] = describe_clones(cell_tree, states, history, labels)
    return clone_tree_of(result.uns, result.tables["clones"], result.tables["events"], pd.Series(labels, cn.obs_names))


def tree_of_clones(adata: AnnData, clones: str | None = None) -> Tree:
    """Return the tree of any clones, with their names and their cells on its nodes.

    Parameters
    ----------
    adata
        The cells.
    clones
        A column of `obs`, or the key of a result; by default `"clone"`, or else the only inferred clones. If they came
        without a tree, they are joined by neighbour joining on the steps of their median copy numbers.
    """
    column = labels_column(adata, clones)
    for key in (column, column.removesuffix("_clone")):
        if key in stored_keys(adata) and clone_column(adata, key) == column and has_clone_tree(adata, key):
            return stored_tree(read_result(adata, clone_key(adata, key)))

    labels = pd.Categorical(find_clones(adata, clones)).rename_categories(str)
    try:
        tree = joined_clones(find_states(adata), labels)
    except InputError as error:
        raise InputError(
            f"The clones {column!r} have no tree, and none can be made from copy numbers: {error}"
        ) from error
    names = np.full(tree.n_nodes, "", object)
    names[tree.cell_nodes] = labels.dropna()
    return tree.replace(names=names)


def _default_clones(cn: AnnData, callers: list[str]) -> str | None:
    """The column "clone", or else the only cut of a tree, or else the only one of `callers`; None if there is none."""
    if DEFAULT_KEY in cn.obs:
        return DEFAULT_KEY
    candidates = major_keys(cn, stored_keys(cn, tool="clones")) or callers
    if len(candidates) > 1:
        raise InputError(f"More than one result has clones: {examples(candidates, 10)}. Choose with `clones=`.")
    return candidates[0] if candidates else None


def _labels(cn: AnnData, clones: str) -> pd.Categorical:
    """Each cell's clone as text, from the column or the result `clones`."""
    column = clones if clones in cn.obs else clone_column(cn, clones)
    if column is None or cn.obs[column].isna().all():
        raise MissingError(f"The copy-number cells have no clones under {clones!r}. Run `sp.tl.clones` first.")
    return pd.Categorical(cn.obs[column]).remove_unused_categories().rename_categories(str)


def joined_clones(states: States, labels: pd.Categorical) -> Tree:
    """A tree for clones that came without one: neighbour joining on the steps of their median profiles."""
    from scphylo_core.phylo.distances import pairwise_distances
    from scphylo_core.phylo.joining import outgroup_tree

    names = list(labels.categories)
    members = [np.flatnonzero(labels == name) for name in names]
    tracks = list(states.haplotypes().values()) or [states]
    steps = np.hstack([_profile_steps(track, members) for track in tracks])
    if len(names) > 1:
        clone_tree = outgroup_tree(pairwise_distances(steps, "manhattan"), names, "nj")
    else:
        clone_tree = Tree([-1], names, [0])
    has_clone = labels.codes >= 0
    cell_nodes = clone_tree.cell_nodes[labels.codes[has_clone]]
    return Tree(clone_tree.parent, states.adata.obs_names[has_clone], cell_nodes)


def _profile_steps(states: States, members: Sequence[Ints]) -> Floats:
    """Whether each clone's median steps up (1), down (-1) or not at each edge of a bin. A flat genome is the last row.

    Where and which way a profile steps does not change with a doubling, nor with the length of an event.
    """
    medians = [median_profile(states.rows(rows)) for rows in members]
    profiles = np.array([*medians, np.ones(len(states.bins))], np.float32)
    relative = np.where(profiles < 0, 0, profiles - np.median(profiles, axis=1, keepdims=True))
    # A zero between the chromosomes makes a step of an event that reaches an end.
    padded = np.insert(relative, states.bins.edges, 0, axis=1)
    return np.sign(np.diff(padded, axis=1))
