"""Telling from a header and a few rows how a copy-number table is laid out.

There are three layouts. In each, a bin has either a name such as `1:1-500000` or columns for its coordinates::

    long                                  wide                             cells
    cell_id  chr  start  end     state    chr  start  end     c1  c2       cell_id  1:1-500000  1:500001-1000000
    c1       1    1      500000  2        1    1      500000  2   3        c1       2           2

The rules for a wide table, whose cells may have any names, are in `wide_columns`.
"""

import re
from collections.abc import Mapping
from statistics import median

from scphylo_data.formats.annotations import CELL_COLUMNS
from scphylo_data.formats.copy_number.wide_columns import wide_layout
from scphylo_data.formats.fields import interval_in_name
from scphylo_data.formats.layout import Layout
from scphylo_data.genome import CHROMOSOME_COLUMNS, END_COLUMNS, START_COLUMNS
from scphylo_data.text.table import Table
from scphylo_data.text.tokens import text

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
    # The copies of each haplotype in a column of its own, or both in one field such as 2|1.
    "A": ("A", "cn_a", "allele_a_cn", "major_cn", "Maj", "nMajor", "major", "cn_major", "major_copy_number"),
    "B": ("B", "cn_b", "allele_b_cn", "minor_cn", "Min", "nMinor", "minor", "cn_minor", "minor_copy_number"),
    "pair": ("CN states", "state_AS_phased", "state_AS"),
    # Which haplotype is the major one, in the tables of signals.
    "phase": ("state_phase",),
}
_HAPLOTYPE_ROLES = ("A", "B", "pair", "phase")
# Columns that stand in for the states in a table that has none.
COUNT_COLUMNS = ("reads", "count", "counts", "read_count", "n_reads")
_DEPTH_COLUMNS = (
    *("copy", *COUNT_COLUMNS),
    *("seg.mean", "segment_mean", "segment_ratio", "segment_ratios", "ratio", "ratios"),
)
_SMALL_INTEGER = re.compile(r"\s*\d\d?\s*")
# The columns whose names are looked at to see whether they are bins.
_COLUMNS_SAMPLED = 50
# The name of an indel may give an interval too, but a shorter one than this.
_NARROWEST_BIN = 1000


def recognise(table: Table, format: str | None, chosen: Mapping[str, str]) -> Layout | None:
    """The layout of `table`, or None if its header is no header. `chosen` names the columns of some roles."""
    roles = _find_roles(table, chosen)
    if roles is None:
        return None
    if layout := _long_layout(table, roles, format, chosen):
        return layout
    if _header_names_bins(table):
        return _cells_layout(table, roles, format) or wide_layout(table, roles, format)
    return wide_layout(table, roles, format) or _cells_layout(table, roles, format)


def has_intervals(table: Table) -> bool:
    """Whether the supposed header gives each row a start and an end, or it or the first column names wide bins."""
    if all(table.has(*ROLES[role]) for role in ("chr", "start", "end")):
        return not table.has("ref", "alt", "ref_allele", "alt_allele")
    first_column = [row[0] for row in table.sample]
    return max(_median_width(table.header[1:_COLUMNS_SAMPLED]), _median_width(first_column)) >= _NARROWEST_BIN


def _find_roles(table: Table, chosen: Mapping[str, str]) -> dict[str, int] | None:
    """The column of each role that the header names; None if it lacks a `chosen` one, which plays no other role."""
    chosen_columns = {role: table.find([name]) for role, name in chosen.items()}
    if None in chosen_columns.values():
        return None
    roles = {}
    for role, spellings in ROLES.items():
        column = chosen_columns[role] if role in chosen else table.find(spellings)
        is_taken = role not in chosen and column in chosen_columns.values()
        if column is not None and not is_taken:
            roles[role] = column
    return roles


