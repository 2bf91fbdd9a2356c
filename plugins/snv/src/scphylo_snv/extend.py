"""The tree with the SNVs on it."""

import numpy as np
import pandas as pd

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.insertion import with_new_branches
from scphylo_core.tree.reshape import under_new_root
from scphylo_snv.published import PART

# Bounds the memory of one round of insertions.
_ENTRIES = 20_000_000


def extended_tree(
    tree: Tree, snvs: pd.DataFrame, lost: pd.DataFrame, way: Ints, mutated: Floats, rows: Ints, *, is_strict: bool
) -> tuple[Tree, Ints]:
    """The tree with the events `snvs` and `lost` beside its own, and each SNV's node in it, or -1.

    An SNV over part of a node's children gets a new branch, over those that more likely than not have it. If
    `is_strict`, it does so only where the reads leave little doubt of those, and else is marked `partial`.
    """
    snvs = snvs.assign(snv=np.arange(len(snvs)))
    is_placed = snvs["node"].to_numpy() >= 0
    is_new = is_placed & (way == PART)
    for snv in np.flatnonzero(is_new & is_strict):
        chances = mutated[rows, snv]
        is_new[snv] = 10 * np.minimum(chances, 1 - chances).sum() < (chances > 0.5).sum()
    snvs = snvs.assign(partial=(way == PART) & ~is_new)
    parts = np.flatnonzero(is_new)
    parts = parts[np.argsort(-snvs["support"].to_numpy()[parts], kind="stable")]
    own = tree.events.iloc[:, :7].assign(snv=-1, partial=False)
    tree = tree.replace(events=pd.concat([own, lost.assign(snv=-1, partial=False), snvs[is_placed & ~is_new]]))
    if (tree.events["node"][tree.events["snv"] >= 0] == tree.root).any():
        tree = _with_trunk(tree)
    step = max(1, _ENTRIES // tree.n_cells)
    for start in range(0, len(parts), step):
        some = parts[start : start + step]
        shares = mutated[np.ix_(rows, some)].astype(np.float32)
        shares[shares < 0.01] = 0
        tree = with_new_branches(tree, shares, snvs.iloc[some]).simplify()
    events = tree.events
    branch = np.full(len(snvs), -1)
    placed = events[events["snv"] >= 0]
    branch[placed["snv"].to_numpy(int)] = placed["node"]
    return tree.replace(events=events.drop(columns="snv")), branch


def _with_trunk(tree: Tree) -> Tree:
    """SNVs in all cells need a branch above them: the trunk if there is one, else a new one."""
    events = tree.events
    below = tree.children(tree.root)
    if len(below) == 1 and tree.sizes[below[0]] == tree.n_cells:
        return tree.replace(events=events.assign(node=events["node"].replace(tree.root, below[0])))
    return tree.replace(
        parent=under_new_root(tree.parent),
        lengths=None if tree.lengths is None else np.append(tree.lengths, 0),
        supports=None if tree.supports is None else np.append(tree.supports, np.nan),
        names=None if tree.names is None else [*tree.names, ""],
    )
