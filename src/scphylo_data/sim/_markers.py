"""Binary markers on a tree, with violations of the perfect phylogeny (the sitka paper's section 9.5.3)."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.errors import InputError, check_between, check_count
from scphylo_core.parallel import blocks
from scphylo_core.rng import Seed, generator
from scphylo_core.tree import Tree
from scphylo_data import pp
from scphylo_data.result import Result
from scphylo_data.sim._copy_number import TRUTH
from scphylo_data.sim._trees import coalescent_tree
from scphylo_data.states import MISSING
from scphylo_data.store import write_result


def markers(
    tree: Tree | int = 500,
    *,
    n_markers: int = 100,
    fp: float = 0.002,
    fn: float = 0.002,
    missing: float = 0.0,
    loss: float = 0.0,
    infinite_sites: float = 0.0,
    rng: Seed = 0,
) -> AnnData:
    """Simulate markers that arise on branches in proportion to their lengths.

    Parameters
    ----------
    tree
        The tree, or the number of cells of a coalescent tree.
    n_markers
        The number of markers.
    fp
        The probability that an absent marker is seen.
    fn
        The probability that a present marker is not.
    missing
        The probability that an entry is missing.
    loss
        The probability that a marker is lost again, below a random node of its clade or in all of it.
    infinite_sites
        The probability that a marker also arises on a second branch.
    rng
        Seed or Generator.

    Returns
    -------
    Cells by markers, in `X` and stored as `sp.pp.markers` would, so that `sp.tl.sitka` takes them. The result
    `"truth"` holds the tree, with events of the kinds `marker`, `recurrence` and `loss`, and
    `layers["truth_profile"]` the markers without errors.

    Examples
    --------
    >>> adata = sp.sim.markers(200, n_markers=40)
    >>> sp.tl.sitka(adata, preset="paper")
    >>> bool(sp.tl.goodness_of_fit(adata)["youden"] > 0.95)
    True
    """
    params = dict(locals())
    check_count("n_markers", n_markers)
    for name in ("fp", "fn", "missing", "loss", "infinite_sites"):
        check_between(name, params[name], 0, 1)
    random = generator(rng)
    tree = tree if isinstance(tree, Tree) else coalescent_tree(tree, rng=random)
    lengths = np.ones(tree.n_nodes) if tree.lengths is None else np.nan_to_num(tree.lengths).clip(0)
    lengths[(tree.parent < 0) | (tree.sizes == 0)] = 0
    if not lengths.any():
        raise InputError("The tree has no branch with cells and a length, so no marker can arise.")
    origin, again = random.choice(tree.n_nodes, (2, n_markers), p=lengths / lengths.sum())
    # In preorder a subtree is the run of nodes that starts at its top.
    n_below = tree.subtree_sums(np.ones(tree.n_nodes)).astype(int)
    lost_at = tree.preorder[np.argsort(tree.preorder)[origin] + random.integers(n_below[origin])]
    recurs, is_lost = random.random(n_markers) < infinite_sites, random.random(n_markers) < loss

    truth, observed = np.empty((2, tree.n_cells, n_markers), np.int8)
    for rows in blocks(tree.n_cells, n_markers):
        cells = tree.cell_nodes[rows, None]
        has = tree.is_under(cells, origin) & ~(is_lost & tree.is_under(cells, lost_at))
        truth[rows] = has = has | (recurs & tree.is_under(cells, again))
        calls = has ^ (random.random(has.shape, np.float32) < np.where(has, fn, fp))
        observed[rows] = np.where(random.random(has.shape, np.float32) < missing, MISSING, calls)

    ids = np.arange(n_markers)
    var = pd.DataFrame({"chr": "1", "start": ids + 1, "end": ids + 1}, index=[f"marker_{i}" for i in ids])
    adata = AnnData(observed, obs=pd.DataFrame(index=pd.Index(tree.cells)), var=var.astype({"chr": "category"}))
    kinds = {"marker": (origin, ids), "recurrence": (again, ids[recurs]), "loss": (lost_at, ids[is_lost])}
    events = [
        pd.DataFrame({"node": at[some], "kind": kind, "name": var.index[some]}) for kind, (at, some) in kinds.items()
    ]
    result = Result(tree=tree.replace(events=pd.concat(events)), layers={"profile": truth})
    write_result(adata, TRUTH, result, tool="sim.markers", params=params)
    pp.markers(adata, matrix=adata.to_df())
    return adata