def _header_names_bins(table: Table) -> bool:
    """Whether the header, rather than the first column, names the bins.

    Cells may be named like bins, as in T1_1_12. Then the true bins are the wider.
    """
    width_in_header = _median_width(table.header[1:_COLUMNS_SAMPLED])
    width_in_first_column = _median_width([row[0] for row in table.sample])
    return width_in_header > max(0, width_in_first_column)


def _median_width(names: list[str]) -> float:
    """The median width of the bins that have these names, where any other name counts as -1."""
    widths = []
    for name in names:
        interval = interval_in_name(text(name))
        widths.append(interval.end - interval.start if interval else -1)
    return median(widths) if widths else -1


def _long_layout(table: Table, roles: dict[str, int], format: str | None, chosen: Mapping[str, str]) -> Layout | None:
    """The layout of a table with a row for each cell and interval, if this is one."""
    if format in ("wide", "cells") or "cell" not in roles:
        return None
    roles = dict(roles)
    if "chr" in roles and "start" in roles:
        roles.pop("bin", None)
    elif "bin" not in roles:
        return None

    _settle_state_roles(table, roles, chosen)
    if not any(role in roles for role in ("state", "A", "pair")):
        depth_column = table.find(_DEPTH_COLUMNS)
        if depth_column is None:
            _refuse_unknown_haplotypes(table, roles)
            return None
        roles["state"] = depth_column
    return Layout(format or _kind_of_long_table(table), table, roles)


def _settle_state_roles(table: Table, roles: dict[str, int], chosen: Mapping[str, str]) -> None:
    """Change `roles` so that they give the haplotypes in at most one way: as `A` and `B`, or as a `pair`."""
    if "state" in chosen and "A" not in chosen:
        for role in _HAPLOTYPE_ROLES:
            roles.pop(role, None)

    if "state" in roles and "pair" not in roles:
        holds_pairs = any("|" in field for field in table.sample_of(roles["state"]))
        if holds_pairs:
            roles["pair"] = roles.pop("state")

    if "A" in roles and "B" in roles:
        roles.pop("pair", None)
    elif "A" in roles:
        # Lazac's tables and MEDICC2's for total copy number have `cn_a` alone.
        roles.setdefault("state", roles.pop("A"))
    else:
        roles.pop("B", None)


def _kind_of_long_table(table: Table) -> str:
    """The format, where a column gives away sitka's markers or Cell Ranger's segments."""
    if table.has("tipInclusionProbabilities"):
        return "markers"
    if table.has("event_confidence"):
        return "cellranger"
    return "long"


def _refuse_unknown_haplotypes(table: Table, roles: dict[str, int]) -> None:
    """Raise an error that offers the cure, if exactly two columns without a role hold small whole numbers."""
    candidates = []
    for column, name in enumerate(table.header):
        fields = table.sample_of(column)
        if column not in roles.values() and fields and all(map(_SMALL_INTEGER.fullmatch, fields)):
            candidates.append(name)
    if len(candidates) == 2 and table.has_repeats(roles["cell"]):
        raise table.source.error(
            f"the columns {candidates[0]!r} and {candidates[1]!r} may be haplotypes. If so, give "
            f"`haplotype_columns={tuple(candidates)}`; or else name the total with `state_column=`."
        )


def _cells_layout(table: Table, roles: dict[str, int], format: str | None) -> Layout | None:
    """The layout of a matrix with a row for each cell, if at least half of the columns are named as bins."""
    if format not in (None, "cells"):
        return None
    bin_columns = [column for column, name in enumerate(table.header) if column > 0 and interval_in_name(name)]
    n_other_than_first = len(table.header) - 1
    if not bin_columns or len(bin_columns) < n_other_than_first / 2:
        return None
    if not table.sample or len(table.sample[0]) < 2:
        return None
    if interval_in_name(table.header[0]):
        raise table.source.error("the first column is a bin. Put a column of cell names first.", table.header_line)
    return Layout("cells", table, {"cell": roles.get("cell", 0)}, bin_columns)
