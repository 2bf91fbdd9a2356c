"""Tables of each cell's reads in the regions of a panel, such as COMPASS's."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints
from scphylo_data.formats.variants.fields import count
from scphylo_data.genome import chromosome_name
from scphylo_data.inputs.regions import Regions
from scphylo_data.text.source import Source
from scphylo_data.text.table import SEPARATORS, raw_rows
from scphylo_data.text.tokens import BadFieldError, Remembered, text

# COMPASS names a region by its chromosome and its gene.
_NAME = r"(?i)^(?:(?:chr)?(?P<chr>\d{1,2}|[XY])_)?(?P<name>.*)$"


def read_regions(source: Source, cells: pd.Index) -> Regions:
    """A row for each region: its name, and then the reads of the `cells`, in their order or under their names."""
    first = "" if source.kind == "workbook" else max(source.lines(), key=len, default="")
    sep = next((sep for sep in SEPARATORS if first.count(sep) >= len(cells)), ",")
    rows: list[Ints] = []
    names = []
    parse = Remembered(count)
    order = np.arange(len(cells))
    for line, fields in raw_rows(source, sep, source.first_sheet()):
        while fields and not fields[-1].strip():
            fields.pop()
        if len(fields) < 2:
            continue
        header = pd.Index([text(field) for field in fields[1:]])
        if not rows and header.is_unique and cells.isin(header).all():
            order = header.get_indexer(cells)
            continue
        if len(fields) <= order.max() or (len(fields) > len(cells) + 1 and (order == np.arange(len(cells))).all()):
            raise source.error(
                f"the row has reads for {len(fields) - 1:,} cells, but the variants have {len(cells):,}. Use the "
                "regions of the same sample.",
                line,
            )
        try:
            rows.append(np.array([parse[field] for field in fields[1:]], np.int64)[order])
        except BadFieldError as error:
            raise source.error(str(error), line) from None
        names.append(text(fields[0]))
    if not rows:
        raise source.error("there is no row of a region and its reads. The file may be truncated.")
    parts = pd.Series(names).str.extract(_NAME)
    chromosomes = np.array([chromosome_name(name) if pd.notna(name) else "" for name in parts["chr"]], object)
    index = pd.Index(parts["name"].to_numpy(object) if parts["name"].is_unique else names, dtype=object)
    if index.has_duplicates:
        raise source.error(f"the region {index[index.duplicated()][0]!r} is listed twice. Keep one, or add them up.")
    return Regions(pd.DataFrame({"chr": chromosomes, "start": -1, "end": -1}, index), np.array(rows).T)
