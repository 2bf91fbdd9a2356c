"""Large samples: a random part of the cells fixes the tree, and the others are placed on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.parallel import blocks, stream_tasks
from scphylo_sitka.clone_tree import CloneTree
from scphylo_sitka.posterior import Run
from scphylo_tl.plugin import Markers, Result

# The cells that are fitted. A clone of 0.5% has 40 of them.
MOST_FITTED = 8000
# A posterior of more entries than this, which is 1 GB, is stored by node and not by cell.
_MOST_STORED = 500_000_000


def with_all_cells(
    part: Result, fitted: CloneTree, rows: Ints, cells: Sequence[str], markers: Markers, run: Run
) -> Result:
    """The result of the cells at `rows`, extended to all `cells`.

    The chains never saw a placed cell. In each retained tree it sits with a random fitted cell of its node, so its
    posterior is their mean.
    """
    tree, (n_cells, n_markers) = fitted.tree, markers.matrix.shape
    members, counts = np.argsort(tree.cell_nodes, kind="stable"), np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    starts, own_draws = np.cumsum(counts) - counts, part.obsm["draws"]
    nodes, draws = np.empty(n_cells, int), np.empty((n_cells, own_draws.shape[1]), own_draws.dtype)
    parts = blocks(n_cells, n_markers, 4_000_000)
    for block, placed in stream_tasks(
        fitted.placer.place,
        markers.matrix.__getitem__,
        parts,
        "sitka: placing",
        n_jobs=run.n_jobs,
        executor=run.executor,
    ):
        nodes[block] = fitted.nodes[placed]
        start, count = starts[nodes[block], None], counts[nodes[block], None]
        twins = members[start + (count * run.random.random(draws[block].shape)).astype(int)]
        draws[block] = np.take_along_axis(own_draws, twins, axis=0)
    nodes[rows], draws[rows] = tree.cell_nodes, own_draws

    shares = (1 / counts[tree.cell_nodes]).astype(np.float32)
    average = sparse.csr_array((shares, (tree.cell_nodes, np.arange(len(rows)))), (tree.n_nodes, len(rows)))
    by_node = (average @ part.obsm["posterior"].astype(np.float32)).clip(0, 1).astype(np.float16)
    obsm, uns = {"markers": markers.matrix, "draws": draws}, {**part.uns, "n_fitted": len(rows)}
    if markers.matrix.size > _MOST_STORED:
        uns["node_posterior"] = by_node
    else:
        obsm["posterior"] = by_node[nodes]
        obsm["posterior"][rows] = part.obsm["posterior"]
    obs = {} if markers.scales is None else {"scale": markers.scales}
    return replace(part, tree=tree.replace(cells=cells, cell_nodes=nodes), obs=obs, obsm=obsm, uns=uns)
