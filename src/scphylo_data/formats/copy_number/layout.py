"""Telling from a header and a few rows how a copy-number table is laid out."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from scphylo_core.numerics.arrays import Bools
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.annotations import CELL_COLUMNS, at_the_ends, is_unlike
from scphylo_data.formats.grid import bin_place
from scphylo_data.genome import CHROMOSOME_COLUMNS, END_COLUMNS, START_COLUMNS
from scphylo_data.inputs.states import MAX_STATE
from scphylo_data.text.table import Table
from scphylo_data.text.tokens import BadFieldError, column_key, is_missing, number, text

# By role, the names that a column may have, the most telling first.
ROLES = {
    "cell": CELL_COLUMNS,
    "chr": CHROMOSOME_COLUMNS,
    "start": (*START_COLUMNS, "loc.start"),
    "end": (*END_COLUMNS, "loc.end"),
    "bin": ("loci", "locus", "bin", "bin_id", "region"),
    # Where HMMcopy's segments have the first, their `state` is an index that is one higher.
    "state": (
        "integer_copy_number",
        "state",
        "copy_number",
        "cn",
        "total_cn",
        "cn_total",
        "cn_state",
        "total_copy_number",
        "tipInclusionProbabilities",
    ),
    "A": ("A", "cn_a", "allele_a_cn", "major_cn", "Maj", "nMajor", "major", "cn_major", "major_copy_number"),
    "B": ("B", "cn_b", "allele_b_cn", "minor_cn", "Min", "nMinor", "minor", "cn_minor", "minor_copy_number"),
    "pair": ("CN states", "state_AS_phased", "state_AS"),
    "phase": ("state_phase",),
}
# Columns that describe a bin, and so are no cells.
BIN_COLUMNS = (
    "width",
    "gc",
    "map",
    "mappability",
    "strand",
    "abspos",
    "length",
    "size",
    "bin_size",
    "bin_length",
    "gc_content",
    "arm",
    "valid",
    "ideal",
)
# Names that are made of the words for what a caller measured.
_MEASURE = re.compile(
    r"(?i)([\W_]*(seg|segment|num|n|mark|markers|probes|bins|snps|het|mean|median|sd|log2?|logr|cnlr|ratio|depth|weight"
    r"|score|baf|maf|mafr|tcn|lcn|cf|em|p|value|ci|lo|hi|clust|copy|call)){2,6}|log2|logr|ratio|depth|weight|probes|score|baf|seg"
)
_ROW_NUMBERS = re.compile(r"|unnamed\d+|x1?|id|\d|index|row(names?)?")


@dataclass(frozen=True)
class Layout:
    """A table's `format`, with the column that plays each of the ROLES and, in a matrix, the columns of values.

    A value above `highest` is an error.
    """

    format: str
    table: Table
    roles: dict[str, int]
    values: list[int] = field(default_factory=list)
    highest: float = MAX_STATE


def recognise(table: Table, format: str | None, chosen: Mapping[str, str]) -> Layout | None:
    """The layout of `table`, or None if its header is no header. `chosen` names the columns of some roles."""
    roles = {}
    for role, spellings in ROLES.items():
        column = table.find([chosen[role]] if role in chosen else spellings)
        if column is None and role in chosen:
            return None
        if column is not None and (role in chosen or column not in map(table.find, ([n] for n in chosen.values()))):
            roles[role] = column
    for attempt in (_long, _cells, _wide) if _has_bins_above(table) else (_long, _wide, _cells):
        layout = attempt(table, dict(roles), format, chosen)
        if layout is not None:
            return layout
    return None


def _has_bins_above(table: Table) -> bool:
    """Cells may be named like bins, as in T1_1_12. Then the true bins are the wider."""

    def width(names: list[str]) -> float:
        places = [bin_place(text(name)) for name in names]
        return median(place[2] - place[1] if place else -1 for place in places) if places else -1

    return width(table.header[1:50]) > max(0, width([row[0] for row in table.sample]))


def _long(table: Table, roles: dict[str, int], format: str | None, chosen: Mapping[str, str]) -> Layout | None:
    if format in ("wide", "cells") or "cell" not in roles:
        return None
    if {"chr", "start"} <= set(roles):
        roles.pop("bin", None)
    elif "bin" not in roles:
        return None
    if "state" in chosen and "A" not in chosen:
        roles = {role: column for role, column in roles.items() if role not in ("A", "B", "pair", "phase")}
    if "state" in roles and "pair" not in roles and any("|" in field for field in _fields(table, roles["state"])):
        roles["pair"] = roles.pop("state")
    if {"A", "B"} <= set(roles):
        roles.pop("pair", None)
    elif "A" in roles:
        # Lazac's tables and MEDICC2's for total copy number have `cn_a` alone.
        roles.setdefault("state", roles.pop("A"))
    else:
        roles.pop("B", None)
    if not {"state", "A", "pair"} & set(roles):
        continuous = table.find(
            ["copy", "reads", "count", "counts", "read_count", "n_reads", "seg.mean", "segment_mean"]
        )
        if continuous is None:
            _refuse_unknown_haplotypes(table, roles)
            return None
        roles["state"] = continuous
    if format is None and table.find(["tipInclusionProbabilities"]) is not None:
        format = "markers"
    if format is None and table.find(["event_confidence"]) is not None:
        format = "cellranger"
    return Layout(format or "long", table, roles)


def _fields(table: Table, column: int) -> list[str]:
    return [row[column] for row in table.sample if column < len(row) and not is_missing(row[column])]


def _repeats_a_name(table: Table, column: int) -> bool:
    fields = _fields(table, column)
    return len(set(fields)) < len(fields)


def _refuse_unknown_haplotypes(table: Table, roles: dict[str, int]) -> None:
    spare = [c for c in range(len(table.header)) if c not in roles.values() and _fields(table, c)]
    small = [table.header[c] for c in spare if all(re.fullmatch(r"\s*\d\d?\s*", field) for field in _fields(table, c))]
    if len(small) == 2 and _repeats_a_name(table, roles["cell"]):
        raise table.source.error(
            f"the columns {small[0]!r} and {small[1]!r} may be haplotypes. If so, give "
            f"`haplotype_columns={tuple(small)}`; or else name the total with `state_column=`."
        )


def _wide(table: Table, roles: dict[str, int], format: str | None, chosen: Mapping[str, str]) -> Layout | None:
    is_bin_id = "cell" in roles and roles["cell"] == table.find(["id"]) and not _repeats_a_name(table, roles["cell"])
    names_cells = "cell" in roles and roles["cell"] != _name_column(table) and not is_bin_id
    if format not in (None, "wide") or (format is None and (names_cells or "state" in roles)):
        return None
    if {"chr", "start"} <= set(roles):
        roles = {role: roles[role] for role in ("chr", "start", "end", "bin") if role in roles}
    elif (column := _name_column(table)) is not None:
        roles = {"bin": column}
        if sum(map(bool, table.header)) < len(table.header) / 2:
            return None
        if bin_place(table.header[column]):
            problem = "this is a bin, but no header of cell names stands above it. Add one."
            raise table.source.error(problem, table.header_line)
    else:
        return None
    first_role = min(roles.values())
    described = set(map(column_key, BIN_COLUMNS))
    values = [
        column
        for column, name in enumerate(table.header)
        if column not in roles.values()
        and column_key(name) not in described
        and not (column < first_role and _ROW_NUMBERS.fullmatch(column_key(name)))
        and not _is_remark(table, column)
    ]
    measures = [column for column in values if _MEASURE.fullmatch(table.header[column])]
    if format is None and len(measures) > (len(values) - 1) / 2 and measures:
        raise table.source.error(
            f"the columns {examples([table.header[column] for column in measures], 6)} are measurements, not cells, so "
            "these look like the segments of one sample. Add a column `cell_id`, and name the copies with "
            "`state_column=`; or give `format='wide'`."
        )
    values = [column for column in values if format or column not in measures]
    values = np.array(values, int)[~at_the_ends(_cannot_be_states(table, values))].tolist()
    return Layout("wide", table, roles, values) if values else None


def _cannot_be_states(table: Table, columns: list[int]) -> Bools:
    """Columns under a name of their own that are negative, or far above the others, from the first rows on."""
    typical = np.zeros(len(columns))
    for i, column in enumerate(columns):
        with suppress(BadFieldError):
            numbers = [number(field, True) for field in _fields(table, column)] or [0]
            typical[i] = np.inf if sum(value < 0 and value != -1 for value in numbers) > 1 else median(numbers)
    is_odd = (typical > 500 * max(1, np.percentile(typical, 40, method="lower"))) if columns else typical > 0
    return is_odd & is_unlike([table.header[column] for column in columns], ~is_odd)


def _is_remark(table: Table, column: int) -> bool:
    """Whether a column holds only words, such as genes, bands or bins, or neither a name nor any value."""
    fields = _fields(table, column)
    return (
        all(re.search(r"[^\W\d_eE]|\d[:_]\d+[-_]\d", field) for field in fields) if fields else not table.header[column]
    )


def _name_column(table: Table) -> int | None:
    """The column, among the first two and the last, whose fields name bins."""
    if table.sample and sum(bool(bin_place(text(field))) for field in table.sample[0][:4]) > 1:
        return None
    for column in dict.fromkeys((0, min(1, len(table.header) - 1), len(table.header) - 1)):
        named = [bool(bin_place(text(row[column]))) for row in table.sample if len(row) > max(column, 1)]
        # A bad first name must not turn the first bin into the header, so the row's width speaks for it.
        is_full = table.sample and sum(map(bool, table.header)) + 1 >= len(table.sample[0]) > 2
        if named and (named[0] or (is_full and all(named[1:2]) and len(named) > 1 and _has_numbers(table))):
            return column
    return None


def _has_numbers(table: Table) -> bool:
    """Whether the first row ends in a number that it shares with others, as states do and cell names do not."""
    row = table.sample[0]
    try:
        number(row[-1], True)
    except BadFieldError:
        return False
    return len(set(row)) < len(row)


def _cells(table: Table, roles: dict[str, int], format: str | None, chosen: Mapping[str, str]) -> Layout | None:
    if format not in (None, "cells"):
        return None
    values = [column for column, name in enumerate(table.header) if column and bin_place(name)]
    if len(values) < max(1, (len(table.header) - 1) / 2) or not table.sample or len(table.sample[0]) < 2:
        return None
    if bin_place(table.header[0]):
        raise table.source.error("the first column is a bin. Put a column of cell names first.", table.header_line)
    return Layout("cells", table, {"cell": roles.get("cell", 0)}, values)
