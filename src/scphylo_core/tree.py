"""The one tree type that every method returns and every tool takes."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from scphylo_core import recursions
from scphylo_core.arrays import Array, Bools, Floats, Ints
from scphylo_core.errors import InputError, examples
from scphylo_core.events import event_table


class Tree:
    """A rooted tree of any degree, with cells attached to its nodes.

    Nodes are the integers from 0, in any order. A node may hold any number of cells, or none. What is
    said of a node's branch refers to the branch above it. A tree never changes: methods return a new one.

    Parameters
    ----------
    parent
        Each node's parent; -1 for the root.
    cells
        The names of the cells.
    cell_nodes
        The node of each cell.
    lengths
        Branch lengths; NaN where unknown.
    supports
        Branch supports; NaN where unknown.
    names
        Node names; empty where there is none.
    events
        One row per event on a branch, with the columns `node` and `name`, and optionally `kind`, `chr`,
        `start`, `end`, `support` and any others.

    Examples
    --------
    >>> tree = Tree([-1, 0, 0], ["a", "b", "c"], [1, 1, 2])
    >>> tree.to_newick()
    '((a,b),c);'
    >>> tree.cells_under(1)
    ['a', 'b']
    """

    def __init__(
        self,
        parent: ArrayLike,
        cells: Iterable[str] = (),
        cell_nodes: ArrayLike = (),
        *,
        lengths: ArrayLike | None = None,
        supports: ArrayLike | None = None,
        names: Iterable[str] | None = None,
        events: pd.DataFrame | None = None,
    ) -> None:
        n_nodes = np.size(parent)
        self.parent: Ints = _node_ids("parent", parent, n_nodes, -1, n_nodes)
        n_roots = np.count_nonzero(self.parent < 0)
        if n_roots != 1:
            raise InputError(f"A tree needs exactly one root (a parent of -1), but this one has {n_roots}.")
        order, self._first, self._last = recursions.preorder(self.parent)
        if len(order) < n_nodes:
            cut_off = np.setdiff1d(np.arange(n_nodes), order)
            raise InputError(f"The parents form a cycle: nodes {examples(cut_off)} never reach the root.")
        self.preorder: Ints = _frozen("preorder", order, np.int32, n_nodes)

        labels = pd.Index([str(cell) for cell in cells], dtype=object)
        if labels.has_duplicates:
            twice = labels[labels.duplicated()].unique()
            raise InputError(f"Cells appear more than once in the tree: {examples(twice)}. Rename them.")
        self.cells: Array = _frozen("cells", labels, object, len(labels))
        self.cell_nodes: Ints = _node_ids("cell_nodes", cell_nodes, len(labels), 0, n_nodes)
        self.lengths: Floats | None = None if lengths is None else _frozen("lengths", lengths, float, n_nodes)
        self.supports: Floats | None = None if supports is None else _frozen("supports", supports, float, n_nodes)
        self.names: Array | None = (
            None if names is None else _frozen("names", [str(name) for name in names], object, n_nodes)
        )
        self._events = event_table(events, n_nodes)

    def __repr__(self) -> str:
        return f"Tree({self.n_cells} cells, {self.n_nodes} nodes, {len(self._events)} events)"

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.parent)

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self.cells)

    @property
    def root(self) -> int:
        """The node without a parent."""
        return int(self.preorder[0])

    @property
    def events(self) -> pd.DataFrame:
        """One row per event: `node`, `kind`, `name`, `chr`, `start`, `end`, `support`, then any others."""
        return self._events.copy()

    @cached_property
    def cell_order(self) -> Ints:
        """Positions in `cells`, sorted so that every clade is one run: a node's own cells, then its children's."""
        return _frozen("order", np.argsort(self._first[self.cell_nodes], kind="stable"), int, self.n_cells)

    @cached_property
    def spans(self) -> Ints:
        """Nodes by 2: the cells under node v are `cell_order[spans[v, 0]:spans[v, 1]]`."""
        ranks = self._first[self.cell_nodes][self.cell_order]
        spans = np.searchsorted(ranks, np.column_stack([self._first, self._last]))
        spans.flags.writeable = False
        return spans

    @property
    def sizes(self) -> Ints:
        """The number of cells at or below each node."""
        return self.spans[:, 1] - self.spans[:, 0]

    @property
    def n_children(self) -> Ints:
        """The number of child nodes of each node; cells do not count."""
        return np.bincount(self.parent[self.parent >= 0], minlength=self.n_nodes)

    def children(self, node: int) -> Ints:
        """The child nodes of `node`."""
        return np.flatnonzero(self.parent == self._checked(node))

    def cells_under(self, node: int) -> list[str]:
        """The names of the cells at or below `node`."""
        start, stop = self.spans[self._checked(node)]
        return list(self.cells[self.cell_order[start:stop]])

    def is_under(self, nodes: Any, ancestors: Any) -> Bools:
        """Whether each of `nodes` is at or below the matching one of `ancestors`; the two broadcast."""
        position = self._first[nodes]
        return (self._first[ancestors] <= position) & (position < self._last[ancestors])

    def subtree_sums(self, values: Array) -> Floats:
        """Sum `values`, one entry or row per node, over each node's subtree."""
        return recursions.subtree_sums(self.parent, self.preorder, values)

    def path_sums(self, values: Array) -> Floats:
        """Sum `values`, one entry or row per node, along the path from the root to each node."""
        return recursions.path_sums(self.parent, self.preorder, values)

    def nearest_marked(self, marked: Bools) -> Ints:
        """For each node, the closest marked node at or above it; -1 if there is none."""
        nearest = np.where(marked, np.arange(self.n_nodes), self.parent)
        # Doubling the stride reaches any depth in a few passes.
        while not np.array_equal(nearest, further := np.where(nearest < 0, -1, nearest[nearest])):
            nearest = further
        return nearest

    def replace(self, **changes: Any) -> Tree:
        """A tree like this one, with some arguments of the constructor changed."""
        fields = {
            name: getattr(self, name) for name in ("parent", "cells", "cell_nodes", "lengths", "supports", "names")
        }
        if "events" in changes or "parent" in changes:
            return Tree(**(fields | {"events": self._events} | changes))
        changed = Tree(**(fields | changes))
        changed._events = self._events
        return changed

    def subset(self, cells: Iterable[str]) -> Tree:
        """Keep only `cells`, in that order. Nodes keep their ids, so some may be left empty."""
        wanted = [str(cell) for cell in cells]
        rows = pd.Index(self.cells).get_indexer(wanted)
        if (rows < 0).any():
            absent = np.array(wanted, object)[rows < 0]
            raise InputError(f"{len(absent)} of these cells are not in the tree: {examples(absent)}.")
        return self.replace(cells=wanted, cell_nodes=self.cell_nodes[rows])

    def simplify(self) -> Tree:
        """Drop branches without cells and join runs of branches over the same cells, renumbering the nodes.

        A joined branch has the summed length and all the events. The root stays, so a trunk does too.
        """
        from scphylo_core.reshape import simplify

        return simplify(self)

    def ladderize(self) -> Tree:
        """Renumber the nodes in preorder, with smaller clades before their larger siblings."""
        from scphylo_core.reshape import ladderize

        return ladderize(self)

    def reroot(self, node: int) -> Tree:
        """Make `node` the root. Nodes keep their ids; lengths, supports and events stay with their branch."""
        from scphylo_core.reshape import reroot

        return reroot(self, self._checked(node))

    @classmethod
    def from_newick(cls, text: str) -> Tree:
        """Read Newick text. Named leaves become cells, bare numbers on inner nodes supports, and NHX events events."""
        from scphylo_core.convert import from_newick

        return from_newick(text)

    def to_newick(
        self, *, lengths: bool = True, supports: bool = False, names: bool = False, events: bool = False
    ) -> str:
        """Write Newick text whose leaves are the cells, under their own names.

        Parameters
        ----------
        lengths
            Write branch lengths, if the tree has them.
        supports
            Label inner nodes with their supports.
        names
            Label inner nodes with their names.
        events
            List each branch's events in an NHX comment, percent-encoded and parted by `|`.
        """
        from scphylo_core.convert import to_newick

        return to_newick(self, lengths=lengths, supports=supports, names=names, events=events)

    @classmethod
    def from_ete3(cls, tree: Any) -> Tree:
        """Convert an ete3 tree; its named leaves become cells."""
        from scphylo_core.convert import from_ete3

        return from_ete3(tree)

    def to_ete3(self) -> Any:
        """Convert to an ete3 tree whose leaves are the cells, with the features `node_id` and `events`."""
        from scphylo_core.convert import to_ete3

        return to_ete3(self)

    def _checked(self, node: int) -> int:
        if not isinstance(node, int | np.integer) or not 0 <= node < self.n_nodes:
            raise InputError(f"There is no node {node!r}: nodes are the integers 0 to {self.n_nodes - 1}.")
        return int(node)


def _frozen(name: str, values: Any, dtype: DTypeLike, length: int) -> Array:
    array = np.array(values, dtype)
    if array.shape != (length,):
        raise InputError(f"`{name}` must be a flat list of {length} values, but has the shape {array.shape}.")
    array.flags.writeable = False
    return array


def _node_ids(name: str, values: ArrayLike, length: int, lowest: int, n_nodes: int) -> Ints:
    ids = np.asarray(values)
    if ids.dtype.kind not in "iuf" or ((ids < lowest) | (ids >= n_nodes) | (ids != np.round(ids))).any():
        raise InputError(f"`{name}` must hold whole numbers from {lowest} to {n_nodes - 1}.")
    return _frozen(name, ids, np.int32, length)
