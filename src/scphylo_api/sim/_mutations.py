"""Noisy calls of point mutations on a tree, as in the MO paper."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.sim._traits import branch_probabilities, draw_node_below, evolve_traits, is_below_event
from scphylo_api.sim._trees import beta_splitting_tree, is_count
from scphylo_api.sim._truth import NOWHERE, TRUTH, empty_obs, numbered_sites
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import check_between, check_choice, check_count
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_data.inputs.states import MISSING
from scphylo_data.inputs.trees import TreeLike, load_tree
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result


def mutations(
    tree: TreeLike | int = 10,
    *,
    n_mutations: int | None = None,
    mean_length: float = 0.2,
    model: Literal["binary", "ternary"] = "binary",
    fp: float = 0.05,
    fn: float = 0.05,
    missing: float = 0.0,
    homozygous: float = 0.0,
    loss: float = 0.0,
    infinite_sites: float = 0.0,
    rng: Seed = 0,
) -> AnnData:
    """Simulate genotype calls, by the scenarios of the MO paper.

    Calls are drawn from its ternary error matrix. Binary data have each 2 turned into 1, so their real
    error rates are fp (1 + fn / 2) and fn / 2.

    Parameters
    ----------
    tree
        A Tree, an ete3 tree, Newick, or an AnnData with a tree; or the number of cells of a Yule tree.
    n_mutations
        This many mutations fall on branches in proportion to length. By default each branch gets one.
    mean_length
        The mean branch length of a tree that is drawn here.
    model
        Whether the calls keep the state 2.
    fp
        The rate alpha of false positives.
    fn
        The rate beta of dropout.
    missing
        The share of cells that each mutation is missing in.
    homozygous
        The probability that a mutation becomes homozygous below a random node of its clade.
    loss
        The probability that it is lost there.
    infinite_sites
        The probability that it also arises on a second branch.
    rng
        Seed or Generator.

    Returns
    -------
    Cells by mutations, with the calls in `X`. The result `"truth"` holds the tree with its events, the
    genotypes, and in `var["truth_branch"]` where each mutation arose.

    Examples
    --------
    >>> sp.sim.mutations(10).shape
    (10, 18)
    """
    params = dict(locals())
    check_choice("model", model, ("binary", "ternary"))
    if n_mutations is not None:
        check_count("n_mutations", n_mutations)
    for name in ("fn", "missing", "homozygous", "loss", "infinite_sites"):
        check_between(name, params[name], 0, 1)
    check_between("fp", fp, 0, 1 / (1 + fn / 2))
    check_between("mean_length", mean_length, 1e-300, np.inf)
    random = generator(rng)
    if is_count(tree):
        yule_tree = beta_splitting_tree(tree, rng=random)
        tree = yule_tree.replace(lengths=mean_length * np.asarray(yule_tree.lengths))
    else:
        tree = load_tree(tree)

    if n_mutations is None:
        gain_nodes = np.flatnonzero((tree.parent >= 0) & (tree.sizes > 0))
    else:
        gain_nodes = random.choice(tree.n_nodes, n_mutations, p=branch_probabilities(tree))
    names = pd.Index([f"mutation_{number}" for number in range(len(gain_nodes))])
    genotypes, events = evolve_traits(
        tree, gain_nodes, names, random, loss=loss, recurrence=infinite_sites, gain_kind="snv", loss_kind="snv_loss"
    )
    _add_homozygous_clades(genotypes, tree, gain_nodes, homozygous, random)

    calls = _draw_calls(genotypes, _error_matrix(fp, fn), missing, random)
    if model == "binary":
        np.minimum(calls, 1, out=calls)

    adata = AnnData(calls, obs=empty_obs(tree.cells), var=numbered_sites(names))
    result = Result(tree=tree.replace(events=events), layers={"genotypes": genotypes}, var={"branch": gain_nodes})
    write_result(adata, TRUTH, result, tool="sim.mutations", params=params)
    return adata


def _add_homozygous_clades(
    genotypes: Ints, tree: Tree, gain_nodes: Ints, probability: float, random: np.random.Generator
) -> None:
    """With this probability for each mutation, turn its 1 into 2, in place, below a random node of its clade."""
    becomes_homozygous = random.random(len(gain_nodes)) < probability
    homozygous_nodes = np.where(becomes_homozygous, draw_node_below(tree, gain_nodes, random), NOWHERE)
    for columns in blocks(len(gain_nodes), tree.n_cells):
        block = genotypes[:, columns]
        is_in_clade = is_below_event(tree, tree.cell_nodes, homozygous_nodes[columns])
        block[is_in_clade & (block == 1)] = 2


def _error_matrix(fp: float, fn: float) -> Floats:
    """The MO paper's ternary error matrix: the probability of each call (columns) for each true genotype (rows)."""
    return np.array(
        [
            [1 - fp - fp * fn / 2, fp, fp * fn / 2],
            [fn / 2, 1 - fn, fn / 2],
            [0, 0, 1],
        ]
    )


def _draw_calls(genotypes: Ints, error_matrix: Floats, missing: float, random: np.random.Generator) -> Ints:
    """Ternary calls, cells by mutations. Each mutation is missing in exactly the share `missing` of the cells."""
    n_cells, n_mutations = genotypes.shape
    # For each true genotype, the probability of a call of at most 0, and of at most 1.
    at_most_0, at_most_1, _ = error_matrix.cumsum(axis=1).T
    is_among_first = np.arange(n_cells)[:, None] < round(missing * n_cells)

    calls = np.empty_like(genotypes)
    for columns in blocks(n_mutations, n_cells):
        block = genotypes[:, columns]
        quantiles = random.random(block.shape)
        called = (quantiles > at_most_0[block]).astype(np.int8)
        called += quantiles > at_most_1[block]
        # Each column is shuffled on its own.
        is_missing = random.permuted(np.broadcast_to(is_among_first, block.shape), axis=0)
        calls[:, columns] = np.where(is_missing, MISSING, called)
    return calls
