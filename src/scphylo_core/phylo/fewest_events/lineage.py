"""A tree as the kernels of this package take it."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree.recursions import path_sums


class Lineage(NamedTuple):
    """A tree in which node 0 is the normal genome, the leaves are observed, and parents come before their children.

    Attributes
    ----------
    parent
        Each node's parent, or -1 for node 0, shape (n_nodes,).
    factor
        2 for a node whose branch starts with a doubling of the genome, and 1 for any other, shape (n_nodes,).
    multiples
        The product of the factors from the root down to each node, shape (n_nodes,).
    children
        All nodes but the root, sorted by their parents, shape (n_nodes - 1,).
    bounds
        The children of node v are `children[bounds[v]:bounds[v + 1]]`. The shape is (n_nodes + 1,).
    """

    parent: Ints
    factor: Ints
    multiples: Ints
    children: Ints
    bounds: Ints


def lineage_of(parent: Ints, factor: Ints) -> Lineage:
    """Return the :class:`Lineage` with these parents and factors, each of shape (n_nodes,)."""
    parent = np.array(parent, np.int64)
    factor = np.array(factor, np.int64)
    n_nodes = len(parent)
    n_doublings = path_sums(parent, np.arange(n_nodes), factor > 1).astype(np.int64)
    # The root sorts first, by its parent of -1, and is nobody's child.
    children = np.argsort(parent, kind="stable")[1:]
    bounds = np.searchsorted(parent[children], np.arange(n_nodes + 1))
    return Lineage(parent, factor, 2**n_doublings, children, bounds)
