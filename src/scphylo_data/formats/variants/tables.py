"""Matrices of variants with names: plain ones, and SCARLET's.

A plain matrix holds calls or counts, with the cells as its rows or as its columns. SCARLET's has two columns for each
site, of variant and of total reads::

    plain                   SCARLET
    cell_id  TP53  NRAS     cell_id  TP53_v  TP53_t
    c1       1     0        c1       12      30
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.annotations import runs_at_the_ends, typed_columns
from scphylo_data.formats.fields import cell_name, chromosome, count
from scphylo_data.formats.grid import Grid, check_size, named_cells
from scphylo_data.formats.layout import Layout
from scphylo_data.formats.variants.fields import named_by_place, variant_table
from scphylo_data.formats.variants.orientation import cells_are_rows
from scphylo_data.formats.variants.recognition import LABEL
from scphylo_data.text.tokens import BadFieldError, FieldCache, position, text

# By role, the parser of each column that can name a row.
NAME_PARSERS: dict[str, Callable[[str], Any]] = {
    "name": cell_name,
    "site": text,
    "chr": chromosome,
    "pos": partial(position, groups_by_dots=True),
    "ref": text,
    "alt": text,
}


class _MatrixRows(NamedTuple):
    """The distinct rows of a matrix.

    Attributes
    ----------
    identity
        Indexed by the rows' names. If the rows are variants that the file places, this is their `var`.
    annotations
        The other columns that describe the rows, with the same index.
    values
        Rows by columns, with a third axis if an entry has several parts.
    """

    identity: pd.DataFrame
    annotations: pd.DataFrame
    values: Array


def read_matrix(layout: Layout, parse: Callable[[str], Any], cells: str | None) -> Grid:
    """A matrix with names on both sides, as the layer `X` of cells by variants.

    `cells` says whether the cells are the "rows" or the "columns"; without it, the names must tell.
    """
    rows = _read_rows(layout, parse)
    column_names = layout.table.names_of(layout.value_columns)
    if "name" not in layout.roles:
        # Rows with a chromosome and a position are variants.
        # A join would multiply the rows of a place that is listed twice.
        var = rows.identity.assign(**{name: column.array for name, column in rows.annotations.items()})
        return Grid(named_cells(column_names), var, {"X": rows.values.swapaxes(0, 1)})

    row_names = list(rows.identity.index)
    if (cells or _orientation_by_names(layout, row_names, column_names)) == "rows":
        return Grid(rows.annotations, variant_table(column_names), {"X": rows.values})

    is_label = runs_at_the_ends(np.array([bool(LABEL.fullmatch(name)) for name in row_names]))
    obs = pd.DataFrame(rows.values[is_label].T, index=pd.Index(column_names), columns=rows.identity.index[is_label])
    if is_label.any():
        layout.table.source.note(f"The rows {examples(obs.columns, 10)} hold labels. They went to `obs`.")
    var = variant_table(row_names)
    var = var.assign(**{name: rows.annotations[name].array for name in rows.annotations if name not in var})
    return Grid(obs, var[~is_label], {"X": rows.values[~is_label].T})


def _orientation_by_names(layout: Layout, row_names: list[str], column_names: list[str]) -> str:
    """Whether the cells are the "rows" or the "columns"."""
    corner = layout.table.header[layout.roles["name"]]
    are_rows = cells_are_rows(corner, row_names, column_names)
    if are_rows is None:
        raise layout.table.source.error(
            f"the names do not tell whether the cells are the rows ({examples(row_names)}) or the columns "
            f"({examples(column_names)}). Give `cells='rows'` or `cells='columns'`."
        )
    return "rows" if are_rows else "columns"


def read_scarlet(layout: Layout) -> Grid:
    """The layers `alt` and `total`, from rows of cells with the columns `<site>_v` and `<site>_t`."""
    table = layout.table
    # By site, the place among the values of its column with each suffix.
    columns_of: dict[str, dict[str, int]] = {}
    for index, name in enumerate(table.names_of(layout.value_columns)):
        site, _, suffix = name.rpartition("_")
        columns_of.setdefault(site, {})[suffix.lower()] = index
    sites = list(columns_of)
    unpaired = [site for site in sites if len(columns_of[site]) < 2]
    if unpaired:
        raise table.source.error(f"{examples(unpaired)} must have both a `_v` and a `_t` column.", table.header_line)

    rows = _read_rows(layout, count)
    layers = {}
    for layer, suffix in {"alt": "v", "total": "t"}.items():
        columns = [columns_of[site][suffix] for site in sites]
        layers[layer] = rows.values[:, columns].astype(np.int32)
    return Grid(rows.annotations, variant_table(sites), layers)


def _read_rows(layout: Layout, parse: Callable[[str], Any]) -> _MatrixRows:
    """Parse every row. One that repeats exactly counts once."""
    table = layout.table
    source = table.source
    cache = FieldCache(parse)
    annotation_columns = layout.annotation_columns()

    identities = []
    annotations = []
    values = []
    seen_hashes = set()
    for line, fields in table.rows():
        row_hash = hash(tuple(fields))
        if row_hash in seen_hashes:
            continue
        seen_hashes.add(row_hash)
        check_size(source, len(seen_hashes), len(layout.value_columns), line)
        try:
            identities.append([NAME_PARSERS[role](fields[column]) for role, column in layout.roles.items()])
            values.append(np.array([cache[fields[column]] for column in layout.value_columns]))
        except BadFieldError as error:
            raise source.error(str(error), line) from None
        annotations.append([fields[column] for column in annotation_columns])

    annotation_names = table.names_of(annotation_columns)
    if annotation_names:
        source.note(f"The columns {examples(annotation_names, 10)} describe the rows.")
    identity = pd.DataFrame(identities, columns=list(layout.roles))
    identity = identity.set_index("name") if "name" in layout.roles else named_variants(identity)
    identity = identity.rename_axis(None)
    typed = typed_columns(annotation_names, annotations).set_axis(identity.index)
    return _MatrixRows(identity, typed, np.array(values))


def named_variants(by_role: pd.DataFrame) -> pd.DataFrame:
    """The `var` of variants that have a `chr` and a `pos`, or else the name of a `site`; others are numbered."""
    if "pos" in by_role:
        return named_by_place(by_role.rename(columns={"site": "name"}))
    if "site" in by_role:
        return variant_table(list(by_role["site"]))
    return by_role.assign(pos=np.nan)
