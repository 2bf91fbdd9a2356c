"""What the filters took out."""

import pandas as pd
from anndata import AnnData

from scphylo_data.storage.store import read_result


def removed(adata: AnnData, key: str = "filter_cells") -> pd.DataFrame:
    """The cells or bins that a filter removed, over all its calls, with the `reason` for each.

    Parameters
    ----------
    adata
        The filtered data.
    key
        Where the record was stored: `"filter_cells"`, `"filter_bins"`, or another `key_added` of a filter.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> adata.obs["quality"] = [0.2] * 3 + [0.9] * 97
    >>> sp.pp.filter_cells(adata)
    >>> len(sp.get.removed(adata))
    3
    """
    return read_result(adata, key).table("removed")
