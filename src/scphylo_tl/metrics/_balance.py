"""How balanced a tree is."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, warn
from scphylo_core.tree import Tree
from scphylo_data.inputs.trees import TreeLike, load_tree, resolve_tree

# An expectation below this is 0 but for rounding, as happens with two cells, and gives no ratio.
_ALMOST_ZERO = 1e-9


def tree_balance(adata: AnnData | TreeLike, *, tree: TreeLike = None) -> pd.DataFrame:
    """Compute indices of a tree's shape, beside their expectations for neutral growth (the Yule model).

    The root is the last ancestor of all cells, and a node with one child does not count. The expectations
    are for binary trees: polytomies lower every index, so use a tree resolved to single cells.

    Parameters
    ----------
    adata
        Holds the tree; or a tree by itself.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.

    Returns
    -------
    The `value`, its `yule` expectation and their `ratio`, for: `sackin`, the sum of the cells' depths;
    `colless`, the sum over splits of the difference between the two sides (NaN unless the tree is binary);
    `cophenetic`, the sum over pairs of cells of their last ancestor's depth; and the number of `cherries`.

    Examples
    --------
    >>> sp.metrics.tree_balance("(((a,b),c),d);")["value"].to_dict()
    {'sackin': 9.0, 'colless': 3.0, 'cophenetic': 4.0, 'cherries': 1.0}
    """
    if isinstance(adata, AnnData):
        cell_tree = resolve_tree(adata, tree)
    else:
        cell_tree = load_tree(adata)
        if tree is not None:
            warn("`tree` has no effect, as the first argument is a tree itself.")
    cell_tree = cell_tree.simplify()
    n_cells = cell_tree.n_cells
    if n_cells < 2:
        raise InputError(f"A tree has a shape only with two or more cells, but this one has {n_cells}.")

    table = pd.DataFrame({"value": _indices(cell_tree), "yule": _yule_expectations(n_cells)}, dtype=float)
    positive_expectations = table["yule"].where(table["yule"] > _ALMOST_ZERO)
    return table.assign(ratio=table["value"] / positive_expectations)


def _indices(tree: Tree) -> dict[str, float]:
    """The four indices of a simplified tree, whose root is node 0."""
    # A cell counts as a child of its node.
    n_children = tree.n_children + np.bincount(tree.cell_nodes, minlength=tree.n_nodes)
    is_fork = n_children > 1
    fork_sizes = tree.sizes[is_fork]

    larger_side = np.ones(tree.n_nodes, int)
    np.maximum.at(larger_side, tree.parent[1:], tree.sizes[1:])
    smaller_side = tree.sizes - larger_side
    is_binary = n_children.max() == 2

    # A fork adds 1 to the depth of each cell below it and, unless it is the root, to that of each pair's ancestor.
    n_pairs = fork_sizes * (fork_sizes - 1) // 2
    return {
        "sackin": fork_sizes.sum(),
        "colless": (larger_side - smaller_side)[is_fork].sum() if is_binary else np.nan,
        "cophenetic": n_pairs[fork_sizes < tree.n_cells].sum(),
        "cherries": (fork_sizes == 2).sum(),
    }


def _yule_expectations(n: int) -> dict[str, float]:
    """The expectations of the four indices for a binary tree of `n` cells under the Yule model."""
    # Entry k is the harmonic number 1 + 1/2 + ... + 1/k.
    harmonic = np.append(0, np.cumsum(1 / np.arange(1, n + 1)))
    return {
        "sackin": 2 * n * (harmonic[n] - 1),
        "colless": n * (harmonic[n // 2] - 1) + n % 2,
        "cophenetic": n * (n + 1) - 2 * n * harmonic[n],
        "cherries": max(1, n / 3),
    }
