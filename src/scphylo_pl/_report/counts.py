"""The numbers that both the report and the command's summary give, so that the two cannot differ."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import get
from scphylo_methods.clones.keys import clone_column
from scphylo_methods.clones.people import count_unread_cells
from scphylo_methods.clones.shares import likely_doublets
from scphylo_pl._parts.events import WELL_SUPPORTED

# A clade is large if it has at least this share of the cells, and leaves out as many.
_LARGE_SHARE = 0.05


@dataclass(frozen=True)
class CloneSizes:
    """Where each cell went.

    Attributes
    ----------
    singlets, doublets
        By clone, its single cells, and the likely doublets that look like it.
    n_without_clone
        The cells that fit no clone.
    n_unread
        The cells that were left out, as no variant was read in their sample.
    n_subclones
        The number of subclones; None if the clones were not divided.
    """

    singlets: pd.Series
    doublets: pd.Series
    n_without_clone: int
    n_unread: int
    n_subclones: int | None

    @property
    def n_doublets(self) -> int:
        """The likely doublets of all clones."""
        return int(self.doublets.sum())

    def share(self, n_cells: int) -> str:
        """A number of cells in per cent of the single cells that were fitted."""
        n_fitted = self.singlets.sum() + self.n_without_clone
        return f"{n_cells / max(n_fitted, 1):.1%}"


@dataclass(frozen=True)
class TreeTrust:
    """How firm a tree is.

    Attributes
    ----------
    n_large, n_supported
        The large clades that have a support, and those of them that are well supported.
    agreement
        How far the method's independent runs agree, from 0 to 1; None if it does not say.
    """

    n_large: int
    n_supported: int
    agreement: float | None


def clone_sizes(adata: AnnData, clones: str) -> CloneSizes:
    """Count the cells of the result `clones`."""
    column = clone_column(adata, clones)
    labels = adata.obs[column]
    is_doublet = likely_doublets(adata, column)
    n_unread = count_unread_cells(adata, clones)
    subclones = adata.obs.get(f"{clones}_sub")
    return CloneSizes(
        singlets=labels[~is_doublet].value_counts(sort=False),
        doublets=labels[is_doublet].value_counts(sort=False),
        n_without_clone=int(labels.isna().sum()) - n_unread,
        n_unread=n_unread,
        n_subclones=None if subclones is None else subclones.nunique(),
    )


def tree_trust(adata: AnnData, key: str) -> TreeTrust:
    """Measure how firm the result `key` is. Without a tree, it has no clades."""
    agreement = adata.uns[key]["extra"].get("agreement")
    agreement = None if agreement is None or np.isnan(agreement) else float(agreement)
    tree = get.tree(adata, key) if "tree" in adata.uns[key] else None
    if tree is None or tree.supports is None:
        return TreeTrust(0, 0, agreement)

    smaller_side = np.minimum(tree.sizes, tree.n_cells - tree.sizes)
    is_large = smaller_side >= max(2, _LARGE_SHARE * tree.n_cells)
    # A branch without a support, such as one that founds a person, is not a doubtful one.
    supports = tree.supports[is_large & ~np.isnan(tree.supports)]
    return TreeTrust(len(supports), int((supports >= WELL_SUPPORTED).sum()), agreement)
