"""Adding cells or markers to a tree without refitting it."""

from typing import Any

import numpy as np
from anndata import AnnData

from scphylo_core.phylo.insertion import with_new_branches
from scphylo_core.phylo.placement import place_cells
from scphylo_core.runtime.errors import InputError, check_between, examples, warn
from scphylo_core.tree import Tree
from scphylo_core.tree.events import COLUMNS
from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import check_key, write_result
from scphylo_methods.markers import Markers, find_markers

# The range of an error rate. At 0 a call would be certain, and at a half it would say nothing.
_LOWEST_RATE = 1e-9
_HIGHEST_RATE = 0.499


def grow(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    markers: Any = None,
    fp: float = 0.01,
    fn: float = 0.1,
    layer: str | None = None,
    key_added: str = "grow",
    copy: bool = False,
) -> AnnData | None:
    """Place new cells, or new markers, on a fitted tree, which keeps all its clades.

    Each cell of `adata` that is not in the tree goes to its likeliest node. The tree's own cells teach
    where each copy-number marker lies and how reliable it is, so this works for any method's tree.
    Then each of `markers` is inserted where it fits best, which may part a polytomy.

    Parameters
    ----------
    adata
        Cells by bins: the tree's cells, and any new ones. Join the two with `anndata.concat(..., merge="same")`.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree, such as the one that it was fitted in.
    markers
        New markers: a binary matrix of cells by markers, or its key in `obsm`.
    fp
        The false-positive rate of the new markers.
    fn
        Their false-negative rate.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the grown tree.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes the tree under `key_added`, and to
    `.obs[key_added + "_probability"]` how sure each new cell's node is; NaN for the others.
    Branches keep the supports that they had among the fitted cells; new ones have none.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=200)
    >>> some = sp.tl.sitka(adata[:150], copy=True)
    >>> sp.tl.grow(adata, tree=some)
    >>> sp.get.tree(adata).n_cells
    200
    """
    check_adata(adata)
    check_key(adata, key_added)
    check_between("fp", fp, _LOWEST_RATE, _HIGHEST_RATE)
    check_between("fn", fn, _LOWEST_RATE, _HIGHEST_RATE)
    fitted = resolve_tree(adata, tree, may_lack_cells=True)
    is_new = ~adata.obs_names.isin(fitted.cells)
    if not is_new.any() and markers is None:
        raise InputError("Every cell is already in the tree, and no `markers` are given, so there is nothing to add.")

    cell_nodes = np.zeros(adata.n_obs, int)
    cell_nodes[~is_new] = fitted.cell_nodes
    probabilities = np.full(adata.n_obs, np.nan)
    if is_new.any():
        clone_markers = find_markers(adata, None, "clone", layer)
        observed = clone_markers.matrix
        weights = clone_markers.table["weight"].to_numpy()
        cell_nodes[is_new], probabilities[is_new] = place_cells(fitted, observed[~is_new], observed[is_new], weights)
    grown = fitted.replace(cells=adata.obs_names, cell_nodes=cell_nodes)

    if markers is not None:
        new_markers = find_markers(adata, markers, "clone", None)
        grown = _with_markers(grown, new_markers, fp, fn)

    params = {"tree": tree, "markers": markers, "fp": fp, "fn": fn, "layer": layer}
    result = Result(tree=grown, obs={"probability": probabilities})
    return write_result(adata, key_added, result, tool="grow", params=params, copy=copy)


def _with_markers(tree: Tree, markers: Markers, fp: float, fn: float) -> Tree:
    """The tree with a new branch for each marker, where its likelihood under these error rates is highest."""
    # Insertion gains 2m - 1 for each cell below the branch. These values of m make that gain proportional to the
    # log-likelihood ratio: -1 for a cell that lacks the marker, and 0 for a missing call, whose -1 picks the last.
    relative_gain_if_shown = np.log((1 - fn) / fp) / np.log((1 - fp) / fn)
    share_by_call = np.array([0, (1 + relative_gain_if_shown) / 2, 0.5], np.float32)
    shares = share_by_call[markers.matrix]

    # The new events have no values for the columns that the tree's method added to its own.
    plain_tree = tree.replace(events=tree.events[list(COLUMNS)])
    grown = with_new_branches(plain_tree, shares, markers.as_events())

    # The new nodes come first, in the order of the markers.
    n_cells_below = grown.sizes[: len(markers.table)]
    unplaced = markers.table.index[n_cells_below == 0]
    if len(unplaced):
        warn(f"{len(unplaced)} of the new markers fit no cells, and are left out: {examples(unplaced)}.")
    return grown.simplify()
