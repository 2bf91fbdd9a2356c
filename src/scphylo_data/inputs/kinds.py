"""Telling the two kinds of AnnData apart."""

import numpy as np
from anndata import AnnData
from scipy import sparse

from scphylo_data.genome import END_COLUMNS, START_COLUMNS, find_column, parse_bin_name
from scphylo_data.storage.checks import check_adata

_POINT_COLUMNS = ("pos", "position")


def holds_variants(adata: AnnData) -> bool:
    """Whether the columns are variants rather than bins. Bins may also go by one position, so values count too."""
    check_adata(adata)
    if "alt" in adata.layers and "total" in adata.layers and "state" not in adata.layers:
        return True
    spans = [name for name in (*START_COLUMNS, *END_COLUMNS) if name not in _POINT_COLUMNS]
    if "state" in adata.layers or adata.X is None or not adata.n_vars or find_column(adata.var, spans) is not None:
        return False
    if find_column(adata.var, _POINT_COLUMNS) is None and parse_bin_name(str(adata.var_names[0])):
        return False
    head = adata.X[: min(200, adata.n_obs)]
    values = np.asarray(head.toarray() if sparse.issparse(head) else head)
    # A tumour of states 0 to 2 alone would still be mostly at 2.
    return values.dtype.kind in "biuf" and not (values > 2).any() and (values == 2).mean() < 0.5
