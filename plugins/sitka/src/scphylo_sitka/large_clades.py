"""The large clades of a binary tree of cells: finding them in noisy calls, and their supports."""

from collections.abc import Iterable, Sequence

import numpy as np

from scphylo.plugin import Bins, BranchRules, Markers, RefinedTree, Tree, describe_sites
from scphylo_core.tree.reshape import keep_nodes
from scphylo_core.tree.splits import Topology, transfer_supports
from scphylo_sitka import run_lengths
from scphylo_sitka.options import PRESETS, Run
from scphylo_sitka.posterior import refine_consensus, sample_posterior
from scphylo_sitka.weights import sampling_weights

# A clade is large from this many cells, and this share of them: half of it is then still worth a refit.
_LARGE_CELLS = 20
_LARGE_SHARE = 0.02
# The markers of such a clade may be missed in some of its cells, so they count from fewer cells than that.
_COMMON_MARKER_CELLS = _LARGE_CELLS / 2


def smallest_large_clade(n_cells: int) -> float:
    """The fewest cells in a large clade, in a tree of `n_cells`."""
    return max(_LARGE_CELLS, _LARGE_SHARE * n_cells)


def with_transfer_supports(tree: Tree, others: Iterable[Topology]) -> Tree:
    """`tree` with transfer supports against `others` for its large clades, as one stray cell breaks an exact one."""
    smaller_side = np.minimum(tree.sizes, tree.n_cells - tree.sizes)
    large = np.flatnonzero(smaller_side >= smallest_large_clade(tree.n_cells))
    supports = np.array(tree.supports)
    supports[large] = transfer_supports(Topology(tree.parent, tree.cell_nodes), others, large)
    return tree.replace(supports=supports)


def fit_backbone(cells: Sequence[str], markers: Markers, bins: Bins, run: Run) -> RefinedTree | None:
    """The default preset's tree from the markers that a large clade could have.

    It is None if there are no such markers, or too few cells for two large clades.
    """
    n_cells = len(cells)
    if n_cells < 2 * smallest_large_clade(n_cells):
        return None
    n_with_marker = markers.table["frequency"].to_numpy() * n_cells
    common = markers.select(n_with_marker >= max(_COMMON_MARKER_CELLS, _LARGE_SHARE * n_cells))
    rules = BranchRules()
    sites = describe_sites(common, bins, rules)
    if sites is None:
        return None

    # The checkpoint holds the main chains, so these must not write to it.
    unsaved_run = run._replace(checkpoint=None)
    weights = sampling_weights(sites, n_cells)
    posterior = sample_posterior(cells, common, PRESETS["clone"], run_lengths.BACKBONE, unsaved_run, weights=weights)
    return refine_consensus(posterior, common, sites, rules, run)


def within_large_clades(detailed: Tree, backbone: Tree) -> Tree:
    """The large clades of `backbone`, with the cells at each of their nodes arranged as they are in `detailed`."""
    is_large = backbone.sizes[backbone.preorder] >= smallest_large_clade(backbone.n_cells)
    coarse = keep_nodes(backbone.replace(events=None), backbone.preorder[is_large])
    parent = np.array(coarse.parent)
    cell_nodes = np.array(coarse.cell_nodes)
    for node in np.unique(coarse.cell_nodes):
        rows = np.flatnonzero(coarse.cell_nodes == node)
        part = detailed.subset(detailed.cells[rows]).simplify()
        # The part's nodes are numbered after all others, and its root hangs from `node`.
        first_id = len(parent)
        cell_nodes[rows] = first_id + part.cell_nodes
        parent = np.append(parent, np.where(part.parent < 0, node, first_id + part.parent))
    return Tree(parent, detailed.cells, cell_nodes)
