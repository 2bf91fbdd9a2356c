"""The one tree type that every method returns and every tool takes."""

from collections.abc import Iterable
from typing import Any, Self

from numpy.typing import ArrayLike

from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import convert, newick, reshape
from scphylo_core.tree._linkage import linkage_fields
from scphylo_core.tree.base import BaseTree

# Some editors on Windows start a text file with this character.
_BYTE_ORDER_MARK = "\ufeff"


class Tree(BaseTree):
    """A rooted tree of any degree, with cells attached to its nodes.

    Nodes are the integers from 0, in any order. A node may hold any number of cells, or none. What is
    said of a node's branch refers to the branch above it. A tree never changes: methods return a new one.

    Parameters
    ----------
    parent
        Each node's parent, or -1 for the root, shape (n_nodes,).
    cells
        The names of the cells, shape (n_cells,).
    cell_nodes
        The node of each cell, shape (n_cells,).
    lengths
        Branch lengths, with NaN where unknown, shape (n_nodes,).
    supports
        Branch supports, with NaN where unknown, shape (n_nodes,).
    names
        Node names, with an empty string where there is none, shape (n_nodes,).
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

    def simplify(self) -> Self:
        """Drop branches without cells and join runs of branches over the same cells, renumbering the nodes.

        A joined branch has the summed length and all the events. The root stays, so a trunk does too.
        """
        return reshape.simplify(self)

    def ladderize(self) -> Self:
        """Renumber the nodes in preorder, with smaller clades before their larger siblings."""
        return reshape.ladderize(self)

    def reroot(self, node: int) -> Self:
        """Make `node` the root. Nodes keep their ids; lengths, supports and events stay with their branch."""
        return reshape.reroot(self, self._checked(node))

    @classmethod
    def from_newick(cls, text: str) -> Self:
        """Read Newick text, and number the nodes in the order of the text.

        Named leaves become cells. A bare number on an inner node is its support, and any other label is its name.
        Events are read from NHX comments, as :meth:`to_newick` writes them.
        """
        if not isinstance(text, str):
            raise InputError(f"Expected Newick text, not {type(text).__name__}. `sp.io.read_tree` reads a file.")
        nodes = newick.parse(text.removeprefix(_BYTE_ORDER_MARK))
        return cls(**convert.newick_fields(nodes))

    def to_newick(
        self,
        *,
        lengths: bool = True,
        supports: bool = False,
        names: bool = False,
        events: bool = False,
        node_ids: bool | Iterable[int] = False,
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
            List each branch's events in an NHX comment, percent-encoded and separated by `|`.
        node_ids
            Give each node that has events its id, as the NHX tag `node`. If this is a list of nodes, they get it too.
        """
        return convert.to_newick(
            self, lengths=lengths, supports=supports, names=names, events=events, node_ids=node_ids
        )

    @classmethod
    def from_linkage(cls, merges: ArrayLike, cell_names: Iterable[str]) -> Self:
        """Convert a hierarchical clustering to a rooted binary tree, with each cell on its own leaf.

        The tree has the form that :meth:`from_newick` gives: nodes are numbered in preorder, `cells` follows the
        leaves of the dendrogram from left to right, and the length of the root's branch is NaN.

        A branch's length is the difference between the heights of its two ends, with the cells at height 0. The path
        between two cells is thus twice their cophenetic distance. Centroid and median linkage can put a merge below
        one of its own clusters, and such a branch gets the length 0.

        Parameters
        ----------
        merges
            The matrix that `scipy.cluster.hierarchy.linkage` returns, shape (n_cells - 1, 4). Its last column, the
            sizes of the clusters, is not needed.
        cell_names
            A distinct name for each row of the data that were clustered, in the same order.

        Examples
        --------
        >>> from scipy.cluster.hierarchy import linkage
        >>> merges = linkage([[0], [1], [5]], "single")
        >>> Tree.from_linkage(merges, ["a", "b", "c"]).to_newick()
        '(c:4,(a:1,b:1):3);'
        """
        return cls(**linkage_fields(merges, cell_names))

    @classmethod
    def from_ete3(cls, tree: Any) -> Self:
        """Convert an ete3 tree; its named leaves become cells."""
        return cls(**convert.ete3_fields(tree))

    def to_ete3(self) -> Any:
        """Convert to an ete3 tree whose leaves are the cells, with the features `node_id` and `events`."""
        return convert.to_ete3(self)


def from_ete3(root: Any) -> Tree:
    """Return the tree below an ete3 node, as :meth:`Tree.from_ete3` does."""
    return Tree.from_ete3(root)


def from_nodes(nodes: newick.Nodes) -> Tree:
    """Return the tree of parsed Newick or NEXUS, with the same node ids."""
    return Tree(**convert.newick_fields(nodes))
