"""Telling from a header and a few rows how a table of variants is laid out.

The layouts are `scite` (see `unnamed`), `long` (see `long`), `matrix` and `scarlet` (see `tables`), and `compass`.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from scphylo_core.numerics.arrays import Bools
from scphylo_data.formats.annotations import CELL_COLUMNS, is_named_unlike, runs_at_the_ends
from scphylo_data.formats.layout import Layout
from scphylo_data.formats.variants.fields import LOCUS_COLUMNS, locus
from scphylo_data.genome import CHROMOSOME_COLUMNS, END_COLUMNS, column_key
from scphylo_data.text.table import Table
from scphylo_data.text.tokens import is_missing, text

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
# By role, the names that a column may have. `ref` and `alt` may hold bases or read counts, so its fields must tell.
_NAMING_ROLES = {
    "chr": CHROMOSOME_COLUMNS,
    "pos": ("pos", "coord", "position", "start"),
    "cell": CELL_COLUMNS,
    "site": SITE_COLUMNS,
}
_ALLELE_ROLES = {"ref": ("ref", "ref_allele", "reference"), "alt": ("alt", "alt_allele")}
_VALUE_ROLES = {
    "alt_reads": ("alt_counts", "alt_count", "alt_reads", "variant_reads", "var_counts", "AD", "alt"),
    "ref_reads": ("ref_counts", "ref_count", "ref_reads", "ref"),
    "total_reads": ("total_counts", "total_count", "total_reads", "total", "depth", "DP"),
    "call": ("genotype", "call", "GT", "NGT"),
}
# A number, COMPASS's ref:alt:call, or the m of an ambiguous call.
_VALUE = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?|\d+:\d+(:\d)?|m", re.IGNORECASE)
_COMPASS_ENTRY = re.compile(r"\d+:\d+(:\d)?")
# The columns that stand before the cells in COMPASS's table.
_COMPASS_COLUMNS = ("chr", "pos", "ref", "alt", "region", "name", "freq")
_CALL = re.compile(r"(-1|[0-3])([.,]0*)?|m", re.IGNORECASE)
# The name of a row or column that labels the cells, such as cluster, scite_clone or batch_id.
LABEL = re.compile(
    r"([a-z]+[\W_])?"
    r"(cluster|(sub)?clone|batch|label|group|patient|plate|library|time[\W_]?point|cell[\W_]?type|doublet"
    r"|leiden|louvain)s?"
    r"([\W_]?(id|label|number|no|name))?",
    re.IGNORECASE,
)
# A trait is the rule among the columns, so that others stand out, if so many and such a share of them have it.
_FEWEST_FOR_A_RULE = 3
_SHARE_FOR_A_RULE = 0.7


def recognise(table: Table, format: str | None) -> Layout | None:
    """The layout of `table`, or None if its header is no header."""
    header = table.header
    if len(header) < 2:
        return None
    rows = [row for row in table.sample if len(row) >= len(header) and not table.is_filler(row)]

    if format in (None, "scite") and _has_no_names(header, rows):
        # What was offered as the header is the first row of calls.
        return Layout("scite", replace(table, header_line=table.header_line - 1), {})
    if format == "scite":
        return None
    if not rows:
        return _compass_header(table) if format in (None, "compass") else None

    # A stray bad value must be reported on its line, rather than turn its column into an annotation.
    is_numeric = [_are_mostly_values([row[column] for row in rows]) for column in range(len(header))]
    roles = _find_roles(table, is_numeric)
    if _is_long(roles):
        return Layout("long", table, roles) if format in (None, "long") else None
    if format == "long" or table.n_names < len(header) / 2:
        return None
    if "chr" in roles and "pos" not in roles and (layout := _compass_without_positions(table, rows[0], roles)):
        return layout
    return _matrix_layout(table, rows, _roles_of_row_names(roles, is_numeric), is_numeric)


def _compass_header(table: Table) -> Layout | None:
    """The layout of a COMPASS table that lists no variant: its own columns, then the cells, and no row below."""
    keys = [column_key(name) for name in table.header]
    n_described = len(list(takewhile(lambda key: key in _COMPASS_COLUMNS, keys)))
    cell_columns = [column for column in range(n_described, len(keys)) if table.header[column]]
    has_rows = not all(map(table.is_filler, table.sample))
    if has_rows or keys[0] != "chr" or len(cell_columns) < 2:
        return None

    # The header of a long table, or of one of bins, may begin alike.
    foreign_names = [*CELL_COLUMNS, *END_COLUMNS, *(name for names in _VALUE_ROLES.values() for name in names)]
    if set(keys[n_described:]) & set(map(column_key, foreign_names)):
        return None
    return Layout("compass", table, {}, cell_columns)


def _compass_without_positions(table: Table, first_row: list[str], roles: dict[str, int]) -> Layout | None:
    """The layout of a COMPASS table that gives its variants' chromosomes only; None if no entry is of that form."""
    name_column = table.find(["name"])
    named_columns = [column for column, name in enumerate(table.header) if name and column != name_column]
    cell_columns = [column for column in named_columns if _COMPASS_ENTRY.fullmatch(text(first_row[column]))]
    if not cell_columns:
        return None
    return Layout("compass", table, {role: roles[role] for role in LOCUS_COLUMNS if role in roles}, cell_columns)


