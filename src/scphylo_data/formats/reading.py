"""The record of what a reader understood."""

from anndata import AnnData

from scphylo_data.inputs.kinds import IS_COUNTED, READING_KEY
from scphylo_data.text.source import Source


def record_reading(
    adata: AnnData,
    source: Source,
    *,
    layout: str,
    columns: str,
    values: str,
    coordinates: str = "",
    is_counted: bool = False,
) -> None:
    """Keep the record in `uns`. An h5ad file keeps the record of the file that it was made from.

    `columns` is "bins" or "variants". `values` and `coordinates` say in words what the file held. `is_counted`
    says that its format leaves no doubt that the values are read counts.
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
    if is_counted:
        record[IS_COUNTED] = True
    adata.uns.setdefault(READING_KEY, record)
