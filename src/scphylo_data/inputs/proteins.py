"""Where an AnnData of variants keeps each cell's counts of antibodies."""

import numpy as np
import pandas as pd
from anndata import AnnData

# The key in `obsm`. It holds a DataFrame, so that the antibodies' names stay with their counts.
PROTEINS = "protein_counts"


def find_proteins(adata: AnnData) -> pd.DataFrame | None:
    """The reads of each antibody as cells by antibodies, with NaN where not measured; None if there are none."""
    counts = adata.obsm.get(PROTEINS)
    return counts if isinstance(counts, pd.DataFrame) else None


def store_proteins(adata: AnnData, counts: pd.DataFrame) -> None:
    """Put `counts` in `obsm`. It has a row for each cell of `adata`, in the same order."""
    adata.obsm[PROTEINS] = counts.astype(np.float32).set_axis(adata.obs_names)
