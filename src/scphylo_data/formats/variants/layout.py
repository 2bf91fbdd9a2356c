"""Telling from a header and a few rows how a table of variants is laid out."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from scphylo_data.formats.annotations import CELL_COLUMNS, at_the_ends, is_unlike
from scphylo_data.formats.copy_number.layout import Layout
from scphylo_data.formats.variants.fields import locus
from scphylo_data.genome import CHROMOSOME_COLUMNS
from scphylo_data.text.table import Table
from scphylo_data.text.tokens import column_key, is_missing, text

SITE_COLUMNS = (
    "snv",
    "snv_id",
    "site",
    "sites",
    "variant",
    "variant_id",
    "mutation",
    "mutations",
    "mutation_id",
    "locus",
    "gene",
    "genes",
)
PLACE = {
    "chr": CHROMOSOME_COLUMNS,
    "pos": ("pos", "coord", "position", "start"),
    "ref": ("ref", "ref_allele", "reference"),
    "alt": ("alt", "alt_allele"),
}
_VALUES = {
    "alt_reads": ("alt_counts", "alt_count", "alt_reads", "variant_reads", "var_counts", "AD", "alt"),
    "ref_reads": ("ref_counts", "ref_count", "ref_reads", "ref"),
    "total_reads": ("total_counts", "total_count", "total_reads", "total", "depth", "DP"),
    "call": ("genotype", "call", "GT", "NGT"),
}
_VALUE = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?|\d+:\d+(:\d)?|m", re.IGNORECASE)
_CALL = re.compile(r"(-1|[0-3])([.,]0*)?|m", re.IGNORECASE)
LABEL = re.compile(
    r"(?i)([a-z]+[\W_])?(cluster|(sub)?clone|batch|label|group|patient|plate|library|time[\W_]?point|cell[\W_]?type|doublet"
    r"|leiden|louvain)s?([\W_]?(id|label|number|no|name))?"
)
_CELL_LIKE = re.compile(r"cell|normal$|healthy$|[ACGT]{10}", re.IGNORECASE)
_SITE_LIKE = re.compile(r"(site|snv|snp|mut|mutation|var|variant|locus|gene|rs)[_ -]?\d", re.IGNORECASE)


def is_value(field: str) -> bool:
    """Whether a field could be a call or a count."""
    return is_missing(field) or _VALUE.fullmatch(text(field)) is not None


def recognise(table: Table, format: str | None) -> Layout | None:
    """The layout of `table`, or None if its header is no header."""
    header = table.header
    rows = [row for row in table.sample if len(row) >= len(table.header) and not table.is_filler(row)]
    if len(header) < 2:
        return None
    is_bare = all(name and is_value(name) for name in header) and all(
        row[0].strip() and is_value(row[0]) for row in rows
    )
    if format == "scite" or (format is None and is_bare):
        return Layout("scite", replace(table, header_line=table.header_line - 1), {}) if is_bare else None
    if not rows:
        return None
    # A stray bad value must be reported on its line, rather than turn its column into a remark.
    is_numeric = [sum(is_value(row[column]) for row in rows) > len(rows) / 2 for column in range(len(header))]

    def find(spellings: Sequence[str], numeric: bool | None = None) -> int | None:
        columns = (table.find([name]) for name in spellings)
        return next((c for c in columns if c is not None and numeric in (None, is_numeric[c])), None)

    found = {role: find(names, False if role in ("ref", "alt") else None) for role, names in PLACE.items()}
    found |= {"cell": find(CELL_COLUMNS), "site": find(SITE_COLUMNS)}
    reads = {role: find(names, True) for role, names in _VALUES.items()}
    roles = {role: column for role, column in (found | reads).items() if column is not None}
    has_place = {"chr", "pos"} <= set(roles)
    has_values = "call" in roles or ("alt_reads" in roles and ("ref_reads" in roles or "total_reads" in roles))
    if "cell" in roles and (has_place or "site" in roles) and has_values:
        return Layout("long", table, roles) if format in (None, "long") else None
    if format == "long" or sum(map(bool, header)) < len(header) / 2:
        return None
    if has_place:
        roles = {role: roles[role] for role in (*PLACE, "site") if role in roles}
    else:
        roles = {"name": roles["cell"] if "cell" in roles and not any(is_numeric[: roles["cell"]]) else 0}
    values = [c for c, name in enumerate(header) if name and is_numeric[c] and c not in roles.values()]
    if any(":" in rows[0][column] for column in values):
        return Layout("compass", table, roles, [c for c in values if ":" in rows[0][c]]) if has_place else None
    values = _without_labels(header, rows, values)
    pairs = [column for column in values if header[column].lower().endswith(("_v", "_t"))]
    if len(pairs) >= max(2, len(values) / 2):
        return Layout("scarlet", table, roles, pairs)
    # The row below a title is the header, whose fields are no values.
    is_full = values and sum(is_value(rows[0][column]) for column in values) > len(values) / 2
    return Layout("matrix", table, roles, values) if is_full and rows[0][roles.get("name", 0)].strip() else None


def _without_labels(header: list[str], rows: list[list[str]], columns: list[int]) -> list[int]:
    """A column at either end holds labels if its name says so, or if it alone is no locus or holds no calls."""
    names = [header[column] for column in columns]
    is_label = np.array([bool(LABEL.fullmatch(name)) for name in names], bool)
    has_calls = np.array(
        [all(_CALL.fullmatch(text(row[c])) or is_missing(row[c]) for row in rows) for c in columns], bool
    )
    for is_usual in (np.array([bool(locus(name)) for name in names], bool), has_calls):
        if is_usual.sum() >= max(3, 0.7 * len(names)):
            # A gene's symbol may well stand among loci.
            is_symbol = np.array([is_usual is not has_calls and name[:2].isupper() for name in names])
            is_label |= ~is_usual & is_unlike(names, is_usual) & ~is_symbol
    return np.array(columns, int)[~at_the_ends(is_label)].tolist()


def cells_are_rows(corner: str, rows: Sequence[str], columns: Sequence[str]) -> bool | None:
    """Which way a named matrix lies, by the first sign that tells; None if none does."""
    # A corner such as `cellIDxmutID` or `cell/site` names the rows first.
    key = column_key(re.split(r"[\\/]|(?<=ID)x", corner)[0])
    if key in {column_key(name) for name in CELL_COLUMNS} - {"id", "node"}:
        return True
    if key in map(column_key, SITE_COLUMNS):
        return False

    def share(test: Callable[[str], object], names: Sequence[str]) -> float:
        return sum(bool(test(name)) for name in names) / len(names)

    for test, marks_cells in ((locus, False), (_SITE_LIKE.match, False), (_CELL_LIKE.match, True)):
        in_rows = share(test, rows)
        in_columns = share(test, columns)
        if max(in_rows, in_columns) > (0 if marks_cells else 0.5) and min(in_rows, in_columns) == 0:
            return (in_rows > in_columns) == marks_cells
    # Cells are numbered within a few series, whereas genes each have a name of their own.
    variety = [len({re.sub(r"\d+", "", name) for name in names}) / len(names) for names in (rows, columns)]
    is_genes = [all(re.fullmatch(r"[A-Z][A-Za-z0-9_.-]{1,24}", name) for name in names) for names in (rows, columns)]
    if min(variety) < 0.2 and max(variety) > 0.7 and is_genes[variety.index(max(variety))]:
        return variety[0] < variety[1]
    return None
