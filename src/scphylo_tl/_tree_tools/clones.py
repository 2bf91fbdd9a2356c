"""The tool that cuts a tree of cells into clones."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, check_count, examples, warn
from scphylo_core.tree import Tree
from scphylo_data.inputs.genotypes import are_too_thin_to_call
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import States
from scphylo_data.inputs.trees import TreeLike, resolve_tree, stored_tree_key
from scphylo_data.storage.checks import obs_column
from scphylo_data.storage.palette import palette_of
from scphylo_data.storage.record import Entries, Provenance, clone_labels
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import check_key, commit, read_result, staged, stored_keys, without_result
from scphylo_methods.clones.batches import warn_of_batch_labels
from scphylo_methods.clones.cutting import states_or_calls
from scphylo_methods.clones.finding import joined_clones
from scphylo_methods.clones.given import scattered_labels, tree_of_labels
from scphylo_methods.clones.keys import major_keys
from scphylo_methods.clones.labels import label_cells
from scphylo_methods.clones.rules import CloneRules
from scphylo_methods.clones.summary import (
    describe_clones,
    describe_labels,
    describe_placed_clones,
    describe_variant_clones,
)
from scphylo_methods.history.tracing import trace_history, with_small_clades
from scphylo_methods.snvs.branches import has_many_snvs, whole_snvs

# A column with more labels than this probably holds a measurement, or the cells' names.
_MOST_LABELS = 1000


def clones(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    labels: str | None = None,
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
    labels
        A column of `obs` whose labels are described as the clones, instead of cutting the tree: clones that you
        renamed or merged, published ones, or any clusters. They replace the result under `key_added`, and get no
        subclones or probabilities. Without any tree, they are joined by their median copy numbers.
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
    if labels is not None and (n_clones is not None or min_cells is not None):
        raise InputError("`n_clones` and `min_cells` are for cutting a tree, so they do not go with `labels`.")
    needs_tree = labels is None or tree is not None or bool(stored_keys(adata, having="tree"))
    cell_tree = resolve_tree(adata, tree) if needs_tree else None
    check_key(adata, key_added)
    own_key = stored_tree_key(adata, tree) if needs_tree else None
    if layer is None and own_key is not None and _has_only_inferred_calls(adata, own_key):
        layer = own_key
    data = states_or_calls(adata, layer)
    has_placed_snvs = cell_tree is not None and layer == own_key is not None and len(whole_snvs(cell_tree)) > 0
    params = {"tree": tree, "n_clones": n_clones, "min_cells": min_cells, "layer": layer}
    if labels is not None:
        result = _described(adata, cell_tree, data, labels, has_placed_snvs=has_placed_snvs)
        changes = _without_subclones(adata, key_added)
        changes |= staged(adata, key_added, result, Provenance("clones", params | {"labels": labels}))
        return commit(adata, changes, copy)

    assert cell_tree is not None
    rules = CloneRules()
    if isinstance(data, States):
        history = trace_history(cell_tree, data)
        if min_cells is not None and (cell_tree.sizes[history.is_untold] >= min_cells).any():
            history = with_small_clades(history, cell_tree, data)
        cut = label_cells(cell_tree, data, history, rules, n_clones, min_cells)
        major, minor = describe_clones(cell_tree, data, history, cut.clone, cut.subclone)
    elif has_placed_snvs:
        cut = label_cells(cell_tree, data, None, rules, n_clones, min_cells, is_founder=has_many_snvs(cell_tree))
        major, minor = describe_placed_clones(cell_tree, cell_tree, adata, data.to_numpy(), cut.clone, cut.subclone)
    else:
        cut = label_cells(cell_tree, data, None, rules, n_clones, min_cells)
        major, minor = describe_variant_clones(cell_tree, adata, data.to_numpy(), cut.clone, cut.subclone)
    major = replace(
        major, obs={"": cut.clone, "probability": cut.probability}, uns={**major.uns, "rules": asdict(rules)}
    )
    changes = staged(adata, key_added, major, Provenance("clones", params))
    changes |= staged(adata, f"{key_added}_sub", minor, Provenance("clones", params | {"level": "subclones"}))
    # The check comes first, so that nothing is stored if the user has made warnings into errors.
    if isinstance(data, States):
        warn_of_batch_labels(data, pd.Series(cut.clone, adata.obs_names))
    return commit(adata, changes, copy)


def _described(
    adata: AnnData, tree: Tree | None, data: States | pd.DataFrame, column: str, *, has_placed_snvs: bool
) -> Result:
    """The Result for the labels in a `column`, in any colours that they have. Cells outside the tree get none."""
    labels = clone_labels(adata, obs_column(adata, column)).copy()
    if tree is not None:
        labels[~adata.obs_names.isin(tree.cells)] = np.nan
    labels = labels.remove_unused_categories()
    if not 0 < len(labels.categories) <= _MOST_LABELS:
        raise InputError(
            f"`obs[{column!r}]` has {len(labels.categories):,} different labels among the cells of the tree, but "
            f"clones need 1 to {_MOST_LABELS:,}. Give a column of categories."
        )

    placed = tree
    if tree is None:
        if not isinstance(data, States):
            raise InputError("Clones of variants are described on a tree of cells. Build one first, or give `tree`.")
        tree = joined_clones(data, labels)
    else:
        of_tree_cells = labels[adata.obs_names.get_indexer(tree.cells)]
        if scattered := scattered_labels(tree, of_tree_cells):
            warn(
                f"The labels {examples(scattered, 10)} are no connected pieces of the tree of cells. So each label is "
                "put where most of its cells are, and the events are inferred from the labels' own cells."
            )
            tree = tree_of_labels(tree, of_tree_cells)

    if has_placed_snvs and placed is not None and isinstance(data, pd.DataFrame):
        [result] = describe_placed_clones(tree, placed, adata, data.to_numpy(), labels, keeps_order=True)
    else:
        result = describe_labels(adata, tree, data, labels, keeps_order=True)
    return replace(result, colours={"": palette_of(adata, column) if f"{column}_colors" in adata.uns else {}})


def _without_subclones(adata: AnnData, key: str) -> Entries:
    """The changes that would delete the subclones that were cut together with the clones under `key`."""
    subclones = f"{key}_sub"
    is_there = subclones in stored_keys(adata, tool="clones") and not major_keys(adata, [subclones])
    return without_result(adata, subclones) if is_there else {}


def _has_only_inferred_calls(adata: AnnData, key: str) -> bool:
    """Whether the reads of the variants are too thin for calls, but the result `key` has inferred them."""
    if not holds_variants(adata) or not read_result(adata, key).has("layers", "posterior"):
        return False
    return are_too_thin_to_call(adata)
