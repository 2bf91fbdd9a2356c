"""The tree of the clones in an AnnData, whichever tool or user made them."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, MissingError, examples
from scphylo_core.runtime.progress import notify
from scphylo_core.tree import Tree
from scphylo_data.inputs.states import States, caller_keys, find_states, median_profile
from scphylo_data.inputs.trees import clone_tree_of, resolve_tree, stored_tree
from scphylo_data.storage.store import is_simulated, read_result, stored_keys
from scphylo_methods.clones.keys import DEFAULT_KEY, clone_column, major_keys
from scphylo_methods.clones.labels import label_cells
from scphylo_methods.clones.rules import CloneRules
from scphylo_methods.clones.summary import describe_clones
from scphylo_methods.history.tracing import trace_history


def find_clone_tree(cn: AnnData, clones: str | None = None) -> Tree:
    """The tree of the clones of `cn`, with its cells. Clones are cut, or joined into a tree, if need be.

    `clones` is a result's key or a column of `obs`; by default `"clone"`, or else the only result with clones.
    """
    callers = [key for key in caller_keys(cn) if clone_column(cn, key) and not is_simulated(cn, key)]
    if clones is None:
        found = [DEFAULT_KEY] if DEFAULT_KEY in cn.obs else major_keys(cn, stored_keys(cn, tool="clones")) or callers
        if len(found) > 1:
            raise InputError(f"More than one result has clones: {examples(found, 10)}. Choose with `clones=`.")
        clones = next(iter(found), None)
    if clones in stored_keys(cn, tool="clones"):
        return stored_tree(read_result(cn, clones)).simplify()
    states = find_states(cn, clones if clones in callers else None)
    if clones is None:
        cells = resolve_tree(cn, None)
        history = trace_history(cells, states)
        labels = label_cells(cells, states, history, CloneRules()).clone
        notify(
            f"scphylo: the copy-number tree was cut into {len(labels.categories)} clones; `sp.tl.clones` has the "
            "settings."
        )
    else:
        labels = _labels(cn, clones)
        cells = _joined(states, labels)
        history = trace_history(cells, states)
    [result] = describe_clones(cells, states, history, labels)
    return clone_tree_of(result.uns, result.tables["clones"], result.tables["events"], pd.Series(labels, cn.obs_names))


def _labels(cn: AnnData, clones: str) -> pd.Categorical:
    column = clones if clones in cn.obs else clone_column(cn, clones)
    if column is None or cn.obs[column].isna().all():
        raise MissingError(f"The copy-number cells have no clones under {clones!r}. Run `sp.tl.clones` first.")
    return pd.Categorical(cn.obs[column]).remove_unused_categories().rename_categories(str)


def _joined(states: States, labels: pd.Categorical) -> Tree:
    """A tree for clones that came without one: neighbour joining on the steps of their median profiles."""
    from scphylo_core.phylo.distances import pairwise_distances
    from scphylo_core.phylo.joining import outgroup_tree

    bins = states.bins
    names = list(labels.categories)
    placed = labels.codes >= 0
    members = [np.flatnonzero(labels == name) for name in names]
    parts = []
    for source in states.haplotypes().values() or [states]:
        known = np.array([*(median_profile(source.rows(rows)) for rows in members), np.ones(len(bins))], np.float32)
        level = np.where(known < 0, 0, known - np.median(known, axis=1, keepdims=True))
        # Where and which way a profile steps does not change with a doubling, nor with the length of an event.
        parts.append(np.sign(np.diff(np.insert(level, bins.edges, 0, axis=1), axis=1)))
    steps = np.hstack(parts)
    shape = (
        outgroup_tree(pairwise_distances(steps, "manhattan"), names, "nj") if len(names) > 1 else Tree([-1], names, [0])
    )
    return Tree(shape.parent, states.adata.obs_names[placed], shape.cell_nodes[labels.codes[placed]])
