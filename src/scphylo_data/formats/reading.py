"""The record of what a reader understood."""

from anndata import AnnData

from scphylo_data.text.source import Source

KEY = "reading"


def record_reading(
    adata: AnnData, source: Source, *, layout: str, columns: str, values: str, coordinates: str = ""
) -> None:
    """Keep the record in `uns`. An h5ad file keeps the record of the file that it was made from.

    `columns` is "bins" or "variants". `values` and `coordinates` say in words what the file held.
    """
    record = {
        "file": source.path.name,
        "layout": layout,
        "n_cells": adata.n_obs,
        f"n_{columns}": adata.n_vars,
        "values": values,
        "coordinates": coordinates,
        "notes": "\n".join(source.notes),
    }
    adata.uns.setdefault(KEY, record)
