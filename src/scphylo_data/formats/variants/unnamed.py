"""Matrices without names: SCITE's calls, and Matrix Market files of counts.

SCITE's file has a row of calls for each site and a column for each cell, and a file `<stem>.geneNames` may name the
sites. Other programs write the same the other way round, so the user or the lengths of the names must tell::

    0 1 1 3
    0 0 1 0
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.grid import Grid, named_cells
from scphylo_data.formats.variants.fields import call, variant_table
from scphylo_data.formats.variants.market import read_market
from scphylo_data.text.source import Source
from scphylo_data.text.table import Row, Table, is_blank, raw_rows
from scphylo_data.text.tokens import BadFieldError, FieldCache, text


def read_unnamed_calls(table: Table) -> Array:
    """A matrix of calls as it lies, as int8."""
    source = table.source
    width = len(table.header)
    first_column = 0
    if _has_row_numbers(table):
        source.note("The first column numbers the rows, and was dropped.")
        first_column = 1

    cache = FieldCache(call)
    rows = []
    for line, fields in _filled_rows(table):
        if len(fields) < width or not is_blank(fields[width:]):
            raise source.error(f"the row has {len(fields)} fields, not {width}. It is ragged or truncated.", line)
        try:
            rows.append(np.array([cache[field] for field in fields[first_column:width]], np.int8))
        except BadFieldError as error:
            raise source.error(str(error), line) from None
    return np.array(rows)


def _filled_rows(table: Table) -> Iterator[Row]:
    """The rows that are not blank. `Table.rows` would also drop those that equal the first, as repeated headers."""
    for line, fields in raw_rows(table.source, table.sep, table.sheet, table.header_line):
        fields = fields[table.margin :]
        if not is_blank(fields):
            yield line, fields


def _has_row_numbers(table: Table) -> bool:
    """Whether the first column counts up from 0 or 1, as in SiFit's files. In two rows, that may be chance."""
    first_column = [text(fields[0]) for _, fields in _filled_rows(table)]
    numbers = [str(i) for i in range(len(first_column) + 1)]
    return len(first_column) > 2 and first_column in (numbers[:-1], numbers[1:])


def read_unnamed_counts(source: Source, total_path: PathLike | None) -> dict[str, Any]:
    """The layers `alt` and `total` from two Matrix Market files, both lying as the first does."""
    if total_path is None:
        raise source.error("a Matrix Market file holds variant reads alone. Give the file of all reads as `total=`.")
    alt = read_market(source)
    total = read_market(Source(total_path))
    if alt.shape == total.shape:
        return {"alt": alt, "total": total}
    if alt.shape == total.shape[::-1]:
        return {"alt": alt, "total": total.T}
    raise source.error(
        f"the matrix has the shape {alt.shape}, but `total` has {total.shape}. Use the files of one run."
    )


def with_names(
    source: Source,
    layers: dict[str, Any],
    cells: str | None,
    site_names: list[str] | None,
    cell_names: list[str] | None,
) -> Grid:
    """The `layers` turned into cells by variants, under the given names or else as `cell0` and `site0` onwards.

    `cells` says whether the cells are the "rows" or the "columns", if that is known.
    """
    shape = next(iter(layers.values())).shape
    orientations = _orientations_that_fit(shape, cells, site_names, cell_names)
    if not orientations:
        given = {"sites": site_names, "cells": cell_names}
        listed = " and ".join(f"{len(names)} {what}" for what, names in given.items() if names)
        raise source.error(f"the matrix is {shape[0]} by {shape[1]}, which does not fit the names of {listed}.")
    # Calls with names for their sites are SCITE's own files, which have the cells as columns.
    is_from_scite = site_names is not None and "X" in layers
    if len(orientations) > 1 and not is_from_scite:
        raise source.error(
            "the matrix has no names to tell which way it lies. Give `cells='rows'` or `cells='columns'`."
        )
    orientation = orientations[0]
    source.note(f"The cells are the {orientation}.")

    by_cell = {}
    for name, layer in layers.items():
        turned = layer if orientation == "rows" else layer.T
        by_cell[name] = turned.tocsr() if sparse.issparse(turned) else turned
    n_cells, n_sites = next(iter(by_cell.values())).shape
    obs = named_cells(cell_names or [f"cell{i}" for i in range(n_cells)])
    var = variant_table(site_names or [f"site{i}" for i in range(n_sites)])
    return Grid(obs, var, by_cell)


def _orientations_that_fit(
    shape: tuple[int, int], cells: str | None, site_names: list[str] | None, cell_names: list[str] | None
) -> list[str]:
    """Which of "columns" and "rows", in that order, the cells can be, given `cells` and the numbers of names."""
    orientations = []
    for orientation, (n_cells, n_sites) in {"columns": shape[::-1], "rows": shape}.items():
        fits_cells = not cell_names or len(cell_names) == n_cells
        fits_sites = not site_names or len(site_names) == n_sites
        if cells in (None, orientation) and fits_cells and fits_sites:
            orientations.append(orientation)
    return orientations
