"""Following a user's edits of the column of clones, so that what is stored of each clone stays with its cells."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints


def present_names(clones: pd.DataFrame, labels: pd.Series, members: Ints | None) -> dict[str, str] | None:
    """The name that each of the stored `clones` now has in `labels`; None if they were merged, split or mixed.

    `members` has each cell's row in `clones`, or -1. Results of earlier releases lack it. Cells may have been removed,
    or have lost their labels.
    """
    now = pd.Categorical(labels)
    names = now.categories.astype(str)
    if members is None:
        members = _likely_members(clones, now)
    is_labelled = now.codes >= 0
    n_clones = len(clones)
    pairs = np.unique(now.codes[is_labelled].astype(int) * (n_clones + 1) + members[is_labelled] + 1)
    codes, rows = np.divmod(pairs, n_clones + 1)
    rows -= 1
    if (rows < 0).any() or len(set(rows)) < len(rows) or len(set(codes)) < len(codes):
        return None

    # A clone that has no cells here keeps its name, unless another has taken that.
    taken = set(names[codes])
    renamed = {name: f"{name} (absent)" if name in taken else name for name in clones.index}
    return renamed | dict(zip(clones.index[rows], names[codes], strict=True))


def _likely_members(clones: pd.DataFrame, labels: pd.Categorical) -> Ints:
    """Each cell's row in `clones`, as far as the clones' sizes tell it, and otherwise -1."""
    sizes = labels.value_counts().to_numpy()
    stored_sizes = clones["n_cells"].to_numpy()
    rows = clones.index.get_indexer(labels.categories.astype(str))
    # A label may have lost cells through subsetting, but cannot have gained any.
    fit_by_name = ((rows >= 0) & (sizes <= stored_sizes[rows])) | (sizes == 0)
    if fit_by_name.all():
        return np.append(rows, -1)[labels.codes]
    if np.array_equal(sizes, stored_sizes):
        return labels.codes.astype(int)
    return np.full(len(labels), -1)
