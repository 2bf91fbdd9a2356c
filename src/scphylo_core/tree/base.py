"""The arrays that make up a tree, and the queries that can be answered from them."""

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
    """The read-only arrays of a :class:`~scphylo.Tree`, and the queries on them.

    The arguments are those of :class:`~scphylo.Tree`, which adds reshaping and conversion.

    Attributes
    ----------
    parent
        Each node's parent, or -1 for the root, shape (n_nodes,).
    preorder
        The nodes with parents before their children, and siblings by rising id, shape (n_nodes,).
    cells
        The names of the cells, shape (n_cells,).
    cell_nodes
        The node of each cell, shape (n_cells,).
    lengths
        The length of the branch above each node, shape (n_nodes,), or None.
    supports
        The support of the branch above each node, shape (n_nodes,), or None.
    names
        The name of each node, shape (n_nodes,), or None.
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
        self.parent: Ints = _node_ids("parent", parent, n_nodes, lowest=-1, n_nodes=n_nodes)
        traversal = _checked_traversal(self.parent)
        self.preorder: Ints = _frozen("preorder", traversal.order, np.int32, n_nodes)
        # The subtree of node v is `preorder[_first[v]:_last[v]]`, so ancestry is a comparison of integers.
        self._first = traversal.first
        self._last = traversal.last

        self.cells: Array = _distinct_cell_names(cells)
        self.cell_nodes: Ints = _node_ids("cell_nodes", cell_nodes, len(self.cells), lowest=0, n_nodes=n_nodes)

        self.lengths: Floats | None = None
        if lengths is not None:
            self.lengths = _frozen("lengths", lengths, float, n_nodes)
        self.supports: Floats | None = None
        if supports is not None:
            self.supports = _frozen("supports", supports, float, n_nodes)
        self.names: Array | None = None
        if names is not None:
            self.names = _frozen("names", [str(name) for name in names], object, n_nodes)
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
        """A table with one row per event: `node`, `kind`, `name`, `chr`, `start`, `end`, `support`, then any others."""
        return self._events.copy()

    @cached_property
    def cell_order(self) -> Ints:
        """Positions in `cells`, sorted so that the cells of every clade are adjacent, shape (n_cells,).

        The cells at a node come before those under its children.
        """
        node_ranks = self._first[self.cell_nodes]
        return _frozen("order", np.argsort(node_ranks, kind="stable"), int, self.n_cells)

    @cached_property
    def spans(self) -> Ints:
        """The start and the stop of each node's clade in `cell_order`, shape (n_nodes, 2).

        The cells under node v are `cell_order[spans[v, 0]:spans[v, 1]]`.
        """
        sorted_node_ranks = self._first[self.cell_nodes][self.cell_order]
        subtree_bounds = np.column_stack([self._first, self._last])
        spans = np.searchsorted(sorted_node_ranks, subtree_bounds)
        spans.flags.writeable = False
        return spans

    @property
    def sizes(self) -> Ints:
        """The number of cells at or below each node, shape (n_nodes,)."""
        start, stop = self.spans.T
        return stop - start

    @property
    def n_children(self) -> Ints:
        """The number of child nodes of each node, shape (n_nodes,). Cells do not count."""
        return np.bincount(self.parent[self.parent >= 0], minlength=self.n_nodes)

    @cached_property
    def postorder(self) -> Ints:
        """The nodes with children before their parents, and siblings in the order of `preorder`, shape (n_nodes,)."""
        # Nodes are sorted by where their subtrees end. Of those that end together, the deepest comes first.
        order = np.lexsort((-self._first, self._last))
        return _frozen("postorder", order, np.int32, self.n_nodes)

    @property
    def is_leaf(self) -> Bools:
        """Whether each node has no child nodes, shape (n_nodes,)."""
        n_subtree_nodes = self._last - self._first
        return n_subtree_nodes == 1

    @property
    def leaves(self) -> Ints:
        """The nodes without child nodes, by rising id. A leaf may hold any number of cells."""
        return np.flatnonzero(self.is_leaf)

    @cached_property
    def depths(self) -> Ints:
        """The number of branches between the root and each node, shape (n_nodes,). `path_sums` can add up lengths."""
        has_branch = self.parent >= 0
        return _frozen("depths", self.path_sums(has_branch), np.int32, self.n_nodes)

    def mrca(self, cells: Iterable[str]) -> int:
        """Return the most recent common ancestor of `cells`: the lowest node that has them all at or below it."""
        if isinstance(cells, str):
            cells = [cells]
        return self.common_ancestor(self.cell_nodes[self._rows(cells)])

    def common_ancestor(self, nodes: Ints) -> int:
        """Return the lowest node that has all of `nodes` at or below it."""
        if not len(nodes):
            raise InputError("A common ancestor needs at least one cell, but none was given.")

        ranks = self._first[nodes]
        holds_all = (self._first <= ranks.min()) & (ranks.max() < self._last)
        ancestors = np.flatnonzero(holds_all)
        lowest = self._first[ancestors].argmax()
        return int(ancestors[lowest])

    def children(self, node: int) -> Ints:
        """Return the child nodes of `node`, by rising id."""
        return np.flatnonzero(self.parent == self._checked(node))

    def cells_under(self, node: int) -> list[str]:
        """Return the names of the cells at or below `node`."""
        start, stop = self.spans[self._checked(node)]
        rows = self.cell_order[start:stop]
        return list(self.cells[rows])

    def is_under(self, nodes: Any, ancestors: Any) -> Bools:
        """Return whether each of `nodes` is at or below the matching one of `ancestors`. The two broadcast."""
        ranks = self._first[nodes]
        return (self._first[ancestors] <= ranks) & (ranks < self._last[ancestors])

    def subtree_sums(self, values: Array) -> Floats:
        """Sum `values`, shape (n_nodes, ...), over each node's subtree. The result has the same shape."""
        return recursions.subtree_sums(self.parent, self.preorder, values)

    def path_sums(self, values: Array) -> Floats:
        """Sum `values`, shape (n_nodes, ...), from the root down to each node. The result has the same shape."""
        return recursions.path_sums(self.parent, self.preorder, values)

    def nearest_marked(self, marked: Bools) -> Ints:
        """Return the closest marked node at or above each node, or -1 if there is none, shape (n_nodes,)."""
        nearest = np.where(marked, np.arange(self.n_nodes), self.parent)
        # Pointer jumping: each pass doubles the distance covered, so a few passes reach any depth.
        while True:
            further = np.where(nearest < 0, -1, nearest[nearest])
            if np.array_equal(further, nearest):
                return nearest
            nearest = further

    def replace(self, **changes: Any) -> Self:
        """Return a tree like this one, with some arguments of the constructor changed."""
        arguments: dict[str, Any] = {
            "parent": self.parent,
            "cells": self.cells,
            "cell_nodes": self.cell_nodes,
            "lengths": self.lengths,
            "supports": self.supports,
            "names": self.names,
        }
        arguments.update(changes)
        if "events" in changes or "parent" in changes:
            arguments.setdefault("events", self._events)
            return type(self)(**arguments)

        # The events are still valid, and checking a large table again would be slow.
        changed = type(self)(**arguments)
        changed._events = self._events
        return changed

    def subset(self, cells: Iterable[str]) -> Self:
        """Return the tree with only `cells`, in that order. Nodes keep their ids, so some may be left empty."""
        rows = self._rows(cells)
        return self.replace(cells=self.cells[rows], cell_nodes=self.cell_nodes[rows])

    @cached_property
    def _index(self) -> pd.Index:
        """The names of the cells, for fast look-up."""
        return pd.Index(self.cells)

    def _rows(self, cells: Iterable[str]) -> Ints:
        """Return the positions of these names in `self.cells`, or raise an error that lists the absent ones."""
        wanted = _as_text(cells)
        rows = self._index.get_indexer(wanted)
        if (rows < 0).any():
            absent = np.array(wanted, object)[rows < 0]
            raise InputError(f"{len(absent)} of these cells are not in the tree: {examples(absent)}.")
        return rows

    def _checked(self, node: int) -> int:
        """Return `node` as a Python integer, or raise an error if the tree has no such node."""
        if not isinstance(node, int | np.integer) or not 0 <= node < self.n_nodes:
            raise InputError(f"There is no node {node!r}: nodes are the integers 0 to {self.n_nodes - 1}.")
        return int(node)


