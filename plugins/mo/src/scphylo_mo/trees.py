"""The tree on which MO places mutations: one with a branch for every cell, and a length for every branch."""

import numpy as np
import pandas as pd

from scphylo.plugin import InputError, Tree, warn
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.progress import notify

# The most cells for neighbour joining, whose distances then take 3.2 GB.
_MOST_JOINED = 20_000


def tree_from_calls(calls: Ints, cells: pd.Index) -> Tree:
    """The neighbour-joining tree of the cells, without its lengths, which would count the same calls twice."""
    from scphylo_core.phylo.distances import pairwise_distances
    from scphylo_core.phylo.joining import outgroup_tree

    if not 2 <= len(cells) <= _MOST_JOINED:
        raise InputError(
            f"Without a `tree`, MO builds one from 2 to {_MOST_JOINED:,} cells, not {len(cells):,}. Give a tree."
        )
    notify("scphylo: no tree was given or stored, so MO builds one by neighbour joining on the genotypes.")
    unmutated_outgroup = np.zeros(calls.shape[1])
    genotypes = np.vstack([np.where(calls < 0, np.nan, calls > 0), unmutated_outgroup])
    return outgroup_tree(pairwise_distances(genotypes, "manhattan"), cells, "nj").replace(lengths=None)


def with_all_branches(tree: Tree, *, lengths: bool, min_length: float, stem: bool) -> tuple[Tree, Floats]:
    """The tree with a leaf for each cell and perhaps a stem, and the length that each branch has in the prior.

    The new nodes follow the tree's own, and have the median length. The tree has lengths only if its own were used.
    """
    own_lengths = _usable_lengths(tree) if lengths else None
    prior_lengths = _prior_lengths(tree, own_lengths, min_length)
    new_length = median_length(prior_lengths) if prior_lengths.any() else 1.0

    lacks_leaf = (tree.sizes[tree.cell_nodes] > 1) | (tree.cell_nodes == tree.root)
    n_new_leaves = np.count_nonzero(lacks_leaf)
    parent = np.append(tree.parent, tree.cell_nodes[lacks_leaf])
    cell_nodes = tree.cell_nodes.copy()
    cell_nodes[lacks_leaf] = tree.n_nodes + np.arange(n_new_leaves)
    prior_lengths = np.append(prior_lengths, np.full(n_new_leaves, new_length))
    if stem:
        parent[tree.root] = len(parent)
        prior_lengths[tree.root] = new_length
        parent = np.append(parent, -1)
        prior_lengths = np.append(prior_lengths, 0)

    n_new = len(parent) - tree.n_nodes
    full_tree = Tree(
        parent,
        tree.cells,
        cell_nodes,
        lengths=None if own_lengths is None else prior_lengths,
        supports=None if tree.supports is None else np.append(tree.supports, np.full(n_new, np.nan)),
        names=None if tree.names is None else list(tree.names) + [""] * n_new,
    )
    return full_tree, prior_lengths


def median_length(lengths: Floats) -> float:
    """The median of the positive branch lengths."""
    return float(np.median(lengths[lengths > 0]))


def _usable_lengths(tree: Tree) -> Floats | None:
    """The tree's lengths; None if no branch above any cell has one."""
    if tree.lengths is None or np.isnan(tree.lengths[_is_branch(tree)]).all():
        return None
    return tree.lengths


def _prior_lengths(tree: Tree, lengths: Floats | None, min_length: float) -> Floats:
    """For each node, the checked length of its branch, or 1 without `lengths`; 0 for the root and for empty clades."""
    is_branch = _is_branch(tree)
    given = np.where(is_branch, 1.0 if lengths is None else lengths, 0)
    invalid = np.flatnonzero((given < 0) | ~np.isfinite(given))
    if len(invalid):
        node = invalid[0]
        raise InputError(
            f"{len(invalid)} branches have a negative or missing length, such as {given[node]:g} above node {node}. "
            "Mend them, or give all branches the same prior with `lengths=False`."
        )

    raised = np.where(is_branch, np.maximum(given, min_length), 0)
    n_closed = np.count_nonzero(is_branch & (raised == 0))
    if n_closed:
        warn(
            f"{n_closed} branches have length 0, so no mutation can lie on them. `min_length=` or `lengths=False` "
            "opens them."
        )
    return raised


def _is_branch(tree: Tree) -> Bools:
    """For each node, whether it has a branch above it and a cell under it."""
    return (tree.parent >= 0) & (tree.sizes > 0)
