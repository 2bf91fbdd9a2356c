"""BED files with a track for each cell, such as AneuFinder's."""

import re
from itertools import islice

from scphylo_data.text.source import Source

_TRACK = re.compile(r"""track\s.*?\bname=(?:"([^"]*)"|'([^']*)'|(\S+))""")
_STATE = re.compile(r"(?i)(\d+)-somy|zero-inflation")


def as_long_table(source: Source) -> Source | None:
    """The same segments with their cell in a column, line for line; None if the file has no tracks."""
    if source.kind != "text" or not any(_TRACK.match(line) for line in islice(source.lines(), 5)):
        return None
    lines = []
    cell = None
    for line in source.lines():
        fields = line.split()
        if track := _TRACK.match(line):
            lines.append("cell_id\tchr\tstart\tend\tstate" if cell is None else "")
            cell = (track[1] or track[2] or track[3] or "").rpartition("CNV state for ")[2].replace("\t", " ")
        elif cell is None or not fields or line.startswith(("#", "browser")):
            lines.append("")
        elif len(fields) > 3 and fields[1].isdecimal():
            state = _STATE.fullmatch(fields[3])
            lines.append("\t".join([cell, *fields[:3], (state[1] or "0") if state else fields[3]]))
        elif len(lines) and not any(lines[:-1]):
            # One track over a table with its own header is only that table's title.
            return None
        else:
            raise source.error("a track's row needs a chromosome, a start, an end and a state.", len(lines) + 1)
    return source.rewritten("\n".join(lines))
