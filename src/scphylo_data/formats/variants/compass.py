"""COMPASS's table of variants: a row for each variant, and `ref:alt` or `ref:alt:call` for each cell.

Of the columns that describe a variant, only CHR is needed::

    CHR  POS      REF  ALT  REGION  NAME          FREQ  c1       c2
    17   7577548  C    T    TP53    TP53 p.G245S  0     18:12:1  25:0:0
"""

import numpy as np
import pandas as pd

from scphylo_data.formats.fields import count
from scphylo_data.formats.grid import Grid, named_cells
from scphylo_data.formats.layout import Layout
from scphylo_data.formats.variants.fields import LOCUS_COLUMNS, call
from scphylo_data.formats.variants.tables import read_matrix
from scphylo_data.genome import find_column
from scphylo_data.inputs.regions import COLUMN
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError


def read_compass(layout: Layout) -> Grid:
    """The layers `alt` and `total`, and any calls, as cells by variants. A header alone gives no variants."""
    if next(layout.table.rows(), None) is None:
        return _without_variants(layout)
    grid = read_matrix(layout, _entry, cells=None)
    if "pos" not in layout.roles:
        grid.var.index = _names_without_positions(layout.table.source, grid.var)

    ref, alt, calls = np.moveaxis(grid.layers["X"], 2, 0)
    grid.layers = {"alt": alt.astype(np.int32, order="C"), "total": (ref + alt).astype(np.int32, order="C")}
    if not np.isnan(calls).all():
        grid.layers["X"] = np.nan_to_num(calls, nan=MISSING)
    return grid


def _without_variants(layout: Layout) -> Grid:
    """The cells that the header names, by no variants."""
    cells = layout.table.names_of(layout.value_columns)
    var = pd.DataFrame(columns=LOCUS_COLUMNS, index=pd.Index([], dtype=object))
    layers = {name: np.zeros((len(cells), 0), np.int32) for name in ("alt", "total")}
    return Grid(named_cells(cells), var, layers)


def _names_without_positions(source: Source, var: pd.DataFrame) -> pd.Index:
    """The variants' own names if those tell them apart, or else their regions with their numbers, as `TP53_2`."""
    given = find_column(var, ("name",))
    if given is not None and given.notna().all() and given.is_unique:
        return pd.Index(list(map(str, given)), dtype=object)

    source.warn(
        "The variants have neither positions (POS) nor distinct names (NAME), so they are numbered in the order of "
        "their rows. Add one of those columns before you join this file with others."
    )
    regions = find_column(var, (COLUMN,))
    prefixes = ["variant"] * len(var) if regions is None else regions
    return pd.Index([f"{prefix}_{number}" for number, prefix in enumerate(prefixes, 1)], dtype=object)


def _entry(field: str) -> tuple[float, ...]:
    """The reference reads, the variant reads and the call, or NaN for none. numpy stacks plain tuples fastest."""
    match field.split(":"):
        case [ref, alt]:
            return count(ref), count(alt), np.nan
        case [ref, alt, genotype]:
            return count(ref), count(alt), call(genotype)
    raise BadFieldError(f"{field!r} is not of the form ref:alt:call.")
