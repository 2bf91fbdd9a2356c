"""The tool that cuts a tree of cells into clones."""

from dataclasses import asdict, replace

import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import check_count
from scphylo_data.inputs.genotypes import are_too_thin_to_call
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import States
from scphylo_data.inputs.trees import TreeLike, resolve_tree, stored_tree_key
from scphylo_data.storage.record import Provenance
from scphylo_data.storage.store import check_key, commit, read_result, staged
from scphylo_methods.clones.batches import warn_of_batch_labels
from scphylo_methods.clones.cutting import states_or_calls
from scphylo_methods.clones.labels import label_cells
from scphylo_methods.clones.rules import CloneRules
from scphylo_methods.clones.summary import describe_clones, describe_placed_clones, describe_variant_clones
from scphylo_methods.history.tracing import trace_history, with_small_clades
from scphylo_methods.snvs.branches import has_many_snvs, whole_snvs


def clones(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    n_clones: int | None = None,
    min_cells: int | None = None,
    layer: str | None = None,
    key_added: str = "clone",
    copy: bool = False,
) -> AnnData | None:
    """Cut a tree of cells into clones and subclones, and describe each.

    The cuts are those that explain the most variance in copy number, with each cell's ploidy divided out.
    A clone is a connected piece of the tree: a clade, less the clones nested in it. The tree of the clones is the
    tree of cells with each piece contracted to a node, and its events are those that
    :func:`~scphylo.tl.ancestral_profiles` finds on the contracted branches. Nothing is refitted, and only the cells
    now in `adata` count, so a subset can be cut as it is.

    Parameters
    ----------
    adata
        Cells by bins; or cells by variants, whose calls then take the place of copy numbers. If the reads are too
        thin for calls, the genotypes and the SNVs of the tree's own result are used, such as those of
        :func:`~scphylo.tl.place_snvs`.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    n_clones
        How many major clones to make, of which normal cells are one. By default, as many as stand out, up to
        about 20. With a number, every cell of the tree gets a clone, even if unrelated clades must then share one.
    min_cells
        The size of the smallest clone or subclone; by default 1% or 0.4% of the cells, and at least 3 if there are 18.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the results.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes:

    `.obs[key_added]` : category
        Each cell's clone: A, B, ... from the largest down, or `normal`. It is missing for a cell that fits no clone,
        and for cells outside the tree.
    `.obs[key_added + "_probability"]` : float
        The probability that the cell belongs to that clone; 0 if it fits none.
    `.obs[key_added + "_sub"]` : category
        Its subclone: A1, A2, ... within A, and at most 40 in all. Subclones are a result of their own under this
        key, so every getter, plot and writer of clones takes `key="clone_sub"`.
    `.varm[key_added + "_profile"]`
        Each clone's median states; see :func:`~scphylo.get.clone_profiles`.
    `.uns[key_added]` : dict
        The tree of clones and their defining events; see :func:`~scphylo.get.clone_tree` and
        :func:`~scphylo.get.events`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> sp.tl.clones(adata, n_clones=3)
    >>> list(adata.obs["clone"].cat.categories)
    ['A', 'B', 'normal']
    """
    if n_clones is not None:
        check_count("n_clones", n_clones)
    if min_cells is not None:
        check_count("min_cells", min_cells)
    cell_tree = resolve_tree(adata, tree)
    check_key(adata, key_added)
    own_key = stored_tree_key(adata, tree)
    if layer is None and own_key is not None and _has_only_inferred_calls(adata, own_key):
        layer = own_key
    data = states_or_calls(adata, layer)
    rules = CloneRules()
    if isinstance(data, States):
        history = trace_history(cell_tree, data)
        if min_cells is not None and (cell_tree.sizes[history.is_untold] >= min_cells).any():
            history = with_small_clades(history, cell_tree, data)
        labels = label_cells(cell_tree, data, history, rules, n_clones, min_cells)
        major, minor = describe_clones(cell_tree, data, history, labels.clone, labels.subclone)
    elif layer == own_key and len(whole_snvs(cell_tree)):
        labels = label_cells(cell_tree, data, None, rules, n_clones, min_cells, is_founder=has_many_snvs(cell_tree))
        major, minor = describe_placed_clones(cell_tree, adata, data.to_numpy(), labels.clone, labels.subclone)
    else:
        labels = label_cells(cell_tree, data, None, rules, n_clones, min_cells)
        major, minor = describe_variant_clones(cell_tree, adata, data.to_numpy(), labels.clone, labels.subclone)
    major = replace(
        major, obs={"": labels.clone, "probability": labels.probability}, uns={**major.uns, "rules": asdict(rules)}
    )
    params = {"tree": tree, "n_clones": n_clones, "min_cells": min_cells, "layer": layer}
    changes = staged(adata, key_added, major, Provenance("clones", params))
    changes |= staged(adata, f"{key_added}_sub", minor, Provenance("clones", params | {"level": "subclones"}))
    # The check comes first, so that nothing is stored if the user has made warnings into errors.
    if isinstance(data, States):
        warn_of_batch_labels(data, pd.Series(labels.clone, adata.obs_names))
    return commit(adata, changes, copy)


def _has_only_inferred_calls(adata: AnnData, key: str) -> bool:
    """Whether the reads of the variants are too thin for calls, but the result `key` has inferred them."""
    if not holds_variants(adata) or not read_result(adata, key).has("layers", "posterior"):
        return False
    return are_too_thin_to_call(adata)