def _checked_traversal(parent: Ints) -> recursions.Traversal:
    """Return the preorder of a parent array, or raise an error if it does not describe one tree."""
    n_roots = np.count_nonzero(parent < 0)
    if n_roots != 1:
        raise InputError(f"A tree needs exactly one root (a parent of -1), but this one has {n_roots}.")
    traversal = recursions.preorder(parent)
    if len(traversal.order) < len(parent):
        unreached = np.setdiff1d(np.arange(len(parent)), traversal.order)
        raise InputError(f"The parents form a cycle: nodes {examples(unreached)} never reach the root.")
    return traversal


def _as_text(cells: Iterable[str]) -> pd.Index:
    """Return the names as an index of strings. An array that holds only strings is not gone through in Python."""
    is_array = isinstance(cells, np.ndarray | pd.Index) and cells.dtype == object
    if is_array and pd.api.types.infer_dtype(cells, skipna=False) == "string":
        return pd.Index(cells, dtype=object)
    return pd.Index([str(cell) for cell in cells], dtype=object)


def _distinct_cell_names(cells: Iterable[str]) -> Array:
    """Return the names as a read-only array of strings, or raise an error if any is repeated."""
    names = _as_text(cells)
    if names.has_duplicates:
        repeated = names[names.duplicated()].unique()
        raise InputError(f"Cells appear more than once in the tree: {examples(repeated)}. Rename them.")
    return _frozen("cells", names, object, len(names))


def _frozen(name: str, values: Any, dtype: DTypeLike, length: int) -> Array:
    """Return a read-only copy of the argument called `name`, which must have the shape (length,)."""
    array = np.array(values, dtype)
    if array.shape != (length,):
        raise InputError(f"`{name}` must be a flat list of {length} values, but has the shape {array.shape}.")
    array.flags.writeable = False
    return array


def _node_ids(name: str, values: ArrayLike, length: int, *, lowest: int, n_nodes: int) -> Ints:
    """Return a read-only int32 copy of the argument called `name`, whose values must be nodes from `lowest` up."""
    ids = np.asarray(values)
    is_numeric = ids.dtype.kind in "iuf"
    if not is_numeric or not np.all((ids >= lowest) & (ids < n_nodes) & (ids == np.round(ids))):
        raise InputError(f"`{name}` must hold whole numbers from {lowest} to {n_nodes - 1}.")
    return _frozen(name, ids, np.int32, length)
