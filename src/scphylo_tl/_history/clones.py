"""The tool that cuts a tree of cells into clones."""

from anndata import AnnData

from scphylo_core.runtime.errors import check_count
from scphylo_data.clones.cutting import clone_labels, cut_clones, states_or_calls
from scphylo_data.clones.summary import describe_clones, describe_variant_clones
from scphylo_data.inputs.states import States
from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_data.storage.store import check_key, write_result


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
    """Cut a tree of cells into clones, and describe each.

    The cuts are those that explain the most variance in copy number, with each cell's ploidy divided out.
    A clone is a clade, less the clones nested in it. Nothing is refitted, and only the cells now in
    `adata` count, so a subset can be cut as it is.

    Parameters
    ----------
    adata
        Cells by bins; or cells by variants, whose calls then take the place of copy numbers.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    n_clones
        How many clones to make. By default, as many as stand out from the noise, up to 20.
    min_cells
        The size of the smallest clone; by default 1% of the cells, and at least 5 if there are 25.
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
        Each cell's clone: A, B, ... from the largest down; missing for cells outside the tree.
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
    ['A', 'B', 'C']
    """
    check_count("n_clones", 1 if n_clones is None else n_clones)
    check_count("min_cells", 1 if min_cells is None else min_cells)
    found = resolve_tree(adata, tree)
    check_key(adata, key_added)
    data = states_or_calls(adata, layer)
    cut = cut_clones(found, data, n_clones, min_cells)
    labels = clone_labels(cut, adata.obs_names)
    if isinstance(data, States):
        result = describe_clones(cut.tree, data, labels)
    else:
        result = describe_variant_clones(cut.tree, adata, data.to_numpy(), labels)
    params = {"tree": tree, "n_clones": n_clones, "min_cells": min_cells, "layer": layer}
    return write_result(adata, key_added, result, tool="clones", params=params, copy=copy)
