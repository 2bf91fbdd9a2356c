"""How far apart two trees are."""

import itertools
import math

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.numerics.partitions import adjusted_rand_index
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, check_count
from scphylo_core.tree import Tree
from scphylo_core.tree.splits import cell_keys, quartet_margins, split_hashes
from scphylo_data.inputs.trees import TreeLike, load_tree, resolve_tree, shared_cells
from scphylo_methods.clones.cutting import cut_into, cut_while_distinct, states_or_calls
from scphylo_methods.clones.features import Features
from scphylo_methods.clones.rules import CloneRules
from scphylo_methods.history.pools import smallest_group


def compare_trees(
    tree: TreeLike,
    reference: TreeLike,
    *,
    adata: AnnData | None = None,
    n_clones: int | None = None,
    n_quartets: int = 100_000,
    layer: str | None = None,
    rng: Seed = 0,
) -> pd.Series:
    """Measure how a tree differs from a reference, over the cells that they share, in near-linear time.

    Parameters
    ----------
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree. A key is one of `adata`.
    reference
        The same; the true tree, if one is.
    adata
        Holds stored trees, and the states by which clones are cut.
    n_clones
        How many clones to cut from each tree; by default, as many as stand out in the reference.
    n_quartets
        Quartets to sample. If there are no more than this, all are counted.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    rng
        Seed or Generator for the quartets.

    Returns
    -------
    `n_cells`
        The shared cells.
    `splits_differing`, `robinson_foulds`
        The unrooted splits that only one tree has; and that number over 2(n - 3), its most for binary trees.
    `quartet_error`
        Of the quartets that the reference resolves, the share that `tree` pairs wrongly. One that it leaves
        open counts as a guess, 2/3.
    `clone_ari`
        Given `adata`: the adjusted Rand index between the two trees' clones.

    Examples
    --------
    >>> float(sp.tl.compare_trees("((a,b),(c,d),e);", "((a,c),(b,d),e);")["robinson_foulds"])
    1.0
    """
    holders = [one for one in (tree, reference) if isinstance(one, AnnData)]
    if adata is None and any(isinstance(one, str) and one in held.uns for one in (tree, reference) for held in holders):
        raise InputError("Give two trees or keys, and the AnnData as `adata=`: `compare_trees(a, b, adata=adata)`.")
    check_count("n_quartets", n_quartets)
    check_count("n_clones", 1 if n_clones is None else n_clones)
    if n_clones is not None and adata is None:
        raise InputError("Clones are cut by copy number, so `n_clones` needs `adata=`.")
    first, second = (load_tree(one) if adata is None else resolve_tree(adata, one) for one in (tree, reference))
    cells = shared_cells(pd.Index(first.cells), pd.Index(second.cells), "the tree", "the reference")
    first = first.subset(cells)
    second = second.subset(cells)
    n = len(cells)
    if n < 4:
        raise InputError(f"Trees can differ only over four or more cells, but these share {n}.")
    differing = len(np.setxor1d(_splits(first), _splits(second), assume_unique=True))
    scores = {
        "n_cells": n,
        "splits_differing": differing,
        "robinson_foulds": differing / (2 * (n - 3)),
        "quartet_error": _quartet_error(first, second, _quartets(n, n_quartets, generator(rng))),
    }
    if adata is not None:
        values = Features.of(states_or_calls(adata, layer), adata.obs_names.get_indexer(cells)).values
        rules = CloneRules()
        smallest = smallest_group(len(cells), rules.clone_share)
        if n_clones is None:
            theirs = cut_while_distinct(second, values, smallest, rules)
        else:
            theirs = cut_into(second, values, n_clones, smallest, may_shrink=True)
        ours = cut_into(first, values, n_clones or len(theirs.founders), smallest, may_shrink=True)
        scores["clone_ari"] = adjusted_rand_index(theirs.labels(), ours.labels())
    return pd.Series(scores, dtype=float)


def _splits(tree: Tree) -> Array:
    hashes = split_hashes(tree.parent, tree.cell_nodes, cell_keys(tree.n_cells))
    return np.unique(hashes[(tree.sizes > 1) & (tree.sizes < tree.n_cells - 1)])


def _quartets(n_cells: int, most: int, random: np.random.Generator) -> Ints:
    if math.comb(n_cells, 4) <= most:
        return np.array(list(itertools.combinations(range(n_cells), 4)))
    drawn = random.integers(n_cells - np.arange(4), size=(most, 4))
    # Each draw skips the cells drawn before it.
    for column in range(1, 4):
        for taken in np.sort(drawn[:, :column], axis=1).T:
            drawn[:, column] += drawn[:, column] >= taken
    return drawn


def _quartet_error(tree: Tree, reference: Tree, quartets: Ints) -> float:
    found, true = (quartet_margins(one.parent, one.cell_nodes, quartets) for one in (tree, reference))
    errors = np.where(found.any(axis=1), found.argmax(axis=1) != true.argmax(axis=1), 2 / 3)[true.any(axis=1)]
    return float(errors.mean()) if len(errors) else np.nan