def _is_value(field: str) -> bool:
    """Whether a field could be a call or a count."""
    return is_missing(field) or _VALUE.fullmatch(text(field)) is not None


def _are_mostly_values(fields: list[str]) -> bool:
    return sum(map(_is_value, fields)) > len(fields) / 2


def _has_no_names(header: list[str], rows: list[list[str]]) -> bool:
    """Whether the supposed header and the first column hold nothing but values."""
    header_is_values = all(name and _is_value(name) for name in header)
    return header_is_values and all(row[0].strip() and _is_value(row[0]) for row in rows)


def _find_roles(table: Table, is_numeric: list[bool]) -> dict[str, int]:
    """The column of each role that the header names. `is_numeric` says for each column whether it holds values."""

    def find(spellings: Sequence[str], *, numeric: bool) -> int | None:
        for spelling in spellings:
            column = table.find([spelling])
            if column is not None and is_numeric[column] == numeric:
                return column
        return None

    columns = {role: table.find(spellings) for role, spellings in _NAMING_ROLES.items()}
    columns |= {role: find(spellings, numeric=False) for role, spellings in _ALLELE_ROLES.items()}
    columns |= {role: find(spellings, numeric=True) for role, spellings in _VALUE_ROLES.items()}
    return {role: column for role, column in columns.items() if column is not None}


def _has_place(roles: dict[str, int]) -> bool:
    return "chr" in roles and "pos" in roles


def _is_long(roles: dict[str, int]) -> bool:
    """Whether each row names a cell and a variant, and has a call or two kinds of read count."""
    names_variant = _has_place(roles) or "site" in roles
    has_counts = "alt_reads" in roles and ("ref_reads" in roles or "total_reads" in roles)
    return "cell" in roles and names_variant and ("call" in roles or has_counts)


def _roles_of_row_names(roles: dict[str, int], is_numeric: list[bool]) -> dict[str, int]:
    """The columns that name the rows of a matrix: a variant's place, or one `name` of a cell or a variant."""
    if _has_place(roles):
        return {role: roles[role] for role in (*LOCUS_COLUMNS, "site") if role in roles}
    # A column of cells that stands after values is only an annotation.
    if "cell" in roles and not any(is_numeric[: roles["cell"]]):
        return {"name": roles["cell"]}
    return {"name": 0}


def _matrix_layout(table: Table, rows: list[list[str]], roles: dict[str, int], is_numeric: list[bool]) -> Layout | None:
    """The layout of a matrix whose rows are named by the columns in `roles`: COMPASS's, SCARLET's or a plain one."""
    header = table.header
    first_row = rows[0]
    named_numeric = [column for column, name in enumerate(header) if name and is_numeric[column]]
    value_columns = [column for column in named_numeric if column not in roles.values()]

    compass_columns = [column for column in value_columns if ":" in first_row[column]]
    if compass_columns:
        return Layout("compass", table, roles, compass_columns) if _has_place(roles) else None

    value_columns = _without_labels(table, rows, value_columns)
    scarlet_columns = [column for column in value_columns if header[column].lower().endswith(("_v", "_t"))]
    if len(scarlet_columns) >= max(2, len(value_columns) / 2):
        return Layout("scarlet", table, roles, scarlet_columns)

    # The row below a title is the header, whose fields are no values.
    first_row_is_data = _are_mostly_values([first_row[column] for column in value_columns])
    first_row_has_name = bool(first_row[roles.get("name", 0)].strip())
    return Layout("matrix", table, roles, value_columns) if first_row_is_data and first_row_has_name else None


def _without_labels(table: Table, rows: list[list[str]], columns: list[int]) -> list[int]:
    """The `columns` without those at either end that label the cells.

    A column does if its name says so, or if it is an exception in being no locus or in holding no calls.
    """
    names = table.names_of(columns)
    is_named_as_label = np.array([bool(LABEL.fullmatch(name)) for name in names], bool)
    is_locus = np.array([bool(locus(name)) for name in names], bool)
    # A gene's symbol may well stand among loci.
    is_symbol = np.array([name[:2].isupper() for name in names], bool)
    holds_calls = np.array([_holds_calls(rows, column) for column in columns], bool)

    is_label = is_named_as_label | (_is_exception(names, is_locus) & ~is_symbol) | _is_exception(names, holds_calls)
    return np.array(columns, int)[~runs_at_the_ends(is_label)].tolist()


def _holds_calls(rows: list[list[str]], column: int) -> bool:
    return all(_CALL.fullmatch(text(row[column])) or is_missing(row[column]) for row in rows)


def _is_exception(names: list[str], has_trait: Bools) -> Bools:
    """For each column, whether it lacks a trait that is the rule, and is also named unlike those that have it."""
    if has_trait.sum() < max(_FEWEST_FOR_A_RULE, _SHARE_FOR_A_RULE * len(names)):
        return np.zeros(len(names), bool)
    return ~has_trait & is_named_unlike(names, has_trait)
