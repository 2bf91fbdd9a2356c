"""Which clones of one patient are present at which sites."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.tree.reshape import keep_nodes

# The clones that are listed in the name of their ancestor.
_MOST_NAMED = 4


class Clones(NamedTuple):
    """The part of the tree that leads to clones which are present somewhere. Parents come before their children.

    Attributes
    ----------
    parent, names
        The parent and the name of each node.
    is_ancestor
        Whether each node is an inferred ancestor, rather than a clone with cells of its own in any patient.
    is_present
        Whether each node is at each site, shape (n_nodes, n_sites).
    shares
        Each node's share of the cells of each site, shape (n_nodes, n_sites); NaN for a site without cells. An
        inferred ancestor has the share of all its descendants.
    """

    parent: Ints
    names: list[str]
    is_ancestor: Bools
    is_present: Bools
    shares: Floats


def present_at_sites(counts: Ints, min_cells: int, min_share: float) -> Bools:
    """Whether each node is at each site, from its cells there (nodes by sites). Fewer may be mislabelled cells."""
    return (counts >= min_cells) & (counts >= min_share * counts.sum(axis=0))


def clones_present(tree: Tree, counts: Ints, is_present: Bools) -> Clones:
    """The tree without the branches on which nothing is present, and without nodes that only pass a lineage on."""
    is_anywhere = is_present.sum(axis=1) > 0
    leads_to_any = tree.subtree_sums(is_anywhere) > 0
    n_lineages = np.bincount(tree.parent[leads_to_any & (tree.parent >= 0)], minlength=tree.n_nodes)
    is_kept = is_anywhere | (n_lineages > 1) | (tree.parent < 0)
    nodes = tree.preorder[is_kept[tree.preorder]]
    parent = keep_nodes(Tree(tree.parent), nodes).parent

    has_cells = np.bincount(tree.cell_nodes, minlength=tree.n_nodes) > 0
    own_counts = np.where(has_cells[:, None], counts, tree.subtree_sums(counts))
    n_at_site = counts.sum(axis=0)
    shares = np.divide(own_counts, n_at_site, out=np.full(counts.shape, np.nan), where=n_at_site > 0)
    names = [_name(tree, node, has_cells, is_anywhere) for node in nodes]
    return Clones(parent, names, ~has_cells[nodes], is_present[nodes], shares[nodes])


def _name(tree: Tree, node: int, has_cells: Bools, is_anywhere: Bools) -> str:
    """A node's own name; or its number if it has cells; or else the present clones whose ancestor it is."""
    if tree.names is not None and tree.names[node]:
        return str(tree.names[node])
    if has_cells[node]:
        return f"node {node}"
    below = np.flatnonzero(is_anywhere & tree.is_under(np.arange(tree.n_nodes), node))
    names = sorted(_name(tree, clone, has_cells, is_anywhere) for clone in below.tolist())
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"ancestor of {', '.join(names[:_MOST_NAMED])}{more}"
