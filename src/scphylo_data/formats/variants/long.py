"""Tables with one row per cell and variant.

A variant has a name or a place, and a row has read counts, a call, or both. Pairs without reads may be left out::

    cell_id  chrom  coord    ref  alt  ref_counts  alt_counts
    c1       17     7577548  C    T    18          12
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo_core.numerics.arrays import Ints
from scphylo_data.formats.fields import cell_name, count
from scphylo_data.formats.grid import Grid, check_size, named_cells
from scphylo_data.formats.layout import Layout
from scphylo_data.formats.variants.fields import LOCUS_COLUMNS, call
from scphylo_data.formats.variants.tables import NAME_PARSERS, named_variants
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.columns import Batch, batches
from scphylo_data.text.table import Table

# By role, the parser of each column of values.
_VALUE_PARSERS = {"alt_reads": count, "total_reads": count, "ref_reads": count, "call": call}


def read_long(layout: Layout) -> Grid:
    """Cells by variants, both in the order of their first rows. Counts stay sparse."""
    table = layout.table
    roles = layout.roles
    naming_roles = [*LOCUS_COLUMNS, "site"] if "chr" in roles and "pos" in roles else ["site"]
    name_columns = {role: roles[role] for role in naming_roles if role in roles}
    value_columns = {role: roles[role] for role in _VALUE_PARSERS if role in roles}
    needed = {roles["cell"], *name_columns.values(), *value_columns.values()}

    cell_numbers: dict[str, int] = {}
    site_numbers: dict[tuple[Any, ...], int] = {}

    def number_of_cell(field: str) -> int:
        return cell_numbers.setdefault(cell_name(field), len(cell_numbers))

    parts = []
    for batch in batches(table, sorted(needed)):
        cell = batch.parse(roles["cell"], number_of_cell, np.int32)
        site = _number_sites(batch, name_columns, site_numbers)
        parts.append(pd.DataFrame({"cell": cell, "site": site} | _values(batch, value_columns)))
    rows = _without_repeats(table, pd.concat(parts, ignore_index=True))

    layers = _layers(table, rows, shape=(len(cell_numbers), len(site_numbers)))
    var = named_variants(pd.DataFrame(list(site_numbers), columns=list(name_columns)))
    return Grid(named_cells(list(cell_numbers)), var, layers)


def _number_sites(batch: Batch, name_columns: dict[str, int], site_numbers: dict[tuple[Any, ...], int]) -> Ints:
    """The number of each row's site. New sites are added to `site_numbers`, under the fields that name them."""
    combinations = batch.combinations(list(name_columns.values()))
    parts = [
        batch.parse(column, NAME_PARSERS[role], object, combinations.first_row) for role, column in name_columns.items()
    ]
    numbers = [site_numbers.setdefault(site, len(site_numbers)) for site in zip(*parts, strict=True)]
    return np.array(numbers, np.int32)[combinations.of_row]


def _values(batch: Batch, value_columns: dict[str, int]) -> dict[str, Ints]:
    """Each row's values by role. With `alt_reads` there are `total_reads`, which replace any `ref_reads`."""
    values = {role: batch.parse(column, _VALUE_PARSERS[role], np.int32) for role, column in value_columns.items()}
    if "alt_reads" not in values:
        return values
    ref_reads = values.pop("ref_reads", 0)
    if "total_reads" not in values:
        values["total_reads"] = values["alt_reads"] + ref_reads
    exceeds_total = values["alt_reads"] > values["total_reads"]
    if exceeds_total.any():
        raise batch.error("`alt` is above `total`. The total must count all reads.", int(exceeds_total.argmax()))
    return values


def _without_repeats(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each cell and site. Rows that repeat must agree."""
    if not rows.duplicated(["cell", "site"]).any():
        return rows
    rows = rows.drop_duplicates()
    conflicting = rows.index[rows.duplicated(["cell", "site"])]
    if len(conflicting):
        later = conflicting[0]
        is_same_entry = (rows["cell"] == rows.at[later, "cell"]) & (rows["site"] == rows.at[later, "site"])
        earlier = rows.index[is_same_entry][0]
        problem = f"this is a conflicting duplicate of line {table.line_of(earlier)}. Keep one, or add them up."
        raise table.source.error(problem, table.line_of(later))
    return rows


def _layers(table: Table, rows: pd.DataFrame, shape: tuple[int, int]) -> dict[str, Any]:
    """Matrices of cells by variants: sparse `alt` and `total`, and dense calls as `X`, as far as the rows have them."""
    entries = (rows["cell"].to_numpy(), rows["site"].to_numpy())
    layers: dict[str, Any] = {}
    if "alt_reads" in rows:
        for layer, role in {"alt": "alt_reads", "total": "total_reads"}.items():
            layers[layer] = sparse.csr_matrix((rows[role].to_numpy(), entries), shape)
            layers[layer].eliminate_zeros()
    if "call" in rows:
        check_size(table.source, *shape)
        layers["X"] = np.full(shape, MISSING, np.int8)
        layers["X"][entries] = rows["call"]
    return layers
