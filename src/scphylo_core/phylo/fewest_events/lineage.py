"""A tree as the kernels of this package take it."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree.recursions import path_sums


class Lineage(NamedTuple):
    """Node 0 is the normal genome, the leaves are observed, and parents come before their children.

    Attributes
    ----------
    factor
        2 for a node whose branch starts with a doubling of the genome, else 1.
    multiples
        The product of the factors from the root down.
    children, bounds
        The children of node v are `children[bounds[v]:bounds[v + 1]]`.
    """

    parent: Ints
    factor: Ints
    multiples: Ints
    children: Ints
    bounds: Ints


def lineage_of(parent: Ints, factor: Ints) -> Lineage:
    """The Lineage with these parents and factors."""
    parent, factor, nodes = np.array(parent, np.int64), np.array(factor, np.int64), np.arange(len(parent))
    multiples = 2 ** path_sums(parent, nodes, factor > 1).astype(np.int64)
    children = np.argsort(parent, kind="stable")[1:]
    return Lineage(parent, factor, multiples, children, np.searchsorted(parent[children], np.append(nodes, len(nodes))))
