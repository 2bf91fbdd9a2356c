"""Large samples: a random part of the cells fixes the tree, and the others are placed on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from scphylo.plugin import Markers, RefinedTree, Result
from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_sitka.posterior import Run

# A posterior of more entries than this, which is 1 GB, is stored by node and not by cell.
_MOST_STORED = 500_000_000


def with_all_cells(
    part: Result, refined: RefinedTree, rows: Ints, cells: Sequence[str], markers: Markers, run: Run
) -> Result:
    """The result of the cells at `rows`, extended to all `cells`.

    The chains never saw a placed cell. In each retained tree it sits with a random fitted cell of its node, so its
    posterior is their mean.
    """
    tree = refined.tree
    nodes = refined.place(markers.matrix, run.n_jobs, run.executor)
    nodes[rows] = tree.cell_nodes

    fitted_by_node = np.argsort(tree.cell_nodes, kind="stable")
    counts = np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    starts = np.cumsum(counts) - counts
    fitted_draws = part.obsm["draws"]
    draws = np.empty((len(cells), fitted_draws.shape[1]), fitted_draws.dtype)
    for block in blocks(*draws.shape):
        offsets = (counts[nodes[block], None] * run.random.random(draws[block].shape)).astype(int)
        twins = fitted_by_node[starts[nodes[block], None] + offsets]
        draws[block] = np.take_along_axis(fitted_draws, twins, axis=0)
    draws[rows] = fitted_draws

    shares = (1 / counts[tree.cell_nodes]).astype(np.float32)
    average = sparse.csr_array((shares, (tree.cell_nodes, np.arange(len(rows)))), (tree.n_nodes, len(rows)))
    by_node = (average @ part.obsm["posterior"].astype(np.float32)).clip(0, 1).astype(np.float16)
    obsm = {"markers": markers.matrix, "draws": draws}
    uns = {**part.uns, "n_fitted": len(rows)}
    if markers.matrix.size > _MOST_STORED:
        uns["node_posterior"] = by_node
    else:
        obsm["posterior"] = by_node[nodes]
        obsm["posterior"][rows] = part.obsm["posterior"]
    obs = {} if markers.scales is None else {"scale": markers.scales}
    return replace(part, tree=tree.replace(cells=cells, cell_nodes=nodes), obs=obs, obsm=obsm, uns=uns)
