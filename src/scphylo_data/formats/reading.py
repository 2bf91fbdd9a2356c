"""The record of what a reader understood."""

from anndata import AnnData

from scphylo_data.text.source import Source

KEY = "reading"


def record_reading(
    adata: AnnData, source: Source, layout: str, columns: str, values: str, coordinates: str = ""
) -> None:
    """Keep it in `uns`. An h5ad file keeps the record of the file that it was made from."""
    adata.uns.setdefault(
        KEY,
        {
            "file": source.path.name,
            "layout": layout,
            "n_cells": adata.n_obs,
            f"n_{columns}": adata.n_vars,
            "values": values,
            "coordinates": coordinates,
            "notes": "\n".join(source.notes),
        },
    )
