"""Binary markers on a tree, with violations of the perfect phylogeny (the sitka paper's section 9.5.3)."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import pp
from scphylo_api.sim._traits import branch_probabilities, evolve_traits
from scphylo_api.sim._trees import coalescent_tree, is_count
from scphylo_api.sim._truth import TRUTH, empty_obs
from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import check_between, check_count
from scphylo_core.runtime.parallel import blocks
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
    >>> bool(sp.metrics.goodness_of_fit(adata)["youden"] > 0.95)
    True
    """
    params = dict(locals())
    check_count("n_markers", n_markers)
    for name in ("fp", "fn", "missing", "loss", "infinite_sites"):
        check_between(name, params[name], 0, 1)
    random = generator(rng)
    tree = coalescent_tree(tree, rng=random) if is_count(tree) else load_tree(tree)

    names = pd.Index([f"marker_{number}" for number in range(n_markers)])
    gain_nodes = random.choice(tree.n_nodes, n_markers, p=branch_probabilities(tree))
    true_markers, events = evolve_traits(
        tree, gain_nodes, names, random, loss=loss, recurrence=infinite_sites, gain_kind="marker", loss_kind="loss"
    )
    observed = _observe_markers(true_markers, random, fp=fp, fn=fn, missing=missing)

    # Each marker poses as a bin of one base, so that the AnnData passes for cells by bins.
    positions = np.arange(n_markers) + 1
    var = pd.DataFrame({"chr": "1", "start": positions, "end": positions}, index=names)
    adata = AnnData(observed, obs=empty_obs(tree.cells), var=var.astype({"chr": "category"}))
    result = Result(tree=tree.replace(events=events), layers={"profile": true_markers})
    write_result(adata, TRUTH, result, tool="sim.markers", params=params)
    pp.markers(adata, matrix=adata.to_df())
    return adata


def _observe_markers(true_markers: Ints, random: np.random.Generator, *, fp: float, fn: float, missing: float) -> Ints:
    """The markers with independent errors, as cells by markers: 1 seen, 0 not seen, -1 missing."""
    observed = np.empty_like(true_markers)
    for rows in blocks(*true_markers.shape):
        is_carried = true_markers[rows] == 1
        is_flipped = random.random(is_carried.shape, np.float32) < np.where(is_carried, fn, fp)
        is_missing = random.random(is_carried.shape, np.float32) < missing
        observed[rows] = np.where(is_missing, MISSING, is_carried ^ is_flipped)
    return observed
