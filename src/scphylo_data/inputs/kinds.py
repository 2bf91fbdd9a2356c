"""Telling the two kinds of AnnData apart: cells by bins, and cells by variants."""

from collections.abc import Mapping

from anndata import AnnData

from scphylo_core.numerics.arrays import Array
from scphylo_data.genome import END_COLUMNS, START_COLUMNS, find_column, parse_bin_name
from scphylo_data.inputs.matrices import first_rows
from scphylo_data.storage.checks import check_adata

# The key in `uns` of the record of the reading, and the entry there which says that reads were counted.
READING_KEY = "reading"
IS_COUNTED = "is_counted"
# Columns of `var` that give one position, as both variants and bins may have; and those that only bins have.
_POSITION_COLUMNS = ("pos", "position")
_INTERVAL_COLUMNS = tuple(name for name in (*START_COLUMNS, *END_COLUMNS) if name not in _POSITION_COLUMNS)


def holds_variants(adata: AnnData) -> bool:
    """Whether the columns are variants rather than bins.

    The layers decide first, then the coordinates. Bins may also go by one position, so the values decide last.
    """
    check_adata(adata)
    if "state" in adata.layers:
        return False
    if "alt" in adata.layers and "total" in adata.layers:
        return True
    if adata.X is None or not adata.n_vars or _has_intervals(adata):
        return False
    return _looks_like_genotypes(first_rows(adata.X))


def was_counted(adata: AnnData) -> bool:
    """Whether the reader knew that `X` holds read counts, however few, as it does for alignments."""
    record = adata.uns.get(READING_KEY)
    return isinstance(record, Mapping) and bool(record.get(IS_COUNTED))


def _has_intervals(adata: AnnData) -> bool:
    """Whether `var` has a column of starts or ends, or else has no positions and names such as `1:1-500000`."""
    if find_column(adata.var, _INTERVAL_COLUMNS) is not None:
        return True
    has_positions = find_column(adata.var, _POSITION_COLUMNS) is not None
    return not has_positions and parse_bin_name(str(adata.var_names[0])) is not None


def _looks_like_genotypes(values: Array) -> bool:
    """Whether the values are numbers up to 2, of which fewer than half are 2."""
    # A tumour with only the states 0 to 2 would still be mostly at 2.
    return values.dtype.kind in "biuf" and not (values > 2).any() and (values == 2).mean() < 0.5
