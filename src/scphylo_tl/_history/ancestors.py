"""The copy numbers of a tree's ancestors, and the gains and losses on its branches."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import under_new_root
from scphylo_data.copy_number.ploidy import find_scales, rescale
from scphylo_data.copy_number.profiles import branch_changes, inferred_profiles
from scphylo_data.inputs.states import find_states, narrowed
from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import check_key, write_result


def ancestral_profiles(
    adata: AnnData, *, tree: TreeLike = None, layer: str | None = None, key_added: str = "ancestors", copy: bool = False
) -> AnnData | None:
    """Infer the copy numbers of every node of a tree, and the gains and losses on its branches.

    This is Sankoff's parsimony in each bin, from a diploid genome above the root. A change costs its size, nothing
    is regained from 0, and a tie puts a change as late as it can be. Cells called at double ploidy are scaled back.

    Parameters
    ----------
    adata
        Cells by bins.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the results.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. :func:`~scphylo.get.ancestral_profiles` then gives the states, and
    :func:`~scphylo.get.events` with this key the changes, both by the node ids of `tree`. With haplotypes, the
    changes are those of each haplotype and of the total, as the column `allele` says.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=50)
    >>> sp.tl.ancestral_profiles(adata, tree="truth")
    >>> sorted(set(sp.get.events(adata, "ancestors")["kind"]))
    ['gain', 'loss']
    """
    found = resolve_tree(adata, tree)
    check_key(adata, key_added)
    states, top, rows = find_states(adata, layer), found.n_nodes, adata.obs_names.get_indexer(found.cells)
    # A cell that shares its node, or has descendants, gets a leaf.
    is_crowded = found.sizes[found.cell_nodes] > 1
    leaves = np.where(is_crowded, top + np.cumsum(is_crowded), found.cell_nodes)
    parent = np.append(under_new_root(found.parent), found.cell_nodes[is_crowded])
    whole, upper = Tree(parent, found.cells, leaves), Tree(parent[: top + 1])
    scales = find_scales(states).miscalled
    profiles, events = {}, []
    for allele, source in ({"": states} | states.haplotypes()).items():
        cells = rescale(source.load(), scales, source.reference)[rows]
        inferred = inferred_profiles(whole, cells, states.bins, allele)[: top + 1]
        events.append(branch_changes(upper, inferred, states.bins, allele).drop(columns=["first_bin", "last_bin"]))
        profiles[f"profile_{allele}".rstrip("_")] = narrowed(inferred[:top].T[np.argsort(states.bins.columns)])
    table = pd.concat(events).sort_values("node", kind="stable", ignore_index=True)
    result = Result(varm=profiles, tables={"events": table}, uns={"parent": found.parent})
    params = {"tree": tree, "layer": layer}
    return write_result(adata, key_added, result, tool="ancestral_profiles", params=params, copy=copy)
