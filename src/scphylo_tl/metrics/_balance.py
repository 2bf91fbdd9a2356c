"""How balanced a tree is."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import InputError
from scphylo_data.inputs.trees import TreeLike, load_tree, resolve_tree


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
    >>> sp.tl.tree_balance("(((a,b),c),d);")["value"].to_dict()
    {'sackin': 9.0, 'colless': 3.0, 'cophenetic': 4.0, 'cherries': 1.0}
    """
    found = (resolve_tree(adata, tree) if isinstance(adata, AnnData) else load_tree(adata)).simplify()
    n = found.n_cells
    sizes = found.sizes
    if n < 2:
        raise InputError(f"A tree has a shape only with two or more cells, but this one has {n}.")
    degree = found.n_children + np.bincount(found.cell_nodes, minlength=found.n_nodes)
    forks = sizes[degree > 1]
    larger_side = np.ones(found.n_nodes, int)
    np.maximum.at(larger_side, found.parent[1:], sizes[1:])
    harmonic = np.append(0, np.cumsum(1 / np.arange(1, n + 1)))
    rows = {
        "sackin": (forks.sum(), 2 * n * (harmonic[n] - 1)),
        "colless": (
            (2 * larger_side - sizes)[degree > 1].sum() if degree.max() == 2 else np.nan,
            n * (harmonic[n // 2] - 1) + n % 2,
        ),
        "cophenetic": ((forks * (forks - 1) // 2)[forks < n].sum(), n * (n + 1) - 2 * n * harmonic[n]),
        "cherries": ((forks == 2).sum(), max(1, n / 3)),
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "yule"], dtype=float)
    return table.assign(ratio=table["value"] / table["yule"].where(table["yule"] > 1e-9))
