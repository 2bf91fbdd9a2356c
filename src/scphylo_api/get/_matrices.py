"""Matrices as DataFrames."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import MissingError
from scphylo_data.inputs.states import find_states
from scphylo_data.storage.checks import one_of
from scphylo_data.storage.store import choose_key, read_result, stored_keys
from scphylo_methods.markers import Markers, stored_markers


def copy_number(
    adata: AnnData, key: str | None = None, *, layer: str | None = None, allele: Literal["A", "B"] | None = None
) -> pd.DataFrame:
    """Integer states, cells by bins in genome order, with -1 for missing.

    Parameters
    ----------
    adata
        Cells by bins.
    key
        Where a caller's result was stored.
    layer
        The layer with the states, instead; by default `"state"`, a caller's result, or `X`.
    allele
        One haplotype's states instead of the total.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.get.copy_number(adata).shape
    (100, 2000)
    """
    states = find_states(adata, one_of(key=key, layer=layer)).of_allele(allele)
    return pd.DataFrame(states.load(), adata.obs_names, states.bins.names, copy=False)


def markers(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """Markers as observed, cells by markers: 1 seen, 0 not seen, -1 missing.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.pp.markers` or :func:`~scphylo.tl.sitka`.
    key
        Where it was stored; by default `"markers"`, or else the only result with markers.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.pp.markers(adata)
    >>> len(sp.get.markers(adata))
    100
    """
    found = _markers(adata, key)
    return pd.DataFrame(found.matrix, adata.obs_names, found.table.index, copy=False)


def marker_table(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """What each marker is: its `kind`, place, `weight` and `frequency`; after sitka, also its error rates.

    Parameters
    ----------
    adata
        Holds the result of :func:`~scphylo.pp.markers` or :func:`~scphylo.tl.sitka`.
    key
        Where it was stored; by default `"markers"`, or else the only result with markers.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.pp.markers(adata)
    >>> sorted(set(sp.get.marker_table(adata)["kind"]))
    ['down', 'gain', 'loss', 'up']
    """
    return _markers(adata, key).table


def _markers(adata: AnnData, key: str | None) -> Markers:
    if key is None:
        keys = [key for key in stored_keys(adata) if "markers" in adata.uns[key].get("tables", ())]
        cure = "Run `sp.pp.markers` or `sp.tl.sitka` first."
        key = "markers" if "markers" in adata.obsm else choose_key(keys, "marker matrix", "key", cure)
    return stored_markers(adata, key)


def mismatches(adata: AnnData, key: str = "mismatch") -> pd.DataFrame:
    """How each marker fits the tree, as :func:`~scphylo.tl.mismatches` found.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.sitka(adata)
    >>> sp.tl.mismatches(adata)
    >>> rates = sp.get.mismatches(adata)
    """
    return read_result(adata, key).table("rates")


def posterior(adata: AnnData, key: str) -> pd.DataFrame:
    """The marginal posterior of a result. For sitka: the probability that each cell carries each marker.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.sitka(adata)
    >>> sp.get.posterior(adata, "sitka").shape == sp.get.markers(adata).shape
    True
    """
    stored = read_result(adata, key)
    if stored.has("layers", "posterior"):
        return adata.to_df(f"{key}_posterior")
    slot, index = ("varm", adata.var_names) if stored.has("varm", "posterior") else ("obsm", adata.obs_names)
    if "node_posterior" in stored.extra:
        values = np.asarray(stored.extra["node_posterior"], np.float32)[stored.cell_nodes]
    elif stored.has(slot, "posterior"):
        values = np.asarray(stored.get(slot, "posterior"))
    else:
        raise MissingError(f"The result {key!r}, from `{stored.record['tool']}`, holds no posterior.")
    columns = stored.table("markers").index if "markers" in stored.record["tables"] else None
    return pd.DataFrame(values.astype(np.promote_types(values.dtype, np.float32)), index, columns, copy=False)
