"""The tool that finds the markers and the cells that a tree fits badly."""

from typing import Any

import pandas as pd
from anndata import AnnData

from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import check_key, write_result
from scphylo_methods.markers.agreement import fit_to_clades, markers_to_score


def mismatches(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    markers: Any = None,
    island: int | None = None,
    layer: str | None = None,
    key_added: str = "mismatch",
    copy: bool = False,
) -> AnnData | None:
    """Find the markers and the cells that a tree fits badly. Each marker is predicted by its most accurate clade.

    Parameters
    ----------
    adata
        Cells by bins.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    markers
        A key or a binary matrix to score on. By default the markers of the sitka paper, or your own if
        you stored some.
    island
        How many mismatched cells in a row make a violation; by default 1% of the cells, and at least 3.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the results.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes:

    `.obs[key_added]` : float
        The share of each cell's markers that the tree gets wrong.
    `.uns[key_added]` : dict
        Per marker: its `node`, its `mismatch` rate, and whether it shows a `loss` or an `infinite_sites`
        violation; see :func:`~scphylo.get.mismatches`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.mismatches(adata, tree="truth")
    >>> bool(adata.obs["mismatch"].max() < 0.2)
    True
    """
    cell_tree = resolve_tree(adata, tree)
    check_key(adata, key_added)
    rows = adata.obs_names.get_indexer(cell_tree.cells)
    fit = fit_to_clades(cell_tree, markers_to_score(adata, markers, layer), rows, island)

    result = Result(obs={"": pd.Series(fit.per_cell, index=cell_tree.cells)}, tables={"rates": fit.per_marker})
    params = {"tree": tree, "markers": markers, "island": island, "layer": layer}
    return write_result(adata, key_added, result, tool="mismatches", params=params, copy=copy)
