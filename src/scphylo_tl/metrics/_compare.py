"""How far apart two trees are."""

import itertools
import math

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Floats, Ints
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

# A guess among the three pairings of a quartet is wrong this often.
_ERROR_OF_GUESS = 2 / 3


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
        The tree to compare it with, in any of the same forms. If one of the two is the true tree, give it here.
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
    >>> float(sp.metrics.compare_trees("((a,b),(c,d),e);", "((a,c),(b,d),e);")["robinson_foulds"])
    1.0
    """
    if adata is None:
        _refuse_key_beside_anndata(tree, reference)
    check_count("n_quartets", n_quartets)
    if n_clones is not None:
        check_count("n_clones", n_clones)
        if adata is None:
            raise InputError("Clones are cut by copy number, so `n_clones` needs `adata=`.")

    compared = load_tree(tree) if adata is None else resolve_tree(adata, tree)
    standard = load_tree(reference) if adata is None else resolve_tree(adata, reference)
    cells = shared_cells(pd.Index(compared.cells), pd.Index(standard.cells), "the tree", "the reference")
    compared = compared.subset(cells)
    standard = standard.subset(cells)
    n_cells = len(cells)
    if n_cells < 4:
        raise InputError(f"Trees can differ only over four or more cells, but these share {n_cells}.")

    n_differing = len(np.setxor1d(_splits(compared), _splits(standard), assume_unique=True))
    quartets = _choose_quartets(n_cells, n_quartets, generator(rng))
    scores = {
        "n_cells": n_cells,
        "splits_differing": n_differing,
        "robinson_foulds": n_differing / (2 * (n_cells - 3)),
        "quartet_error": _quartet_error(compared, standard, quartets),
    }
    if adata is not None:
        features = Features.of(states_or_calls(adata, layer), adata.obs_names.get_indexer(cells))
        scores["clone_ari"] = _clone_agreement(compared, standard, features.values, n_clones)
    return pd.Series(scores, dtype=float)


def _refuse_key_beside_anndata(tree: TreeLike, reference: TreeLike) -> None:
    """Refuse a call such as `compare_trees(adata, "truth")`, in which the AnnData was meant to hold both trees."""
    for holder, key in ((tree, reference), (reference, tree)):
        if isinstance(holder, AnnData) and isinstance(key, str) and key in holder.uns:
            raise InputError("Give two trees or keys, and the AnnData as `adata=`: `compare_trees(a, b, adata=adata)`.")


def _splits(tree: Tree) -> Array:
    """The sorted hashes of the tree's unrooted splits that have two or more cells on either side."""
    hashes = split_hashes(tree.parent, tree.cell_nodes, cell_keys(tree.n_cells))
    is_informative = (tree.sizes > 1) & (tree.sizes < tree.n_cells - 1)
    return np.unique(hashes[is_informative])


def _choose_quartets(n_cells: int, n_quartets: int, random: np.random.Generator) -> Ints:
    """Quartets by their four distinct cells: all if there are at most `n_quartets`, and else that many random ones."""
    if math.comb(n_cells, 4) <= n_quartets:
        return np.array(list(itertools.combinations(range(n_cells), 4)))

    # Each member is drawn as a rank among the cells that are left, and then moved past those that were taken.
    n_cells_left = n_cells - np.arange(4)
    quartets = random.integers(n_cells_left, size=(n_quartets, 4))
    for member in range(1, 4):
        for taken in np.sort(quartets[:, :member], axis=1).T:
            quartets[:, member] += quartets[:, member] >= taken
    return quartets


def _quartet_error(tree: Tree, reference: Tree, quartets: Ints) -> float:
    """The share of the quartets that the reference resolves which `tree` pairs otherwise; NaN if it resolves none."""
    margins = quartet_margins(tree.parent, tree.cell_nodes, quartets)
    reference_margins = quartet_margins(reference.parent, reference.cell_nodes, quartets)
    is_resolved = margins.any(axis=1)
    is_wrong = margins.argmax(axis=1) != reference_margins.argmax(axis=1)
    errors = np.where(is_resolved, is_wrong, _ERROR_OF_GUESS)

    counted_errors = errors[reference_margins.any(axis=1)]
    return float(counted_errors.mean()) if len(counted_errors) else np.nan


def _clone_agreement(tree: Tree, reference: Tree, values: Floats, n_clones: int | None) -> float:
    """The adjusted Rand index between the clones that are cut from each tree by `values` (cells by features)."""
    rules = CloneRules()
    smallest = smallest_group(tree.n_cells, rules.clone_share)
    if n_clones is None:
        reference_clones = cut_while_distinct(reference, values, smallest, rules)
        n_clones = len(reference_clones.founders)
    else:
        reference_clones = cut_into(reference, values, n_clones, smallest, may_shrink=True)
    clones = cut_into(tree, values, n_clones, smallest, may_shrink=True)
    return adjusted_rand_index(reference_clones.labels(), clones.labels())
