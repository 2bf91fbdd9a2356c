"""Telling from its names whether a matrix of variants has the cells as its rows or as its columns."""

import re
from collections.abc import Callable, Sequence

from scphylo_data.formats.annotations import CELL_COLUMNS
from scphylo_data.formats.variants.fields import locus
from scphylo_data.formats.variants.recognition import SITE_COLUMNS
from scphylo_data.genome import column_key

# `id` and `node` could head a column of anything.
_CELL_CORNERS = {column_key(name) for name in CELL_COLUMNS} - {"id", "node"}
_SITE_CORNERS = {column_key(name) for name in SITE_COLUMNS}
_CELL_LIKE = re.compile(r"cell|normal$|healthy$|[ACGT]{10}", re.IGNORECASE)
_SITE_LIKE = re.compile(r"(site|snv|snp|mut|mutation|var|variant|locus|gene|rs)[_ -]?\d", re.IGNORECASE)
_GENE_SYMBOL = re.compile(r"[A-Z][A-Za-z0-9_.-]{1,24}")
# Without their digits, fewer than the first share of cells' names are distinct, and more than the second of genes'.
_VARIETY_OF_CELLS = 0.2
_VARIETY_OF_GENES = 0.7


def cells_are_rows(corner: str, rows: Sequence[str], columns: Sequence[str]) -> bool | None:
    """Whether the cells are the rows, by the first sign that tells; None if none does.

    `corner` is the heading above the names of the `rows`.
    """
    # A corner such as `cellIDxmutID` or `cell/site` names the rows first.
    corner_key = column_key(re.split(r"[\\/]|(?<=ID)x", corner)[0])
    if corner_key in _CELL_CORNERS:
        return True
    if corner_key in _SITE_CORNERS:
        return False

    # Most names on one side look like sites, and none on the other.
    for names_a_site in (locus, _SITE_LIKE.match):
        share_of_rows = _share(names_a_site, rows)
        share_of_columns = _share(names_a_site, columns)
        if share_of_columns > 0.5 and share_of_rows == 0:
            return True
        if share_of_rows > 0.5 and share_of_columns == 0:
            return False

    # Only one side has any name that looks like a cell.
    rows_name_a_cell = any(map(_CELL_LIKE.match, rows))
    columns_name_a_cell = any(map(_CELL_LIKE.match, columns))
    if rows_name_a_cell != columns_name_a_cell:
        return rows_name_a_cell

    # Cells are numbered within a few series, whereas genes each have a name of their own.
    if _variety(rows) < _VARIETY_OF_CELLS and _are_genes(columns):
        return True
    if _variety(columns) < _VARIETY_OF_CELLS and _are_genes(rows):
        return False
    return None


def _share(test: Callable[[str], object], names: Sequence[str]) -> float:
    """The share of the names that pass the test."""
    return sum(bool(test(name)) for name in names) / len(names)


def _variety(names: Sequence[str]) -> float:
    """The share of the names that are distinct without their digits."""
    return len({re.sub(r"\d+", "", name) for name in names}) / len(names)


def _are_genes(names: Sequence[str]) -> bool:
    return _variety(names) > _VARIETY_OF_GENES and all(map(_GENE_SYMBOL.fullmatch, names))
