"""What a tree is made of, and the questions that it answers."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.tree import recursions
from scphylo_core.tree.events import event_table


class BaseTree:
    """The arrays of a :class:`Tree`, and what can be read off them. Reshaping and conversion build on this."""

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

    @cached_property
    def postorder(self) -> Ints:
        """The nodes with children before their parents, and siblings in the order of `preorder`."""
        return _frozen("postorder", np.lexsort((-self._first, self._last)), np.int32, self.n_nodes)

    @property
    def is_leaf(self) -> Bools:
        """Whether each node has no child nodes."""
        return self._last - self._first == 1

    @property
    def leaves(self) -> Ints:
        """The nodes without child nodes, by rising id. A leaf may hold any number of cells."""
        return np.flatnonzero(self.is_leaf)

    @cached_property
    def depths(self) -> Ints:
        """The number of branches between the root and each node. `path_sums` adds up lengths instead."""
        return _frozen("depths", self.path_sums(self.parent >= 0), np.int32, self.n_nodes)

    def mrca(self, cells: Iterable[str]) -> int:
        """The most recent common ancestor of `cells`: the lowest node that has them all at or below it."""
        nodes = self.cell_nodes[self._rows([cells] if isinstance(cells, str) else cells)]
        if not len(nodes):
            raise InputError("A common ancestor needs at least one cell, but none was given.")
        positions = self._first[nodes]
        ancestors = np.flatnonzero((self._first <= positions.min()) & (positions.max() < self._last))
        return int(ancestors[self._first[ancestors].argmax()])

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

    def replace(self, **changes: Any) -> Self:
        """A tree like this one, with some arguments of the constructor changed."""
        fields = {
            name: getattr(self, name) for name in ("parent", "cells", "cell_nodes", "lengths", "supports", "names")
        }
        if "events" in changes or "parent" in changes:
            return type(self)(**(fields | {"events": self._events} | changes))
        changed = type(self)(**(fields | changes))
        changed._events = self._events
        return changed

    def subset(self, cells: Iterable[str]) -> Self:
        """Keep only `cells`, in that order. Nodes keep their ids, so some may be left empty."""
        rows = self._rows(cells)
        return self.replace(cells=self.cells[rows], cell_nodes=self.cell_nodes[rows])

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.cells)

    def _rows(self, cells: Iterable[str]) -> Ints:
        wanted = [str(cell) for cell in cells]
        rows = self._index.get_indexer(wanted)
        if (rows < 0).any():
            absent = np.array(wanted, object)[rows < 0]
            raise InputError(f"{len(absent)} of these cells are not in the tree: {examples(absent)}.")
        return rows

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
