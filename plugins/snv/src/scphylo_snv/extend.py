"""The tree with the SNVs on it."""

import numpy as np
import pandas as pd

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.insertion import with_new_branches
from scphylo_core.tree.events import COLUMNS
from scphylo_core.tree.reshape import under_new_root
from scphylo_snv.placements import PART, Placements

# Bounds the memory of one round of insertions.
_ENTRIES = 20_000_000
# The carriers of an SNV are clear if there are over this many for each cell that is expected to be miscalled.
_CARRIERS_PER_ERROR = 10
# When a branch is inserted, a lower probability of being mutated counts as 0.
_NEGLIGIBLE = 0.01


def extended_tree(
    tree: Tree, gains: pd.DataFrame, losses: pd.DataFrame, placements: Placements, rows: Ints, *, is_strict: bool
) -> tuple[Tree, Ints]:
    """The tree with the SNVs' `gains` and `losses` among its events, and each SNV's node in it, or -1.

    An SNV over part of a node's children gets a new branch, over those that more likely than not have it. If
    `is_strict`, it does so only where the reads leave little doubt of those, and else is marked `partial`.
    `rows` are the rows of the tree's cells in `placements.mutated`.
    """
    is_placed = gains["node"].to_numpy() >= 0
    is_in_part = placements.extent == PART
    gets_branch = is_placed & is_in_part
    if is_strict:
        for snv in np.flatnonzero(gets_branch):
            gets_branch[snv] = _has_clear_carriers(placements.mutated[rows, snv])

    # The column `snv` follows each gain while the nodes are renumbered. It is -1 for all other events.
    gains = gains.assign(snv=np.arange(len(gains)), partial=is_in_part & ~gets_branch)
    other_events = [table.assign(snv=-1, partial=False) for table in (tree.events[list(COLUMNS)], losses)]
    tree = tree.replace(events=pd.concat([*other_events, gains[is_placed & ~gets_branch]]))
    if (_gains_on(tree)["node"] == tree.root).any():
        tree = _with_trunk(tree)
    tree = _with_branches_for(tree, gains[gets_branch], placements.mutated, rows)

    placed = _gains_on(tree)
    branch = np.full(len(gains), -1)
    branch[placed["snv"].to_numpy(int)] = placed["node"]
    return tree.replace(events=tree.events.drop(columns="snv")), branch


def _gains_on(tree: Tree) -> pd.DataFrame:
    """The tree's events that are gains of SNVs."""
    events = tree.events
    return events[events["snv"] >= 0]


def _has_clear_carriers(p_mutated: Floats) -> bool:
    """Whether these probabilities of the cells leave little doubt of which ones carry an SNV."""
    expected_errors = np.minimum(p_mutated, 1 - p_mutated).sum()
    return _CARRIERS_PER_ERROR * expected_errors < (p_mutated > 0.5).sum()


def _with_branches_for(tree: Tree, gains: pd.DataFrame, mutated: Floats, rows: Ints) -> Tree:
    """The tree with a new branch for each of these `gains`, the best supported first."""
    by_support = np.argsort(-gains["support"].to_numpy(), kind="stable")
    n_at_once = max(1, _ENTRIES // tree.n_cells)
    for start in range(0, len(gains), n_at_once):
        batch = gains.iloc[by_support[start : start + n_at_once]]
        p_mutated = mutated[np.ix_(rows, batch["snv"].to_numpy())].astype(np.float32)
        p_mutated[p_mutated < _NEGLIGIBLE] = 0
        tree = with_new_branches(tree, p_mutated, batch).simplify()
    return tree


def _with_trunk(tree: Tree) -> Tree:
    """The tree with a branch above all cells for the root's SNVs: the trunk if there is one, else a new one."""
    children = tree.children(tree.root)
    if len(children) == 1 and tree.sizes[children[0]] == tree.n_cells:
        events = tree.events
        return tree.replace(events=events.assign(node=events["node"].replace(tree.root, children[0])))
    return tree.replace(
        parent=under_new_root(tree.parent),
        lengths=None if tree.lengths is None else np.append(tree.lengths, 0),
        supports=None if tree.supports is None else np.append(tree.supports, np.nan),
        names=None if tree.names is None else [*tree.names, ""],
    )
