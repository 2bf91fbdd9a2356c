"""Noisy point mutations of cells that fall into a few clones."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.sim._copy_number import TRUTH
from scphylo_api.sim._trees import beta_splitting_tree, cell_names
from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, check_between, check_count
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import under_new_root
from scphylo_data.inputs.states import MISSING
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result

# The share of reads that show the wrong allele, as in Illumina data.
_READ_ERROR = 0.002


def clonal_snvs(
    n_cells: int = 500,
    *,
    n_sites: int = 50,
    n_clones: int = 5,
    fp: float = 0.01,
    fn: float = 0.2,
    missing: float = 0.15,
    loss: float = 0.1,
    doublets: float = 0.0,
    depth: float = 20.0,
    rng: Seed = 0,
) -> AnnData:
    """Simulate calls and read counts of clones at the leaves of a binary tree with a stem.

    Each site mutates once. Every branch gets up to two sites, and the rest fall at random. The calls and the reads
    share their errors.

    Parameters
    ----------
    n_cells
        The number of cells.
    n_sites
        The number of sites.
    n_clones
        The number of clones.
    fp
        The probability that an unmutated site looks heterozygous.
    fn
        The probability that a mutated site loses its variant allele. In the reads it loses the other as often.
    missing
        The share of entries without a call or reads.
    loss
        The probability that a mutation of several clones is lost again in some of them.
    doublets
        The share of cells that are two, from any clones.
    depth
        The mean number of reads.
    rng
        Seed or Generator.

    Returns
    -------
    Cells by sites, with calls in `X`, and the layers `alt` and `total`. The result `"truth"` holds the tree with
    its events, the genotypes, `obs["truth_clone"]`, and `obs["truth_doublet"]` for doublets of two different clones.

    Examples
    --------
    >>> sp.sim.clonal_snvs(100, n_sites=20).shape
    (100, 20)
    """
    params = dict(locals())
    for name in ("n_cells", "n_sites", "n_clones"):
        check_count(name, params[name])
    for name in ("fp", "missing", "loss", "doublets"):
        check_between(name, params[name], 0, 1)
    check_between("fn", fn, 0, 0.5)
    check_between("depth", depth, 1, 1e6)
    if n_cells < n_clones:
        raise InputError(f"{n_cells} cells cannot make {n_clones} clones. Ask for fewer clones.")
    random = generator(rng)
    shape = beta_splitting_tree(n_clones, rng=random)
    n_branches = shape.n_nodes
    leaves = shape.cell_nodes
    tree = Tree(under_new_root(shape.parent))
    spread = np.concatenate([leaves, np.setdiff1d(np.arange(n_branches), leaves)])
    origin = random.permutation(np.concatenate([spread, spread, random.integers(n_branches, size=n_sites)])[:n_sites])
    below = [
        np.flatnonzero(tree.is_under(np.arange(n_branches), node) & (np.arange(n_branches) != node)) for node in origin
    ]
    lost_at = np.array([random.choice(nodes) if len(nodes) and random.random() < loss else -1 for nodes in below])
    profiles = tree.is_under(leaves[:, None], origin) & ~((lost_at >= 0) & tree.is_under(leaves[:, None], lost_at))

    shares = random.dirichlet(np.full(n_clones, 5.0))
    clone = random.permutation(np.append(np.arange(n_clones), random.choice(n_clones, n_cells - n_clones, p=shares)))
    is_doublet = random.permutation(n_cells) < round(doublets * n_cells)
    second = np.where(is_doublet, random.choice(n_clones, n_cells, p=shares), clone)
    truth = (profiles[clone] | profiles[second]).astype(np.int8)
    calls, alt, total = _observe(truth, fp, fn, missing, depth, random)

    sites = pd.Index([f"site{i}" for i in range(n_sites)])
    names = [f"clone{i + 1}" for i in range(n_clones)]
    var = pd.DataFrame({"pos": np.arange(n_sites) + 1}, index=sites)
    adata = AnnData(
        calls, obs=pd.DataFrame(index=pd.Index(cell_names(n_cells))), var=var, layers={"alt": alt, "total": total}
    )
    events = pd.DataFrame(
        {"node": [*origin, *lost_at], "kind": np.repeat(["snv", "snv_loss"], n_sites), "name": [*sites, *sites]}
    ).query("node >= 0")
    tree = tree.replace(
        cells=adata.obs_names,
        cell_nodes=leaves[clone],
        lengths=np.bincount(events["node"], minlength=tree.n_nodes),
        names=pd.Series(names, leaves).reindex(range(tree.n_nodes), fill_value=""),
        events=events,
    )
    obs = {"clone": pd.Categorical.from_codes(clone, names), "doublet": second != clone}
    result = Result(tree=tree, obs=obs, layers={"genotypes": truth}, uns={"length_unit": "events"})
    write_result(adata, TRUTH, result, tool="sim.clonal_snvs", params=params)
    return adata


def _observe(
    truth: Ints, fp: float, fn: float, missing: float, depth: float, random: np.random.Generator
) -> tuple[Ints, Ints, Ints]:
    """Calls, variant reads and all reads."""
    luck = random.random(truth.shape)
    shows_variant = np.where(truth, luck >= fn, luck < fp)
    shows_reference = (truth == 0) | (luck < 1 - fn)
    share = np.where(shows_variant & shows_reference, random.beta(5, 5, truth.shape), shows_variant)
    total = (1 + random.negative_binomial(5, 5 / (4 + depth), truth.shape)) * (random.random(truth.shape) >= missing)
    alt = random.binomial(total, share + _READ_ERROR * (1 - 2 * share))
    return np.where(total > 0, shows_variant, MISSING).astype(np.int8), alt.astype(np.int32), total.astype(np.int32)
