"""The copy number of each cell at each SNV, and when the genome doubled."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import InputError, Tree, cell_ploidies, find_states, variant_places, warn
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import examples

# Without copy numbers this many are assumed, which offers shares of a quarter, a half and all.
UNKNOWN_COPIES = 4
# A clade has doubled if this share of its cells has a ploidy from 3.
_DOUBLED = 0.9


def copy_numbers(snvs: AnnData, cn: AnnData | None, layer: str | None, cells: pd.Index) -> tuple[Ints, Ints]:
    """Cells by bins, with each cell's ploidy as a last column; and each site's column, which is -1 outside all bins.

    A read proves that a copy is there, so 0 counts as 1. A missing state counts as the ploidy.
    """
    if cn is None:
        return np.full((len(cells), 1), UNKNOWN_COPIES, np.int8), np.full(snvs.n_vars, -1)
    states = find_states(cn, layer)
    chromosome, position = variant_places(snvs)
    if not (position > 0).any():
        raise InputError("The variants have no positions. Add the columns 'chr' and 'pos' to `snvs.var`.")
    column = states.bins.locate(chromosome, position)
    if (column < 0).any():
        outside = [f"{name}:{place}" for name, place in zip(chromosome[column < 0], position[column < 0], strict=True)]
        warn(
            f"{len(outside)} of {len(column)} sites lie outside all bins ({examples(outside)}). Each cell's "
            "ploidy stands in there."
        )
    ploidies = np.rint(np.nan_to_num(cell_ploidies(states), nan=2)).astype(np.int16)

    def fill(rows: slice, block: Ints) -> Ints:
        ploidy = ploidies[rows, None]
        return np.hstack([np.where(block < 0, ploidy, block), ploidy]).clip(1, 127).astype(np.int8)

    return np.concatenate(states.map(fill))[cn.obs_names.get_indexer(cells)], column


def borrowed_copies(tree: Tree, copies: Ints, nodes: Ints) -> Ints:
    """For cells without states at `nodes`, those of a cell in the middle of each clade."""
    return copies[tree.cell_order[tree.spans[nodes].sum(axis=1) // 2]]


def doublings(tree: Tree, copies: Ints, column: Ints, branch: Ints, multiple: Floats, is_whole: Bools) -> pd.DataFrame:
    """For each doubled clade, the SNVs of its own trunk, and the share of them that came before the doubling.

    Those are on two copies or more. Only sites with four copies tell, as with fewer an early SNV may be on one.
    """
    doubled = tree.subtree_sums(np.bincount(tree.cell_nodes, copies[:, -1] >= 3, tree.n_nodes))
    is_doubled = (doubled >= _DOUBLED * tree.sizes) & (tree.sizes >= max(3, 0.02 * tree.n_cells))
    rows = []
    tops = np.flatnonzero(is_doubled & (tree.path_sums(is_doubled) == 1)).tolist()
    for top in tops:
        # A stray cell or two that leave early do not end the trunk.
        trunk = np.flatnonzero(tree.is_under(np.arange(tree.n_nodes), top) & (doubled >= _DOUBLED * doubled[top]))
        snvs = np.flatnonzero(np.isin(branch, trunk) & is_whole)
        usual = np.median(copies[tree.is_under(tree.cell_nodes, top)][:500], axis=0)
        telling = snvs[(usual[column[snvs]] >= 4) & (column[snvs] >= 0)]
        node = trunk[np.bincount(branch[snvs], minlength=tree.n_nodes)[trunk].argmax()]
        rows.append(
            (node, tree.sizes[node], len(snvs), len(telling), multiple[telling].mean() if len(telling) else np.nan)
        )
        below = np.setdiff1d(np.flatnonzero(np.isin(tree.parent, trunk) & is_doubled), trunk)
        # If hardly any SNV came later, each clade below may have doubled on its own.
        if rows[-1][-1] > _DOUBLED and len(below) > 1:
            tops += below.tolist()
    table = pd.DataFrame(rows, columns=["node", "n_cells", "n_snvs", "n_telling", "share_before"])
    return table.astype(float).astype(dict.fromkeys(table.columns[:4], int))
