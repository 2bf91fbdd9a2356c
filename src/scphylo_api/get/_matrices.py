"""Matrices as DataFrames."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._keys import find_result, has_extra, has_table
from scphylo_core.runtime.errors import MissingError
from scphylo_data.inputs.states import find_states
from scphylo_data.storage.checks import one_of
from scphylo_data.storage.store import Stored, choose_key, stored_keys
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
    return pd.DataFrame(states.load(), index=adata.obs_names, columns=states.bins.names, copy=False)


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
    marker_set = _find_markers(adata, key)
    return pd.DataFrame(marker_set.matrix, index=adata.obs_names, columns=marker_set.table.index, copy=False)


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
    return _find_markers(adata, key).table


def _find_markers(adata: AnnData, key: str | None) -> Markers:
    """The markers under `key`; by default those under "markers", or else those of the only result with any."""
    if key is None and "markers" in adata.obsm:
        key = "markers"
    if key is None:
        candidates = [name for name in stored_keys(adata) if "markers" in adata.uns[name].get("tables", ())]
        key = choose_key(candidates, "marker matrix", "key", "Run `sp.pp.markers` or `sp.tl.sitka` first.")
    return stored_markers(adata, key)


def mismatches(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """How each marker fits the tree, as :func:`~scphylo.tl.mismatches` found.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default `"mismatch"`, or else the only such result.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.sitka(adata)
    >>> sp.tl.mismatches(adata)
    >>> rates = sp.get.mismatches(adata)
    """
    cure = "Run `sp.tl.mismatches` first."
    stored = find_result(
        adata, key, usual_key="mismatch", has_part=has_table("rates"), part="table of mismatches", cure=cure
    )
    return stored.table("rates")


def posterior(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """The marginal posterior of a result. For sitka: the probability that each cell carries each marker.

    Parameters
    ----------
    adata
        Holds the result.
    key
        Where it was stored; by default, the only result with a posterior.

    Returns
    -------
    Probabilities, as cells by markers or variants. For :func:`~scphylo.tl.mo` and :func:`~scphylo.tl.scsnvcna`, they
    are mutations by the nodes of the tree.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100, n_clones=3)
    >>> sp.tl.sitka(adata)
    >>> sp.get.posterior(adata).shape == sp.get.markers(adata).shape
    True
    """
    cure = "Run a method that gives one, such as `sp.tl.sitka`, `sp.tl.panel_tree` or `sp.tl.mo`."
    stored = find_result(adata, key, has_part=_has_posterior, part="posterior", cure=cure)
    if stored.has("layers", "posterior"):
        return adata.to_df(f"{stored.key}_posterior")

    rows = adata.obs_names
    if has_extra(stored, "node_posterior"):
        # To save space on large samples, the cells of a node share one row.
        by_node = np.asarray(stored.extra["node_posterior"], np.float32)
        values = by_node[stored.cell_nodes]
    elif stored.has("varm", "posterior"):
        rows = adata.var_names
        values = np.asarray(stored.get("varm", "posterior"))
    elif stored.has("obsm", "posterior"):
        values = np.asarray(stored.get("obsm", "posterior"))
    else:
        raise MissingError(f"The result {stored.key!r}, from `{stored.record['tool']}`, holds no posterior.")

    # The columns are markers, or for RNA cells the clones whose shares are listed.
    naming_tables = [name for name in ("markers", "shares") if name in stored.record["tables"]]
    columns = stored.table(naming_tables[0]).index if naming_tables else None
    # A posterior may be stored in half precision, which pandas hardly supports.
    dtype = np.promote_types(values.dtype, np.float32)
    return pd.DataFrame(values.astype(dtype), index=rows, columns=columns, copy=False)


def _has_posterior(stored: Stored) -> bool:
    """Whether a result has a posterior, in any of the forms in which one is stored."""
    is_in_slot = any(stored.has(slot, "posterior") for slot in ("layers", "varm", "obsm"))
    return is_in_slot or has_extra(stored, "node_posterior")
