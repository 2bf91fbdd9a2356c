"""The tool that prunes any tree of cells to the branches that the copy numbers support."""

from dataclasses import asdict

import numpy as np
from anndata import AnnData

from scphylo_core.numerics.rng import generator
from scphylo_core.runtime.blas import one_blas_thread
from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import find_states
from scphylo_data.inputs.trees import TreeLike, resolve_tree, stored_tree_key
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import check_key, write_result
from scphylo_methods.markers import Markers, make_markers
from scphylo_methods.refinement import refined
from scphylo_methods.refinement.rules import BranchRules
from scphylo_methods.refinement.sites import describe_sites


def refine_tree(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    layer: str | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    key_added: str = "refined",
    copy: bool = False,
) -> AnnData | None:
    """Reduce a tree of cells to the branches that the copy numbers support, and give each branch a support.

    Neighbour joining and most other methods return a branch for every pair of cells, whether or not the data can
    tell. This tool collapses the branches that noise could explain, and moves each cell to the node that fits it
    best. It is the second step of :func:`~scphylo.tl.sitka`, whose default tree is refined already.

    Parameters
    ----------
    adata
        Cells by bins, with integer states.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
        Its root is kept, so it should be rooted at the normal genome.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    rng
        Seed or Generator, for the halves of the cells from which supports are estimated.
    n_jobs
        Threads; all cores by default.
    key_added
        Key for the refined tree.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes the tree under `key_added`, with the constants that were used. A
    branch's support says how well its clade is kept when half of the cells refine the same starting tree. Later
    tools and plots take the refined tree in place of the stored one that it was made from.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.distance_tree(adata)
    >>> sp.tl.refine_tree(adata)
    >>> sp.get.tree(adata, "refined").n_nodes < sp.get.tree(adata, "distance_tree").n_nodes
    True
    """
    start = resolve_tree(adata, tree)
    check_key(adata, key_added)
    random = generator(rng)
    if holds_variants(adata):
        raise InputError(
            "`refine_tree` needs copy numbers in bins, but this AnnData holds variants. "
            "For a tree of variants with supports, run `sp.tl.sitka(adata, preset='cell')`."
        )
    if start.n_cells < 2:
        raise InputError("A tree needs at least two cells, but this one holds one. Pass the whole sample.")

    states = find_states(adata, layer)
    markers = make_markers(states, "clone", for_sampler=False, n_jobs=n_jobs)
    markers = markers.of_cells(adata.obs_names.get_indexer(start.cells))
    rules = BranchRules()
    with one_blas_thread():
        refined_tree = _refine_any_size(start, markers, states.bins, rules, random, n_jobs)

    extra = {
        "length_unit": "events",
        "jitter": markers.jitter,
        "rules": asdict(rules),
        "made_from": stored_tree_key(adata, tree) or "",
    }
    result = Result(tree=refined_tree, tables={"markers": markers.table}, uns=extra)
    params = {"tree": tree, "layer": layer, "rng": rng}
    return write_result(adata, key_added, result, tool="refine_tree", params=params, copy=copy)


def _refine_any_size(
    start: Tree, markers: Markers, bins: Bins, rules: BranchRules, random: np.random.Generator, n_jobs: int | None
) -> Tree:
    """The refined tree. In a large sample some cells are fitted, and the others are placed."""
    sites = describe_sites(markers, bins, rules)
    if sites is None:
        # No marker tells the cells apart, so no branch has any support.
        return Tree([-1], start.cells, np.zeros(start.n_cells, int), lengths=[0.0], supports=[np.nan])
    if start.n_cells <= rules.most_fitted:
        return refined.refine_tree(start, markers, sites, rules, random, n_jobs=n_jobs).tree

    rows = np.sort(random.choice(start.n_cells, rules.most_fitted, replace=False))
    part_start = start.subset(start.cells[rows])
    part = refined.refine_tree(part_start, markers.of_cells(rows), sites, rules, random, n_jobs=n_jobs)
    cell_nodes = part.place(markers.matrix, n_jobs)
    cell_nodes[rows] = part.tree.cell_nodes
    return part.tree.replace(cells=start.cells, cell_nodes=cell_nodes)
