"""Storing what a back end returned, together with a description of any clones that it found.

A back end that gives a tree of cells and a label for each cell gets a second result, under `<key>_clone`. It has the
layout of a result of `sp.tl.clones`, so every getter, plot and writer of clones works on it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.tree import Tree
from scphylo_data.inputs.states import ALLELES
from scphylo_data.storage.record import Provenance, clone_labels, slot_name
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import blaming, commit, staged, stored_keys, without_result
from scphylo_methods.clones.cutting import states_or_calls
from scphylo_methods.clones.keys import described_clones_key
from scphylo_methods.clones.summary import describe_labels


def store_with_clones(
    adata: AnnData, key: str, result: Result, provenance: Provenance, author: str, copy: bool
) -> AnnData | None:
    """Store a back end's `result` and the description of its clones, both or neither.

    An invalid result is blamed on its `author`. Returns the changed copy if `copy` is set, else None.
    """
    clones_key = slot_name(key, "clone")
    earlier_clones = described_clones_key(adata, key)
    replaced_keys = [key] if earlier_clones is None else [key, earlier_clones]
    # An earlier description must not outlive the clones that it describes.
    changes = {} if earlier_clones is None else without_result(adata, earlier_clones)

    description = None
    if isinstance(result.tree, Tree) and result.clones is not None and result.clone_profiles is None:
        if earlier_clones is None and clones_key in stored_keys(adata):
            raise InputError(f"The clones would replace the result {clones_key!r}. Choose another `key_added`.")
        with blaming(author):
            labels = _checked_labels(adata, result.tree, result)
        description = _described(adata, result.tree, labels, result.layers, provenance.params.get("layer"))

    if description is None:
        changes |= staged(adata, key, result, provenance, author=author, replacing=replaced_keys)
    else:
        # The labels now belong to the description.
        changes |= staged(adata, key, replace(result, clones=None), provenance, author=author, replacing=replaced_keys)
        params = {"tree": key, "given_by": key, "layer": provenance.params.get("layer")}
        changes |= staged(adata, clones_key, description, Provenance("clones", params), replacing=replaced_keys)
    return commit(adata, changes, copy)


def _checked_labels(adata: AnnData, tree: Tree, result: Result) -> pd.Categorical:
    """Each cell's clone, in the order of the AnnData. Every cell with a clone must be in the tree."""
    if "clone" in result.obs:
        raise InputError("`clones` is stored as `obs['clone']`, so give only one of the two.")
    unknown = tree.cells[adata.obs_names.get_indexer(tree.cells) < 0]
    if len(unknown):
        raise InputError(f"The tree holds cells that the AnnData lacks: {examples(unknown)}.")
    labels = clone_labels(adata, result.clones).remove_unused_categories()
    outside = adata.obs_names[labels.notna() & ~adata.obs_names.isin(tree.cells)]
    if len(outside):
        raise InputError(f"Some cells have a clone, but are not in the tree: {examples(outside)}.")
    if labels.categories.empty:
        raise InputError("`clones` has no label for any cell. Leave it out.")
    return labels


def _described(
    adata: AnnData, tree: Tree, labels: pd.Categorical, own_layers: Mapping[str, Any], layer: Any
) -> Result | None:
    """The clones' profiles, tree and events; None, with a warning, if there are no states to derive them from.

    The states are those that the back end called itself, or else those of the `layer` that it was given.
    """
    if "state" in own_layers:
        layers = {name: own_layers[name] for name in ("state", *ALLELES) if name in own_layers}
        adata = AnnData(obs=adata.obs[[]], var=adata.var, layers=layers)
        layer = None
    try:
        data = states_or_calls(adata, layer)
    except InputError as error:
        warn(f"The clones are stored as labels alone, without profiles, a tree or events. {error}")
        return None
    return describe_labels(adata, tree, data, labels)
