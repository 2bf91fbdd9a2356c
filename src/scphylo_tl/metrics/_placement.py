"""How far the places of SNVs on a tree are from the true ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import tree_key

# How one branch is related to another. A branch that is both below and above another is the same branch.
_APART = 0
_BELOW = 1
_ABOVE = 2


class _SnvGroups(NamedTuple):
    """SNVs grouped by their `inferred_node` and their `true_node` (-1 for none), and the `n_snvs` in each group."""

    inferred_node: Ints
    true_node: Ints
    n_snvs: Ints


def placement_errors(snvs: AnnData, *, key: str | None = None, truth: str = "truth") -> pd.Series:
    """Score inferred genotypes and SNV branches against the truth, by the three measures of the SCsnvcna paper.

    Two branches are the same, one above the other, the other way round, or apart. The paper does not define its
    measures exactly, so these are not comparable with its figures.

    Parameters
    ----------
    snvs
        Holds both results.
    key
        Where the inferred one was stored; by default, the only tree.
    truth
        The true one, as a simulator stores it.

    Returns
    -------
    `genotype`, the share of wrong entries; `snv_pair`, the share of pairs of SNVs whose branches are related
    otherwise than in truth; and `snv_cna`, the same for pairs of an SNV and a branch of the true tree. The last is
    NaN unless the inferred nodes bear the names of true ones. An SNV on no branch is apart from everything.

    Examples
    --------
    >>> snvs = sp.sim.unpaired_snvs()
    >>> sp.metrics.placement_errors(snvs, key="truth").to_dict()
    {'genotype': 0.0, 'snv_pair': 0.0, 'snv_cna': 0.0}
    """
    key = tree_key(snvs, key, "key")
    is_called_mutated = get.genotypes(snvs, key).to_numpy() > 0
    is_truly_mutated = get.genotypes(snvs, truth).to_numpy() > 0
    inferred_tree = get.tree(snvs, key)
    true_tree = get.tree(snvs, truth)

    # SNVs are far more than branches, so those with the same places are scored together.
    places = [_snv_nodes(snvs, inferred_tree), _snv_nodes(snvs, true_tree)]
    (inferred_node, true_node), n_snvs = np.unique(places, axis=1, return_counts=True)
    groups = _SnvGroups(inferred_node, true_node, n_snvs)
    scores = {
        "genotype": (is_called_mutated != is_truly_mutated).mean(),
        "snv_pair": _snv_pair_error(groups, inferred_tree, true_tree),
        "snv_cna": _snv_branch_error(groups, inferred_tree, true_tree),
    }
    return pd.Series(scores, dtype=float, name=key)


def _snv_nodes(snvs: AnnData, tree: Tree) -> Ints:
    """The node of each SNV's first gain, or -1."""
    gains = tree.events.query("kind == 'snv'").drop_duplicates("name")
    node_by_name = gains.set_index("name")["node"]
    return node_by_name.reindex(snvs.var_names, fill_value=-1).to_numpy(int)


def _snv_pair_error(groups: _SnvGroups, inferred_tree: Tree, true_tree: Tree) -> float:
    """The share of the ordered pairs of two SNVs whose branches are related otherwise than in the true tree."""
    inferred = _relations(inferred_tree, groups.inferred_node, groups.inferred_node)
    true = _relations(true_tree, groups.true_node, groups.true_node)
    differs = inferred != true
    n_differing = groups.n_snvs @ differs @ groups.n_snvs
    n_with_itself = groups.n_snvs @ differs.diagonal()
    n_snvs = groups.n_snvs.sum()
    return (n_differing - n_with_itself) / max(1, n_snvs * (n_snvs - 1))


def _snv_branch_error(groups: _SnvGroups, inferred_tree: Tree, true_tree: Tree) -> float:
    """The share of the pairs of an SNV and a true branch that are related otherwise than in truth.

    It is NaN unless each inferred node has the name of exactly one true node.
    """
    if inferred_tree.names is None or true_tree.names is None:
        return np.nan
    true_names = pd.Index(true_tree.names)
    if not true_names.is_unique:
        return np.nan
    namesake = true_names.get_indexer(inferred_tree.names)
    if (namesake < 0).any():
        return np.nan

    placed_on = np.where(groups.inferred_node >= 0, namesake[groups.inferred_node], -1)
    branches = np.arange(true_tree.n_nodes)
    differs = _relations(true_tree, placed_on, branches) != _relations(true_tree, groups.true_node, branches)
    return groups.n_snvs @ differs.mean(axis=1) / groups.n_snvs.sum()


def _relations(tree: Tree, nodes: Ints, others: Ints) -> Ints:
    """How the branch of each of `nodes` (rows) is related to that of each of `others`. The node -1 is always apart."""
    is_below = tree.is_under(nodes[:, None], others)
    is_above = tree.is_under(others, nodes[:, None])
    are_placed = (nodes >= 0)[:, None] & (others >= 0)
    return np.where(are_placed, _BELOW * is_below + _ABOVE * is_above, _APART)
