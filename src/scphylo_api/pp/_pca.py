"""An embedding of the cells, for scanpy's neighbours, UMAP and clusters."""

import numpy as np
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, check_count
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import check_key, write_result
from scphylo_methods.clones.cutting import states_or_calls
from scphylo_methods.clones.features import Features


def pca(
    adata: AnnData, *, n_comps: int = 30, layer: str | None = None, key_added: str = "X_pca", copy: bool = False
) -> AnnData | None:
    """Store principal components of the cells, where `scanpy.pp.neighbors` looks for them.

    They are of the values that clones are cut by: copy number over the cell's ploidy, in windows of about 5 Mb, or
    the calls of variants. So missing states, amplifications and doubled calls do not rule the picture, as they would
    in `scanpy.pp.pca` on the states.

    Parameters
    ----------
    adata
        Cells by bins, or cells by variants. With 50 columns or fewer, give scanpy `use_rep="X_pca"`.
    n_comps
        The most components to keep.
    layer
        The layer with the states or calls; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the results.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes:

    `.obsm[key_added]` : float32
        Cells by components.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.pp.pca(adata)
    >>> adata.obsm["X_pca"].shape
    (100, 30)
    """
    check_adata(adata)
    check_key(adata, key_added)
    check_count("n_comps", n_comps)
    all_cells = np.arange(adata.n_obs)
    values = Features.of(states_or_calls(adata, layer), all_cells).values
    if min(values.shape) < 2 or not values.any():
        raise InputError("Principal components need cells that differ, in two or more bins or variants.")

    # scanpy takes seconds to import, and few calls need it.
    import scanpy

    n_possible = min(values.shape) - 1
    embedded = AnnData(values)
    scanpy.pp.pca(embedded, n_comps=min(n_comps, n_possible))
    result = Result(obsm={"": embedded.obsm["X_pca"]})
    params = {"n_comps": n_comps, "layer": layer}
    return write_result(adata, key_added, result, tool="pca", params=params, copy=copy)
