"""Sentences about an analysis, which the report shows and the command line prints."""

from anndata import AnnData

from scphylo_api import get
from scphylo_core.runtime.errors import InputError
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import caller_keys, holds_counts

# A cell is called a misfit if its own clone has a lower probability than this.
_UNLIKELY = 0.05


def describe_reading(adata: AnnData) -> list[str]:
    """Lines on what was understood of the input: its size, and what its reader noted."""
    size = f"{adata.n_obs:,} cells by {adata.n_vars:,} {_describe_columns(adata)}"
    try:
        record = get.reading(adata)
    except InputError:
        return [size]

    n_cells_read = record["n_cells"]
    n_columns_read = record.get("n_bins", record.get("n_variants"))
    if (n_cells_read, n_columns_read) != adata.shape:
        size += f", of the {n_cells_read:,} cells by {n_columns_read:,} that were read"
    facts = [f"{name}: {record[name]}" for name in ("file", "layout", "values", "coordinates") if record[name]]
    return [size, *facts, *str(record["notes"]).splitlines()]


def _describe_columns(adata: AnnData) -> str:
    """What the columns of the AnnData are, in a few words."""
    if holds_variants(adata):
        return "variants"
    if caller_keys(adata):
        return "bins of read counts and called copy numbers"
    if holds_counts(adata):
        return "bins of read counts"
    return "bins of copy numbers"


def describe_misfits(adata: AnnData, clones: str) -> str:
    """A sentence on the cells that the tree puts in a clone which they are unlike; empty if there are none."""
    column = f"{clones}_probability"
    if column not in adata.obs:
        return ""
    misfits = adata.obs_names[adata.obs[column] < _UNLIKELY]
    if misfits.empty:
        return ""
    return (
        f"{len(misfits):,} of {adata.n_obs:,} cells, such as {misfits[0]}, have a `{column}` below {_UNLIKELY}, "
        "and may belong to another clone or to none."
    )
