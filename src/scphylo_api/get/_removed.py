"""What the filters took out."""

import pandas as pd
from anndata import AnnData

from scphylo_api.get._keys import find_result, has_table


def removed(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """The cells, bins or variants that a filter removed, over all its calls, with the `reason` for each.

    Cells also have the `library` and the `sample` that they had in `obs`, if they had any.

    Parameters
    ----------
    adata
        The filtered data.
    key
        Where the record was stored: `"filter_cells"`, `"filter_bins"`, or another `key_added` of a filter. By default
        `"filter_cells"`, or else the only such record.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> adata.obs["quality"] = [0.2] * 3 + [0.9] * 97
    >>> sp.pp.filter_cells(adata)
    >>> len(sp.get.removed(adata))
    3
    """
    cure = "Run a filter such as `sp.pp.filter_cells` first."
    stored = find_result(
        adata, key, usual_key="filter_cells", has_part=has_table("removed"), part="record of removals", cure=cure
    )
    return stored.table("removed")
