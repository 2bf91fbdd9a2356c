"""Reading genomic regions."""

import re

import pandas as pd

from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.grid import chromosome
from scphylo_data.genome import CHROMOSOME_COLUMNS
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, position


def read_bed(path: PathLike) -> pd.DataFrame:
    """Read the regions of a BED file, plain or compressed, as `chr`, `start` and `end` (1-based, closed).

    Parameters
    ----------
    path
        The file. Comments, `track` and `browser` lines, and a header are passed over.
    """
    source, regions = Source(path), []
    for line, content in enumerate(source.lines(), 1):
        fields = [
            field.strip('"')
            for field in re.split(r"[\s;]+" if re.search(r"[\s;]", content.strip()) else ",", content.strip())
        ]
        if not fields[0] or fields[0][0] == "#" or fields[0].lower() in ("track", "browser", *CHROMOSOME_COLUMNS):
            continue
        if len(fields) < 3:
            raise source.error("a BED line needs a chromosome, a start and an end. It may be truncated.", line)
        try:
            name, start, end = chromosome(fields[0]), position(fields[1]), position(fields[2])
        except BadFieldError as error:
            raise source.error(str(error), line) from None
        if end < start:
            raise source.error("the region ends before its start. Mend its coordinates.", line)
        if end > start:
            regions.append((name, start + 1, end))
    return pd.DataFrame(regions, columns=["chr", "start", "end"])
