"""Markers and mutations on a tree: where they arise, where they are lost, and which cells carry them."""

import numpy as np
import pandas as pd

from scphylo_api.sim._truth import NOWHERE
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree


def branch_lengths(tree: Tree) -> Floats:
    """A new array with the length above each node: 1 if the tree has none, and 0 for NaN or a negative length."""
    if tree.lengths is None:
        return np.ones(tree.n_nodes)
    return np.nan_to_num(tree.lengths).clip(0)


def branch_probabilities(tree: Tree) -> Floats:
    """For each node, the probability that an event falls on its branch: by its length, if there are cells below."""
    lengths = branch_lengths(tree)
    lengths[(tree.parent < 0) | (tree.sizes == 0)] = 0
    if not lengths.any():
        raise InputError("The tree has no branch with cells and a length, so nothing can arise on it.")
    return lengths / lengths.sum()


def draw_node_below(tree: Tree, nodes: Ints, random: np.random.Generator) -> Ints:
    """For each of `nodes`, a node of its subtree, drawn uniformly. It may be that node itself."""
    # In preorder, a subtree is the run of nodes that starts at its top.
    subtree_sizes = tree.subtree_sums(np.ones(tree.n_nodes)).astype(int)
    preorder_positions = np.argsort(tree.preorder)
    offsets = random.integers(subtree_sizes[nodes])
    return tree.preorder[preorder_positions[nodes] + offsets]


def is_below_event(tree: Tree, nodes: Ints, event_nodes: Ints) -> Bools:
    """Whether each of `nodes` (rows) inherits each event (columns). None inherits an event at `NOWHERE`."""
    return (event_nodes != NOWHERE) & tree.is_under(nodes[:, None], event_nodes)


def carries_trait(tree: Tree, nodes: Ints, gain_nodes: Ints, loss_nodes: Ints) -> Bools:
    """Whether each of `nodes` (rows) carries each trait (columns): it is below the gain, and not below the loss."""
    return is_below_event(tree, nodes, gain_nodes) & ~is_below_event(tree, nodes, loss_nodes)


def evolve_traits(
    tree: Tree,
    gain_nodes: Ints,
    names: pd.Index,
    random: np.random.Generator,
    *,
    loss: float,
    recurrence: float,
    gain_kind: str,
    loss_kind: str,
) -> tuple[Ints, pd.DataFrame]:
    """Pass traits down a tree, with the two violations of a perfect phylogeny.

    Each trait is lost within its clade with the probability `loss`, and arises on a second branch with the probability
    `recurrence`.

    Returns
    -------
    Cells by traits as int8, with 1 where the cell carries the trait; and the events, with `node`, `kind` and `name`.
    """
    n_traits = len(gain_nodes)
    recurrence_nodes = random.choice(tree.n_nodes, n_traits, p=branch_probabilities(tree))
    loss_nodes = draw_node_below(tree, gain_nodes, random)
    recurs = random.random(n_traits) < recurrence
    is_lost = random.random(n_traits) < loss
    recurrence_nodes = np.where(recurs, recurrence_nodes, NOWHERE)
    loss_nodes = np.where(is_lost, loss_nodes, NOWHERE)

    carried = np.empty((tree.n_cells, n_traits), np.int8)
    for rows in blocks(tree.n_cells, n_traits):
        cell_nodes = tree.cell_nodes[rows]
        is_inherited = carries_trait(tree, cell_nodes, gain_nodes, loss_nodes)
        carried[rows] = is_inherited | is_below_event(tree, cell_nodes, recurrence_nodes)

    events = [
        pd.DataFrame({"node": gain_nodes, "kind": gain_kind, "name": names}),
        pd.DataFrame({"node": recurrence_nodes[recurs], "kind": "recurrence", "name": names[recurs]}),
        pd.DataFrame({"node": loss_nodes[is_lost], "kind": loss_kind, "name": names[is_lost]}),
    ]
    return carried, pd.concat(events)
