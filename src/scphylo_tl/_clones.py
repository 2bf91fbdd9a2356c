"""Cutting a tree of cells into clones."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.arrays import Floats
from scphylo_core.carving import Carving
from scphylo_core.errors import InputError, check_count
from scphylo_core.tree import Tree
from scphylo_data.palette import letters
from scphylo_data.ploidy import STATE_CAP
from scphylo_data.profiles import coarse_profiles
from scphylo_data.states import States, find_states
from scphylo_data.store import check_key, write_result
from scphylo_data.trees import TreeLike, resolve_tree
from scphylo_tl._clone_summary import describe_clones

_MOST_CHOSEN = 20
# A cut makes a new clone if it removes this share of the variance that was left ...
_LEAST_SHARE = 0.03
# ... and as much as this many cells hold,
_LEAST_CELLS = 6
# ... and the two parts differ by a whole event: this many copies, over one window.
_LEAST_STEP = 0.5


def clones(
    adata: AnnData,
    *,
    tree: TreeLike = None,
    n_clones: int | None = None,
    min_cells: int | None = None,
    layer: str | None = None,
    key_added: str = "clone",
    copy: bool = False,
) -> AnnData | None:
    """Cut a tree of cells into clones, and describe each.

    The cuts are those that explain the most variance in copy number, with each cell's ploidy divided out.
    A clone is a clade, less the clones nested in it. Nothing is refitted, and only the cells now in
    `adata` count, so a subset can be cut as it is.

    Parameters
    ----------
    adata
        Cells by bins.
    tree
        A stored key, a Tree, an ete3 tree or a Newick path; by default, the only stored tree.
    n_clones
        How many clones to make. By default, as many as stand out from the noise, up to 20.
    min_cells
        The size of the smallest clone; by default 1% of the cells, and at least 5 if there are 25.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the results.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes:

    `.obs[key_added]` : category
        Each cell's clone: A, B, ... from the largest down; missing for cells outside the tree.
    `.varm[key_added + "_profile"]`
        Each clone's median states; see :func:`~scphylo.get.clone_profiles`.
    `.uns[key_added]` : dict
        The tree of clones and their defining events; see :func:`~scphylo.get.clone_tree` and
        :func:`~scphylo.get.events`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> sp.tl.clones(adata, n_clones=3)
    >>> list(adata.obs["clone"].cat.categories)
    ['A', 'B', 'C']
    """
    check_count("n_clones", 1 if n_clones is None else n_clones)
    check_count("min_cells", 1 if min_cells is None else min_cells)
    found = resolve_tree(adata, tree)
    check_key(adata, key_added)
    states = find_states(adata, layer)
    rows = adata.obs_names.get_indexer(found.cells)
    cut = cut_clones(found, states, n_clones, min_cells)
    founders, group, sizes = np.unique(cut.labels(), return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(-sizes, kind="stable"))
    codes = np.full(adata.n_obs, -1)
    codes[rows] = rank[group]
    labels = pd.Categorical.from_codes(codes, [letters(i) for i in range(len(founders))])
    result = describe_clones(cut.tree, states, labels, rows)
    params = {"tree": tree, "n_clones": n_clones, "min_cells": min_cells, "layer": layer}
    return write_result(adata, key_added, result, tool="clones", params=params, copy=copy)


def cut_clones(
    tree: Tree, states: States, n_clones: int | None, min_cells: int | None = None, *, at_most: bool = False
) -> Carving:
    """The partition behind :func:`clones`. With `at_most`, a tree that gives fewer clones is no error."""
    values, shares = coarse_profiles(states)
    values = values[states.adata.obs_names.get_indexer(tree.cells)]
    values -= values.mean(axis=0)
    scale = np.sqrt(shares).astype(np.float32)
    values *= scale
    smallest = min_cells or max(min(5, max(1, tree.n_cells // 5)), tree.n_cells // 100)
    if n_clones is None:
        ploidy = float(np.clip(states.sample(200), 0, STATE_CAP).mean())
        carving = Carving(tree, values, smallest)
        _cut_while_distinct(carving, max(ploidy, 1) / scale)
    else:
        carving = _cut_into(tree, values, n_clones, smallest, may_shrink=min_cells is None)
        if len(carving.founders) < n_clones and not at_most:
            raise InputError(
                f"This tree gives at most {len(carving.founders)} clones of {carving.smallest} or more cells, not "
                f"{n_clones}. Ask for fewer{', or lower `min_cells`' * (carving.smallest > 1)}."
            )
    carving.refine()
    return carving


def _cut_into(tree: Tree, values: Floats, n_clones: int, smallest: int, may_shrink: bool) -> Carving:
    while True:
        carving = Carving(tree, values, smallest)
        while len(carving.founders) < n_clones and carving.cut():
            pass
        if len(carving.founders) == n_clones or smallest == 1 or not may_shrink:
            return carving
        smallest //= 2


def _cut_while_distinct(carving: Carving, to_copies: Floats) -> None:
    """Cut, and keep all cuts up to the last one that makes a clone worth the name."""
    n_kept = 1
    while len(carving.founders) < _MOST_CHOSEN and (cut := carving.cut()):
        means, left = carving.means(), carving.within()
        source = carving.groups()[carving.tree.parent[cut.node]]
        step = np.abs((means[cut.node] - means[source]) * to_copies).max()
        noise = left / max(1, carving.tree.n_cells - len(carving.founders))
        if cut.gain > max(_LEAST_SHARE * (left + cut.gain), _LEAST_CELLS * noise) and step >= _LEAST_STEP:
            n_kept = len(carving.founders)
    del carving.founders[n_kept:]
