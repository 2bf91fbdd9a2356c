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
    """
    return read_result(adata, key).table("removed")
