"""Noisy point mutations of cells that fall into a few clones."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.sim._traits import carries_trait
from scphylo_api.sim._trees import beta_splitting_tree
from scphylo_api.sim._truth import NOWHERE, TRUTH, cell_names, empty_obs, numbered_sites, snv_events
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
# The concentration of the Dirichlet distribution of the clones' shares. The larger it is, the more alike they are.
_CLONE_CONCENTRATION = 5.0
# Both parameters of the Beta distribution of a heterozygous site's allele fraction, which amplification skews.
_ALLELE_CONCENTRATION = 5
# The shape of the negative binomial distribution of the depth. The smaller it is, the more uneven the depth.
_DEPTH_SHAPE = 5


class _Observations(NamedTuple):
    """What is seen of the genotypes, each as cells by sites: the calls, the variant reads, and all reads."""

    calls: Ints
    alt: Ints
    total: Ints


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

    # The stem is the branch from a new root, which has the last id, so that all other nodes keep theirs.
    stemless = beta_splitting_tree(n_clones, rng=random)
    clone_nodes = stemless.cell_nodes
    tree = Tree(under_new_root(stemless.parent))
    gain_nodes = _draw_gain_nodes(stemless, n_sites, random)
    loss_nodes = _draw_loss_nodes(stemless, gain_nodes, loss, random)
    clone_genotypes = carries_trait(tree, clone_nodes, gain_nodes, loss_nodes)

    clone, second_clone = _draw_clones(n_cells, n_clones, doublets, random)
    genotypes = (clone_genotypes[clone] | clone_genotypes[second_clone]).astype(np.int8)
    observed = _observe(genotypes, random, fp=fp, fn=fn, missing=missing, depth=depth)

    sites = pd.Index([f"site{number}" for number in range(n_sites)])
    adata = AnnData(
        observed.calls,
        obs=empty_obs(cell_names(n_cells)),
        var=numbered_sites(sites),
        layers={"alt": observed.alt, "total": observed.total},
    )

    clone_names = [f"clone{number + 1}" for number in range(n_clones)]
    events = snv_events(sites, gain_nodes, loss_nodes)
    true_tree = tree.replace(
        cells=adata.obs_names,
        cell_nodes=clone_nodes[clone],
        lengths=np.bincount(events["node"], minlength=tree.n_nodes),
        names=pd.Series(clone_names, index=clone_nodes).reindex(range(tree.n_nodes), fill_value=""),
        events=events,
    )
    obs = {"clone": pd.Categorical.from_codes(clone, clone_names), "doublet": second_clone != clone}
    result = Result(tree=true_tree, obs=obs, layers={"genotypes": genotypes}, length_unit="events")
    write_result(adata, TRUTH, result, tool="sim.clonal_snvs", params=params)
    return adata


def _draw_gain_nodes(tree: Tree, n_sites: int, random: np.random.Generator) -> Ints:
    """The node at which each site mutates. Every node gets two sites, the leaves first, before any falls at random."""
    leaves = tree.cell_nodes
    inner_nodes = np.setdiff1d(np.arange(tree.n_nodes), leaves)
    random_nodes = random.integers(tree.n_nodes, size=n_sites)
    by_priority = np.concatenate([leaves, inner_nodes, leaves, inner_nodes, random_nodes])
    return random.permutation(by_priority[:n_sites])


def _draw_loss_nodes(tree: Tree, gain_nodes: Ints, probability: float, random: np.random.Generator) -> Ints:
    """The node at which each mutation is lost, or `NOWHERE`. Only one that arose at an inner node can be lost."""
    nodes = np.arange(tree.n_nodes)
    loss_nodes = np.full(len(gain_nodes), NOWHERE)
    for site, gain_node in enumerate(gain_nodes):
        descendants = np.flatnonzero(tree.is_under(nodes, gain_node) & (nodes != gain_node))
        if len(descendants) and random.random() < probability:
            loss_nodes[site] = random.choice(descendants)
    return loss_nodes


def _draw_clones(n_cells: int, n_clones: int, doublets: float, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Each cell's clone, and that of its second cell if it is a doublet, or else the same. No clone stays empty."""
    shares = random.dirichlet(np.full(n_clones, _CLONE_CONCENTRATION))
    one_of_each = np.arange(n_clones)
    others = random.choice(n_clones, n_cells - n_clones, p=shares)
    clone = random.permutation(np.append(one_of_each, others))

    is_doublet = random.permutation(n_cells) < round(doublets * n_cells)
    partner_clone = random.choice(n_clones, n_cells, p=shares)
    return clone, np.where(is_doublet, partner_clone, clone)


def _observe(
    genotypes: Ints, random: np.random.Generator, *, fp: float, fn: float, missing: float, depth: float
) -> _Observations:
    """Calls and reads of binary genotypes, with the same dropouts and false positives in both."""
    shape = genotypes.shape
    # One draw decides both alleles, so that they never both drop out: the variant at its low end, the other at its top.
    quantiles = random.random(shape)
    shows_variant = np.where(genotypes, quantiles >= fn, quantiles < fp)
    shows_reference = (genotypes == 0) | (quantiles < 1 - fn)
    allele_fraction = random.beta(_ALLELE_CONCENTRATION, _ALLELE_CONCENTRATION, shape)
    allele_fraction = np.where(shows_variant & shows_reference, allele_fraction, shows_variant)

    # An entry that is not missing has one read, and a negative binomial number more, with the mean `depth - 1`.
    total = 1 + random.negative_binomial(_DEPTH_SHAPE, _DEPTH_SHAPE / (_DEPTH_SHAPE - 1 + depth), shape)
    is_missing = random.random(shape) < missing
    total[is_missing] = 0
    # A wrong read turns either allele into the other.
    alt = random.binomial(total, allele_fraction + _READ_ERROR * (1 - 2 * allele_fraction))

    calls = np.where(is_missing, MISSING, shows_variant)
    return _Observations(calls.astype(np.int8), alt.astype(np.int32), total.astype(np.int32))
