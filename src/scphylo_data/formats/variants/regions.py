"""Tables of each cell's reads in the regions of a panel, such as COMPASS's.

A row has the name of a region, and then the reads of each cell. Without a header, the cells are in the order of the
file of variants::

    17_TP53,312,280,455
    2_DNMT3A,120,98,143
"""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints
from scphylo_data.formats.fields import count
from scphylo_data.genome import chromosome_name
from scphylo_data.inputs.regions import Regions
from scphylo_data.text.source import Source
from scphylo_data.text.table import SEPARATORS, raw_rows
from scphylo_data.text.tokens import BadFieldError, FieldCache, text

# COMPASS names a region by its chromosome and its gene.
_NAME = r"(?i)^(?:(?:chr)?(?P<chr>\d{1,2}|[XY])_)?(?P<name>.*)$"


def read_regions(source: Source, cells: pd.Index) -> Regions:
    """The reads of `cells` in each region, as cells by regions."""
    names = []
    rows: list[Ints] = []
    cache = FieldCache(count)
    # For each cell, its place among the fields after the region's name.
    column_of_cell = np.arange(len(cells))
    for line, fields in raw_rows(source, _separator(source, len(cells)), source.first_sheet()):
        while fields and not fields[-1].strip():
            fields.pop()
        if len(fields) < 2:
            continue
        name, *reads = fields

        if not rows:
            header = pd.Index([text(field) for field in reads])
            if header.is_unique and cells.isin(header).all():
                column_of_cell = header.get_indexer(cells)
                continue
        if not _fits_the_cells(len(reads), column_of_cell):
            raise source.error(
                f"the row has reads for {len(reads):,} cells, but the variants have {len(cells):,}. Use the "
                "regions of the same sample.",
                line,
            )
        try:
            counts = np.array([cache[field] for field in reads], np.int64)
        except BadFieldError as error:
            raise source.error(str(error), line) from None
        rows.append(counts[column_of_cell])
        names.append(text(name))
    if not rows:
        raise source.error("there is no row of a region and its reads. The file may be truncated.")
    return Regions(_places(source, names), np.array(rows).T)


def _separator(source: Source, n_cells: int) -> str:
    """The first separator of which the longest line has one for each cell, or else a comma."""
    longest_line = "" if source.kind == "workbook" else max(source.lines(), key=len, default="")
    return next((sep for sep in SEPARATORS if longest_line.count(sep) >= n_cells), ",")


def _fits_the_cells(n_counts: int, column_of_cell: Ints) -> bool:
    """Whether a row has a count for each cell. It may have more only if a header has put the cells in another order."""
    n_cells = len(column_of_cell)
    if n_counts <= column_of_cell.max():
        return False
    is_in_order = np.array_equal(column_of_cell, np.arange(n_cells))
    return n_counts <= n_cells or not is_in_order


def _places(source: Source, names: list[str]) -> pd.DataFrame:
    """The `places` of Regions, of which the names tell at most the chromosome. That is cut off if genes are unique."""
    parts = pd.Series(names).str.extract(_NAME)
    chromosomes = np.array([chromosome_name(name) if pd.notna(name) else "" for name in parts["chr"]], object)
    genes = parts["name"]
    index = pd.Index(genes.to_numpy(object) if genes.is_unique else names, dtype=object)
    if index.has_duplicates:
        repeated = index[index.duplicated()][0]
        raise source.error(f"the region {repeated!r} is listed twice. Keep one, or add them up.")
    return pd.DataFrame({"chr": chromosomes, "start": -1, "end": -1}, index)
