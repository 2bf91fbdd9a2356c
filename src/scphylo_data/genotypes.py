"""Finding the variant calls in an AnnData."""

import numpy as np
from anndata import AnnData
from scipy import sparse

from scphylo_core.arrays import Ints
from scphylo_core.errors import InputError, MissingError, examples
from scphylo_data.checks import check_adata, layer_names
from scphylo_data.states import MISSING


def find_calls(adata: AnnData, layer: str | None = None) -> Ints:
    """The calls in `layer` or X, as int8: 0, 1 or 2 variant alleles, and -1 for missing."""
    check_adata(adata)
    offer = f"Layers on offer: {examples(layer_names(adata), 20) or 'none'}."
    if layer is not None and layer not in layer_names(adata):
        raise MissingError(f"There is no layer {layer!r}. {offer}")
    matrix = adata.X if layer is None else adata.layers[layer]
    if matrix is None or adata.n_vars == 0:
        raise MissingError(f"`X` holds no variant calls. {offer}")
    matrix = matrix[:]
    values = np.nan_to_num(np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix), nan=MISSING)
    bad = ~np.isin(values, (MISSING, 0, 1, 2))
    if bad.any():
        raise InputError(
            f"Variant calls are 0, 1, 2, and -1 or NaN for missing, but the matrix holds {values[bad][0]:g}. {offer}"
        )
    return values.astype(np.int8)
