"""What the filters took out."""

import pandas as pd
from anndata import AnnData

from scphylo_data.store import read_result


def removed(adata: AnnData, key: str = "filter_cells") -> pd.DataFrame:
    """The cells or bins that a filter removed, over all its calls, with the `reason` for each.

    Parameters
    ----------
    adata
        The filtered data.
    key
        `"filter_cells"`, `"filter_bins"`, or another `key_added` that a filter was given.
    """
    return read_result(adata, key).table("removed")
