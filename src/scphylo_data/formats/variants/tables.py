"""Tables of variants: matrices with or without names, SCARLET's, COMPASS's, and long ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.annotations import at_the_ends, typed_columns
from scphylo_data.formats.copy_number.layout import Layout
from scphylo_data.formats.copy_number.matrix import cell_name
from scphylo_data.formats.grid import Grid, check_size, chromosome
from scphylo_data.formats.variants.fields import call, count, named_by_place, variant_table
from scphylo_data.formats.variants.layout import LABEL, PLACE, cells_are_rows
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.columns import batches
from scphylo_data.text.table import raw_rows
from scphylo_data.text.tokens import BadFieldError, Remembered, position, text


def read_matrix(layout: Layout, parse: Callable[[str], Any], cells: str | None) -> Grid:
    """A matrix with names on both sides, as the layer X."""
    table = layout.table
    header = layout.table.header
    labels, notes, values = _read_rows(layout, parse)
    across = [header[column] for column in layout.values]
    if "name" not in layout.roles:
        return Grid(
            pd.DataFrame(index=pd.Index(across)),
            labels.join(notes.set_axis(labels.index)),
            {"X": values.swapaxes(0, 1)},
        )
    down = list(labels.index)
    in_rows = cells_are_rows(header[layout.roles["name"]], down, across) if cells is None else cells == "rows"
    if in_rows is None:
        raise table.source.error(
            f"the names do not tell whether the cells are the rows ({examples(down)}) or the columns "
            f"({examples(across)}). Give `cells='rows'` or `cells='columns'`."
        )
    if in_rows:
        return Grid(notes.set_axis(labels.index), variant_table(across), {"X": values})
    is_label = at_the_ends(np.array([bool(LABEL.fullmatch(name)) for name in down]))
    obs = pd.DataFrame(values[is_label].T, pd.Index(across), labels.index[is_label])
    if is_label.any():
        table.source.note(f"The rows {examples(obs.columns, 10)} hold labels, and went to `obs`.")
    return Grid(obs, _described(variant_table(down), notes)[~is_label], {"X": values[~is_label].T})


def read_scarlet(layout: Layout) -> Grid:
    """Rows of cells, with the columns `<site>_v` and `<site>_t`."""
    table = layout.table
    column_of = {(table.header[c][:-2], table.header[c][-1].lower()): i for i, c in enumerate(layout.values)}
    sites = list(dict.fromkeys(site for site, _ in column_of))
    if lone := [site for site in sites if {(site, "v"), (site, "t")} - set(column_of)]:
        raise table.source.error(f"{examples(lone)} must have both a `_v` and a `_t` column.", table.header_line)
    labels, notes, values = _read_rows(layout, count)
    layers = {
        name: values[:, [column_of[site, name[0].replace("a", "v")] for site in sites]].astype(np.int32)
        for name in ("alt", "total")
    }
    return Grid(notes.set_axis(labels.index), variant_table(sites), layers)


def read_compass(layout: Layout) -> Grid:
    """Rows of variants, with `ref:alt` or `ref:alt:call` for each cell."""

    def parse(field: str) -> tuple[float, float, float]:
        parts = field.split(":")
        if len(parts) not in (2, 3):
            raise BadFieldError(f"{field!r} is not of the form ref:alt:call.")
        return count(parts[0]), count(parts[1]), call(parts[2]) if len(parts) == 3 else np.nan

    grid = read_matrix(layout, parse, None)
    ref, alt, calls = np.moveaxis(grid.layers["X"], 2, 0)
    grid.layers = {"alt": alt.astype(np.int32, order="C"), "total": (ref + alt).astype(np.int32, order="C")}
    if not np.isnan(calls).all():
        grid.layers["X"] = np.nan_to_num(calls, nan=MISSING)
    return grid


def read_bare(layout: Layout) -> Array:
    """A matrix of calls without any names, as it lies."""
    table = layout.table
    parse = Remembered(call)
    rows = []
    first = [
        text(fields[table.margin])
        for _, fields in raw_rows(table.source, table.sep, table.sheet, table.header_line)
        if any(map(str.strip, fields[table.margin :]))
    ]
    is_numbered = len(first) > 2 and any(first == [str(start + i) for i in range(len(first))] for start in (0, 1))
    if is_numbered:
        table.source.note("The first column numbers the rows, and was dropped.")
    for line, fields in raw_rows(table.source, table.sep, table.sheet, table.header_line):
        fields = fields[table.margin :]
        if not any(map(str.strip, fields)):
            continue
        if len(fields) < len(table.header) or any(map(str.strip, fields[len(table.header) :])):
            raise table.source.error(
                f"the row has {len(fields)} fields, not {len(table.header)}. It is ragged or truncated.", line
            )
        try:
            rows.append(np.array([parse[field] for field in fields[is_numbered : len(table.header)]], np.int8))
        except BadFieldError as error:
            raise table.source.error(str(error), line) from None
    return np.array(rows)


def _described(var: pd.DataFrame, notes: pd.DataFrame) -> pd.DataFrame:
    return var.assign(**{name: notes[name].array for name in notes if name not in var})


def _read_rows(layout: Layout, parse: Callable[[str], Any]) -> tuple[pd.DataFrame, pd.DataFrame, Array]:
    """What names each row, its other columns, and its values. A row that repeats exactly counts once."""
    table = layout.table
    roles = layout.roles
    remembered = Remembered(parse)
    others = [c for c, name in enumerate(table.header) if name and c not in {*layout.values, *roles.values()}]
    labels = []
    notes = []
    values = []
    seen = set()
    for line, fields in table.rows():
        if (key := hash(tuple(fields))) in seen:
            continue
        seen.add(key)
        check_size(table.source, len(seen), len(layout.values), line)
        try:
            labels.append([_LABELS.get(role, text)(fields[column]) for role, column in roles.items()])
            values.append(np.array([remembered[fields[column]] for column in layout.values]))
        except BadFieldError as error:
            raise table.source.error(str(error), line) from None
        notes.append([fields[column] for column in others])
    if others:
        table.source.note(f"The columns {examples([table.header[c] for c in others], 10)} describe the rows.")
    named = pd.DataFrame(labels, columns=list(roles))
    named = named.set_index("name") if "name" in roles else _placed(named)
    return named.rename_axis(None), typed_columns([table.header[c] for c in others], notes), np.array(values)


_LABELS: dict[str, Callable[[str], Any]] = {
    "name": cell_name,
    "chr": chromosome,
    "pos": lambda field: position(field, True),
}


def _placed(var: pd.DataFrame) -> pd.DataFrame:
    if "pos" not in var:
        return variant_table(list(var["site"]))
    return named_by_place(var.rename(columns={"site": "name"}))


def read_long(layout: Layout) -> Grid:
    """One row per cell and variant. Counts stay sparse."""
    table = layout.table
    roles = layout.roles
    naming = [role for role in (*PLACE, "site") if role in roles] if {"chr", "pos"} <= set(roles) else ["site"]
    measured = [role for role in ("alt_reads", "total_reads", "ref_reads", "call") if role in roles]
    cells: dict[str, int] = {}
    sites: dict[tuple[Any, ...], int] = {}
    parts = []
    for batch in batches(table, sorted({roles[role] for role in ("cell", *naming, *measured)})):
        cell = batch.parse(roles["cell"], lambda field: cells.setdefault(cell_name(field), len(cells)), np.int32)
        local, first = batch.distinct([roles[role] for role in naming])
        places = zip(
            *(batch.parse(roles[role], _LABELS.get(role, text), object, first) for role in naming), strict=True
        )
        site = np.array([sites.setdefault(place, len(sites)) for place in places], np.int32)[local]
        values = {role: batch.parse(roles[role], call if role == "call" else count, np.int32) for role in measured}
        if "alt_reads" in values:
            values.setdefault("total_reads", values["alt_reads"] + values.pop("ref_reads", 0))
            if (above := values["alt_reads"] > values["total_reads"]).any():
                raise batch.error("`alt` is above `total`. The total must count all reads.", int(above.argmax()))
        parts.append(pd.DataFrame({"cell": cell, "site": site} | values))
    rows = pd.concat(parts, ignore_index=True)
    if rows.duplicated(["cell", "site"]).any():
        rows = rows.drop_duplicates()
        for later, (cell_id, site_id) in (
            rows.loc[rows.duplicated(["cell", "site"]), ["cell", "site"]].head(1).iterrows()
        ):
            earlier = rows.index[(rows["cell"] == cell_id) & (rows["site"] == site_id)][0]
            problem = f"this is a conflicting duplicate of line {table.line_of(earlier)}. Keep one, or add them up."
            raise table.source.error(problem, table.line_of(later))
    shape = (len(cells), len(sites))
    entries = (rows["cell"].to_numpy(), rows["site"].to_numpy())
    layers: dict[str, Any] = {}
    for name in ("alt", "total") if "alt_reads" in rows else ():
        layers[name] = sparse.csr_matrix((rows[f"{name}_reads"].to_numpy(), entries), shape)
        layers[name].eliminate_zeros()
    if "call" in rows:
        check_size(table.source, *shape)
        layers["X"] = np.full(shape, MISSING, np.int8)
        layers["X"][entries] = rows["call"]
    return Grid(pd.DataFrame(index=pd.Index(list(cells))), _placed(pd.DataFrame(list(sites), columns=naming)), layers)
