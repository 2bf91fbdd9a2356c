"""When a clade's genome doubled, as told by the SNVs of its trunk. Those from before are on two copies or more."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_snv.copies import PLOIDY

# A clade has doubled if this share of its cells has at least this ploidy.
_DOUBLED_SHARE = 0.9
_DOUBLED_PLOIDY = 3
# The smallest clade that is listed, in cells and as a share of all.
_LEAST_CELLS = 3
_LEAST_SHARE = 0.02
# Only sites with this many copies tell, as with fewer an early SNV may be on one.
_TELLING_COPIES = 4
# The cells whose median stands for a clade's copy numbers.
_CELLS_PER_CLADE = 500
# Above this share of early SNVs, hardly any came after the doubling.
_NEARLY_ALL_BEFORE = 0.9


class _Doubling(NamedTuple):
    """A row of the table: the trunk's node with the most SNVs, its cells, and the SNVs of the whole trunk."""

    node: int
    n_cells: int
    n_snvs: int
    n_telling: int
    share_before: float


def doublings(tree: Tree, copies: Ints, column: Ints, branch: Ints, multiple: Floats) -> pd.DataFrame:
    """For each doubled clade, the SNVs of its own trunk, and the share of them that came before the doubling.

    Each SNV has a `column` in `copies`, a `branch` or -1 if it is not in a whole clade, and the probability of being
    on `multiple` copies.
    """
    has_doubled = copies[:, PLOIDY] >= _DOUBLED_PLOIDY
    n_doubled = tree.subtree_sums(np.bincount(tree.cell_nodes, has_doubled, tree.n_nodes))
    is_large_enough = tree.sizes >= max(_LEAST_CELLS, _LEAST_SHARE * tree.n_cells)
    is_doubled = (n_doubled >= _DOUBLED_SHARE * tree.sizes) & is_large_enough

    rows = []
    waiting = np.flatnonzero(is_doubled & (tree.path_sums(is_doubled) == 1)).tolist()
    while waiting:
        top = waiting.pop(0)
        # A stray cell or two that leave early do not end the trunk.
        is_in_clade = tree.is_under(np.arange(tree.n_nodes), top)
        trunk = np.flatnonzero(is_in_clade & (n_doubled >= _DOUBLED_SHARE * n_doubled[top]))
        snvs = np.flatnonzero(np.isin(branch, trunk))
        usual_copies = np.median(copies[tree.is_under(tree.cell_nodes, top)][:_CELLS_PER_CLADE], axis=0)
        is_in_bin = column[snvs] >= 0
        telling = snvs[is_in_bin & (usual_copies[column[snvs]] >= _TELLING_COPIES)]
        share_before = multiple[telling].mean() if len(telling) else np.nan
        snvs_per_node = np.bincount(branch[snvs], minlength=tree.n_nodes)
        node = trunk[snvs_per_node[trunk].argmax()]
        rows.append(_Doubling(node, tree.sizes[node], len(snvs), len(telling), share_before))

        # If hardly any SNV came later, each clade below may have doubled on its own.
        doubled_below = np.setdiff1d(np.flatnonzero(np.isin(tree.parent, trunk) & is_doubled), trunk)
        if share_before > _NEARLY_ALL_BEFORE and len(doubled_below) > 1:
            waiting += doubled_below.tolist()

    table = pd.DataFrame(rows, columns=list(_Doubling._fields))
    return table.astype({"node": int, "n_cells": int, "n_snvs": int, "n_telling": int, "share_before": float})
