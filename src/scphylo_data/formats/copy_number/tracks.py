"""BED files with a track for each cell, such as AneuFinder's.

A `track` line names the cell, and each line below it is one of that cell's segments::

    track name="CNV state for cell_1"
    chr1    0          5000000    2-somy
    chr1    5000000    9000000    3-somy
"""

import re
from itertools import islice

from scphylo_data.text.source import Source

_TRACK = re.compile(r"""track\s.*?\bname=(?:"(?P<double>[^"]*)"|'(?P<single>[^']*)'|(?P<bare>\S+))""")
_NAMED_STATE = re.compile(r"(?i)(?P<copies>\d+)-somy|zero-inflation")
_HEADER = "cell_id\tchr\tstart\tend\tstate"
# The first track must start within this many lines.
_LINES_SEARCHED = 5


def as_long_table(source: Source) -> Source | None:
    """The file rewritten as a table of segments with a column of cells; None if it has no tracks.

    Each line stays in its place, blank if it holds no segment, so that errors name the lines of the real file.
    """
    if source.kind != "text" or not any(map(_TRACK.match, islice(source.lines(), _LINES_SEARCHED))):
        return None

    lines = []
    cell = None
    for line in source.lines():
        fields = line.split()
        if track := _TRACK.match(line):
            lines.append(_HEADER if cell is None else "")
            cell = _cell_of(track)
        elif cell is None or not fields or line.startswith(("#", "browser")):
            lines.append("")
        elif len(fields) >= 4 and fields[1].isdecimal():
            chromosome, start, end, state = fields[:4]
            lines.append("\t".join([cell, chromosome, start, end, _copies_in(state)]))
        elif not any(lines[:-1]):
            # One track over a table with its own header is only that table's title.
            return None
        else:
            raise source.error("a track's row needs a chromosome, a start, an end and a state.", len(lines) + 1)
    return source.rewritten("\n".join(lines))


def _cell_of(track: re.Match[str]) -> str:
    """The name of a track, without the words that AneuFinder puts before the cell's."""
    name = track["double"] or track["single"] or track["bare"] or ""
    _, _, cell = name.rpartition("CNV state for ")
    return cell.replace("\t", " ")


def _copies_in(state: str) -> str:
    """The number in a state such as `3-somy`, and 0 for `zero-inflation`. Any other field stays as it is."""
    named = _NAMED_STATE.fullmatch(state)
    if named is None:
        return state
    return named["copies"] or "0"
