"""How far the places of SNVs on a tree are from the true ones."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import tree_key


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
    >>> sp.tl.placement_errors(snvs, key="truth").to_dict()
    {'genotype': 0.0, 'snv_pair': 0.0, 'snv_cna': 0.0}
    """
    key = tree_key(snvs, key, "key")
    wrong = (get.genotypes(snvs, key).to_numpy() > 0) != (get.genotypes(snvs, truth).to_numpy() > 0)
    trees = found, true = get.tree(snvs, key), get.tree(snvs, truth)
    pairs, counts = np.unique([_gains(snvs, tree) for tree in trees], axis=1, return_counts=True)
    differs = _relations(found, pairs[0], pairs[0]) != _relations(true, pairs[1], pairs[1])
    n_differing = counts @ differs @ counts - counts @ differs.diagonal()
    scores = {
        "genotype": wrong.mean(),
        "snv_pair": n_differing / max(1, snvs.n_vars * (snvs.n_vars - 1)),
        "snv_cna": np.nan,
    }
    if found.names is not None and true.names is not None and pd.Index(true.names).is_unique:
        same = pd.Index(true.names).get_indexer(found.names)
        branches = np.arange(true.n_nodes)
        if (same >= 0).all():
            differs = _relations(true, np.append(same, -1)[pairs[0]], branches) != _relations(true, pairs[1], branches)
            scores["snv_cna"] = counts @ differs.mean(axis=1) / snvs.n_vars
    return pd.Series(scores, dtype=float, name=key)


def _gains(snvs: AnnData, tree: Tree) -> Ints:
    """The node of each SNV's first gain, or -1."""
    events = tree.events.query("kind == 'snv'").drop_duplicates("name")
    return events.set_index("name")["node"].reindex(snvs.var_names, fill_value=-1).to_numpy(int)


def _relations(tree: Tree, rows: Ints, columns: Ints) -> Ints:
    relation = tree.is_under(rows[:, None], columns) + 2 * tree.is_under(columns, rows[:, None])
    return relation * ((rows >= 0)[:, None] & (columns >= 0))
