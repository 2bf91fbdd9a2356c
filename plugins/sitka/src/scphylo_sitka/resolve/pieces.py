"""Regrafting in pieces of a large tree side by side.

A piece is a connected part of the tree, and is itself a binary tree: the top of a lower piece is one of its leaves.
Each piece takes the messages from the others as they were at the start.
"""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import run_tasks
from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_sitka.resolve.messages import ROOT_ODDS, Messages, children_of
from scphylo_sitka.resolve.regraft import NO_STREAM, Reach, clade_sizes, regraft


class _SearchedPiece(NamedTuple):
    """A piece after its regrafts.

    Attributes
    ----------
    nodes
        The id in the whole tree of each of its nodes. The first was its top before the regrafts.
    parent
        Each node's new parent, as a position in `nodes`.
    has_moved, gain
        The marks of the moves, and the log posterior gained, from :func:`regraft`.
    """

    nodes: Ints
    parent: Ints
    has_moved: Ints
    gain: float


def regraft_in_pieces(
    tree: Messages, order: Ints, is_active: Bools, reach: Reach, *, piece_size: int, n_jobs: int | None
) -> tuple[float, Bools]:
    """Regraft the active nodes within their pieces. Returns the log posterior gained, and the nodes beside a move.

    `order` is a preorder of `tree`. Its messages must be current, and are out of date afterwards.
    """
    n_nodes = len(order)
    sizes = clade_sizes(tree, order)
    is_top = _piece_tops(tree.parent, order, piece_size)
    top_of = np.arange(n_nodes)
    for node in order[~is_top[order]].tolist():
        top_of[node] = top_of[tree.parent[node]]
    below_root = order[1:]
    top_of_parent = top_of[tree.parent[below_root]]

    def search_piece(top: int) -> _SearchedPiece:
        nodes = np.append(top, below_root[top_of_parent == top])
        piece = _cut_out(tree, nodes)
        active = np.flatnonzero(is_active[nodes]).astype(np.int32)
        has_moved = np.zeros(len(nodes), np.int8)
        gain = regraft(piece, active, reach, sizes[nodes], has_moved, NO_STREAM)
        return _SearchedPiece(nodes, piece.parent, has_moved, gain)

    pieces = run_tasks(search_piece, np.flatnonzero(is_top).tolist(), n_jobs=n_jobs)
    has_moved = _put_together(tree, pieces, old_root=order[0])
    return sum(piece.gain for piece in pieces), has_moved


def _piece_tops(parent: Ints, order: Ints, piece_size: int) -> Bools:
    """Whether each node is the top of a piece. All pieces but the root's have `piece_size` to twice as many nodes."""
    n_in_piece = [1] * len(parent)
    is_top = np.zeros(len(parent), bool)
    upwards = order[::-1]
    for node, above in zip(upwards.tolist(), parent[upwards].tolist(), strict=True):
        is_top[node] = n_in_piece[node] >= piece_size or above < 0
        if above >= 0:
            n_in_piece[above] += 1 if is_top[node] else n_in_piece[node]
    return is_top


def _cut_out(tree: Messages, nodes: Ints) -> Messages:
    """A copy of the piece with these `nodes`, whose top comes first. The rest of the tree is the prior at its root."""
    # The entry after the last node's serves the id -1.
    position = np.full(len(tree.parent) + 1, -1, np.int32)
    position[nodes] = np.arange(len(nodes))
    below = tree.below[nodes]
    model = tree.model.copy()
    model[ROOT_ODDS] = tree.outside[nodes[0]]
    return Messages(
        parent=position[tree.parent[nodes]],
        children=position[tree.children[nodes]],
        below=below,
        outside=np.empty_like(below),
        model=model,
        outside_version=np.zeros(len(nodes), np.int64),
        version=np.ones(1, np.int64),
    )


def _put_together(tree: Messages, pieces: list[_SearchedPiece], old_root: int) -> Bools:
    """Give `tree` the new shapes of its pieces. Returns whether each node was beside a move."""
    n_nodes = len(tree.parent)
    # A piece may have another node on top now, which takes the old top's place as a leaf of the piece above.
    replacement = np.arange(n_nodes)
    for piece in pieces:
        replacement[piece.nodes[0]] = piece.nodes[piece.parent.argmin()]

    has_moved = np.zeros(n_nodes, bool)
    tree.parent[replacement[old_root]] = -1
    for piece in pieces:
        nodes = np.append(piece.nodes[0], replacement[piece.nodes[1:]])
        has_parent = piece.parent >= 0
        tree.parent[nodes[has_parent]] = piece.nodes[piece.parent[has_parent]]
        has_moved[nodes[piece.has_moved > 0]] = True
    tree.children[:] = children_of(tree.parent)
    return has_moved
