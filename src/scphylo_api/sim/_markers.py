"""Binary markers on a tree, with violations of the perfect phylogeny (the sitka paper's section 9.5.3)."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import pp
from scphylo_api.sim._copy_number import TRUTH
from scphylo_api.sim._trees import coalescent_tree, is_count
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, check_between, check_count
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_data.inputs.states import MISSING
from scphylo_data.inputs.trees import TreeLike, load_tree
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result


def markers(
    tree: TreeLike | int = 500,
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
        A Tree, an ete3 tree, Newick, or an AnnData with a tree; or the number of cells of a coalescent tree.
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
    tree = coalescent_tree(tree, rng=random) if is_count(tree) else load_tree(tree)
    names = pd.Index([f"marker_{i}" for i in range(n_markers)])
    origin = random.choice(tree.n_nodes, n_markers, p=branch_weights(tree))
    truth, events = with_violations(tree, origin, names, loss, infinite_sites, random, kind="marker")
    observed = np.empty_like(truth)
    for rows in blocks(tree.n_cells, n_markers):
        has = truth[rows] == 1
        calls = has ^ (random.random(has.shape, np.float32) < np.where(has, fn, fp))
        observed[rows] = np.where(random.random(has.shape, np.float32) < missing, MISSING, calls)

    ids = np.arange(n_markers)
    var = pd.DataFrame({"chr": "1", "start": ids + 1, "end": ids + 1}, index=names)
    adata = AnnData(observed, obs=pd.DataFrame(index=pd.Index(tree.cells)), var=var.astype({"chr": "category"}))
    result = Result(tree=tree.replace(events=events), layers={"profile": truth})
    write_result(adata, TRUTH, result, tool="sim.markers", params=params)
    pp.markers(adata, matrix=adata.to_df())
    return adata


def branch_weights(tree: Tree) -> Floats:
    """The chance of each branch to get an event, by its length."""
    lengths = np.ones(tree.n_nodes) if tree.lengths is None else np.nan_to_num(tree.lengths).clip(0)
    lengths[(tree.parent < 0) | (tree.sizes == 0)] = 0
    if not lengths.any():
        raise InputError("The tree has no branch with cells and a length, so nothing can arise on it.")
    return lengths / lengths.sum()


def node_below(tree: Tree, nodes: Ints, random: np.random.Generator) -> Ints:
    """A random node of each subtree, which in preorder is the run of nodes that starts at its top."""
    n_below = tree.subtree_sums(np.ones(tree.n_nodes)).astype(int)
    return tree.preorder[np.argsort(tree.preorder)[nodes] + random.integers(n_below[nodes])]


def with_violations(
    tree: Tree,
    origin: Ints,
    names: pd.Index,
    loss: float,
    infinite_sites: float,
    random: np.random.Generator,
    *,
    kind: str,
) -> tuple[Ints, pd.DataFrame]:
    """Which cells carry traits that arise at `origin` and may be lost or arise again; and all those events."""
    again = random.choice(tree.n_nodes, len(origin), p=branch_weights(tree))
    lost_at = node_below(tree, origin, random)
    recurs = random.random(len(origin)) < infinite_sites
    is_lost = random.random(len(origin)) < loss
    truth = np.empty((tree.n_cells, len(origin)), np.int8)
    for rows in blocks(*truth.shape):
        cells = tree.cell_nodes[rows, None]
        kept = tree.is_under(cells, origin) & ~(is_lost & tree.is_under(cells, lost_at))
        truth[rows] = kept | (recurs & tree.is_under(cells, again))
    lost = "snv_loss" if kind == "snv" else "loss"
    kinds = {kind: (origin, np.ones(len(origin), bool)), "recurrence": (again, recurs), lost: (lost_at, is_lost)}
    events = [
        pd.DataFrame({"node": at[some], "kind": label, "name": names[some]}) for label, (at, some) in kinds.items()
    ]
    return truth, pd.concat(events)
