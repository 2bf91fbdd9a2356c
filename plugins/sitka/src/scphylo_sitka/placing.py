"""Large samples: a random part of the cells fixes the tree, and the others are placed on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from scphylo.plugin import Markers, RefinedTree, Result, Tree
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_sitka.options import Run
from scphylo_sitka.result import scale_column

# A posterior of more entries than this, which is 1 GB, is stored by node and not by cell.
_MOST_STORED = 500_000_000


def with_all_cells(
    fitted: Result, refined: RefinedTree, fitted_rows: Ints, cells: Sequence[str], markers: Markers, run: Run
) -> Result:
    """The result `fitted` of the cells at `fitted_rows`, extended to all `cells`.

    The chains never saw a placed cell. In each retained tree it sits with a random fitted cell of its node, so its
    posterior is their mean.
    """
    tree = refined.tree
    nodes = place_all_cells(refined, fitted_rows, markers, run)

    draws = _borrowed_draws(tree, fitted.obsm["draws"], nodes, run.random)
    draws[fitted_rows] = fitted.obsm["draws"]
    obsm: dict[str, Array] = {"markers": markers.matrix, "draws": draws}
    uns = {**fitted.uns, "n_fitted": len(fitted_rows)}

    node_posterior = _mean_by_node(tree, fitted.obsm["posterior"])
    if markers.matrix.size > _MOST_STORED:
        uns["node_posterior"] = node_posterior
    else:
        obsm["posterior"] = node_posterior[nodes]
        obsm["posterior"][fitted_rows] = fitted.obsm["posterior"]
    whole_tree = tree.replace(cells=cells, cell_nodes=nodes)
    return replace(fitted, tree=whole_tree, obs=scale_column(markers), obsm=obsm, uns=uns)


def place_all_cells(refined: RefinedTree, fitted_rows: Ints, markers: Markers, run: Run) -> Ints:
    """The node of the refined tree for each row of `markers`. The cells at `fitted_rows` stay where they are."""
    if len(fitted_rows) == len(markers.matrix):
        return refined.tree.cell_nodes
    # Placing the few fitted cells too costs less than copying the markers of all the others.
    nodes = refined.place(markers.matrix, run.n_jobs, run.executor)
    nodes[fitted_rows] = refined.tree.cell_nodes
    return nodes


def _borrowed_draws(tree: Tree, fitted_draws: Ints, nodes: Ints, random: np.random.Generator) -> Ints:
    """Cells by draws: for a cell at each of `nodes`, the place in that draw of a random cell at that node of `tree`."""
    cells_by_node = np.argsort(tree.cell_nodes, kind="stable")
    n_at_node = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    node_start = np.cumsum(n_at_node) - n_at_node

    draws = np.empty((len(nodes), fitted_draws.shape[1]), fitted_draws.dtype)
    for rows in blocks(*draws.shape):
        block_nodes = nodes[rows, None]
        offsets = (n_at_node[block_nodes] * random.random(draws[rows].shape)).astype(int)
        lenders = cells_by_node[node_start[block_nodes] + offsets]
        draws[rows] = np.take_along_axis(fitted_draws, lenders, axis=0)
    return draws


def _mean_by_node(tree: Tree, probabilities: Floats) -> Floats:
    """The mean of `probabilities` (cells by markers) over the cells at each node: nodes by markers, as float16."""
    n_at_node = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    shares = (1 / n_at_node[tree.cell_nodes]).astype(np.float32)
    averaging = sparse.csr_array((shares, (tree.cell_nodes, np.arange(tree.n_cells))), (tree.n_nodes, tree.n_cells))
    means = averaging @ probabilities.astype(np.float32)
    return means.clip(0, 1).astype(np.float16)
