"""The copy numbers of a tree's ancestors, and the gains and losses on its branches."""

from anndata import AnnData

from scphylo_core.tree.splits import tree_digest
from scphylo_data.inputs.states import find_states, narrowed
from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import check_key, write_result
from scphylo_methods.copy_number.profiles import stored_profiles
from scphylo_methods.history.tracing import trace_history, with_small_clades


def ancestral_profiles(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    layer: str | None = None,
    n_jobs: int | None = None,
    key_added: str = "ancestors",
    copy: bool = False,
) -> AnnData | None:
    """Infer the copy numbers of every node of a tree, and the fewest events that lead to them from a normal genome.

    An event gains or loses a run of bins on one chromosome, and passes over those at 0, which stay there. A doubling
    of the whole genome is one event. Cells that were only called at the wrong ploidy are scaled back, and in noisy
    cells a change point that strays by a few bins is put back. An ancestor follows from the median profiles of the
    cells that it stands for, so a few stray cells cannot dictate it.
    :func:`~scphylo.tl.clones` reports the same events.

    Parameters
    ----------
    adata
        Cells by bins.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    n_jobs
        Threads; all cores by default.
    key_added
        Key for the results.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. :func:`~scphylo.get.ancestral_profiles` then gives the states, and
    :func:`~scphylo.get.events` with this key the events, both by the node ids of `tree`. A branch's rows are in
    the order in which they apply. With haplotypes, each has its own events and the total has others that say the same,
    as the column `allele` tells; a row of the kind `"wgd"` applies to all three.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=50)
    >>> sp.tl.ancestral_profiles(adata, tree="truth")
    >>> sorted(set(sp.get.events(adata, "ancestors")["kind"]))
    ['gain', 'loss']
    """
    cell_tree = resolve_tree(adata, tree)
    check_key(adata, key_added)
    states = find_states(adata, layer)
    history = trace_history(cell_tree, states, n_jobs)
    history = with_small_clades(history, cell_tree, states, n_jobs)

    by_node = {allele: narrowed(matrix)[history.rows] for allele, matrix in history.profiles.items()}
    profiles = stored_profiles(by_node, states.bins)
    extra = {"parent": cell_tree.parent, "tree_digest": tree_digest(cell_tree), "reach": history.reach}
    result = Result(varm=profiles, tables={"events": history.events}, uns=extra)
    params = {"tree": tree, "layer": layer}
    return write_result(adata, key_added, result, tool="ancestral_profiles", params=params, copy=copy)
