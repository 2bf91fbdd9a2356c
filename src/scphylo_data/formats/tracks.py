"""The GC content and mappability of a genome, from a FASTA file, a table of windows or wig files."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Floats
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.grid import chromosome, one_based
from scphylo_data.genome import CHROMOSOME_COLUMNS, END_COLUMNS, START_COLUMNS, Bins, chromosome_name
from scphylo_data.text.columns import batches
from scphylo_data.text.source import UNPACKING_ERRORS, Source
from scphylo_data.text.table import Table, find_table
from scphylo_data.text.tokens import position

TRACKS = {"gc": ("gc", "gc_content", "gc_fraction", "pct_gc"), "map": ("map", "mappability", "mapability")}
_PLACES = {"chr": CHROMOSOME_COLUMNS, "start": START_COLUMNS, "end": END_COLUMNS}
_STRONG = np.isin(np.arange(256), list(b"GCgc"))
_WEAK = np.isin(np.arange(256), list(b"ATat"))


def first_line(source: Source) -> str:
    """The first line that is no comment, by which the formats are told apart."""
    lines = (line.strip() for line in islice(source.lines(), 50)) if source.kind == "text" else ()
    return next((line for line in lines if line and not line.startswith(("#", ";", "track", "browser"))), "")


def holds_tracks(source: Source) -> bool:
    """Whether the file starts like FASTA, wig, or a table with a column of GC content or mappability."""
    words = re.split(r"[\s,;\"]+", line := first_line(source).lower())
    return line.startswith((">", "fixedstep")) or any(name in words for names in TRACKS.values() for name in names)


def sequences(source: Source) -> Iterator[tuple[str, bytes]]:
    """The standard name and the bases of each record of a FASTA file."""
    name = None
    parts = []
    try:
        with source.open_bytes() as file:
            while chunk := file.read(1 << 24) + file.readline():
                first, *records = re.split(rb"(?m)^(?:\xef\xbb\xbf)?>", chunk) if b">" in chunk else [chunk]
                parts.append(first.translate(None, b" \r\n"))
                for record in records:
                    if name is not None:
                        yield name, b"".join(parts)
                    title, _, bases = record.partition(b"\n")
                    name = chromosome_name((title.split() or [b""])[0].decode(errors="replace"))
                    parts = [bases.translate(None, b" \r\n")]
    except UNPACKING_ERRORS as error:
        raise source.error(f"the file is truncated or damaged ({error}). Copy it again.") from error
    if name is not None:
        yield name, b"".join(parts)


def fasta_gc(source: Source, bins: Bins, snps: pd.DataFrame | None = None) -> Floats:
    """Each bin's G and C over its known bases; NaN if it has none. The `ref` of any `snps` must match too."""
    shares = np.full(len(bins), np.nan)
    lacking = dict(zip(bins.chromosomes, range(len(bins)), strict=False))
    n_wrong = 0
    for name, bases in sequences(source):
        if (number := lacking.pop(name, None)) is None:
            continue
        own = range(*bins.edges[number : number + 2])
        codes = np.frombuffer(bases, np.uint8)
        if bins.start[own[-1]] > len(bases) + bins.widths[own[-1]]:
            raise source.error(
                f"its chromosome {name} ends at {len(bases):,}, but bins go on to {bins.end[own[-1]]:,}. Give the "
                "genome that the reads were aligned to."
            )
        for i in own:
            counts = np.bincount(codes[max(bins.start[i] - 1, 0) : bins.end[i]], minlength=256)
            shares[i] = counts @ _STRONG / known if (known := counts @ (_STRONG | _WEAK)) else np.nan
        if snps is not None:
            sites = snps.loc[snps["chr"] == name, ["pos", "ref"]].itertuples(index=False)
            n_wrong += sum(bases[at - 1 : at].upper() not in (base.encode(), b"N") for at, base in sites)
    # A genome may lack a sex chromosome or a scaffold that the bins list, but not a numbered chromosome.
    if any(name[0].isdecimal() for name in lacking) or len(lacking) == len(bins.chromosomes):
        raise source.error(f"it has no chromosome {examples(lacking)}. Give the genome that the reads were aligned to.")
    if snps is not None and n_wrong > len(snps) / 10:
        raise source.error(
            f"the REF of {n_wrong:,} of the {len(snps):,} SNPs does not match this reference. Use SNPs of the genome "
            "build that the reads were aligned to."
        )
    return shares


def read_windows(source: Source) -> pd.DataFrame:
    """A table's `chr`, `start` and `end` (1-based, closed), with its `gc`, its `map` or both."""

    def recognise(table: Table) -> tuple[Table, dict[str, int]] | None:
        columns = {role: table.find(names) for role, names in (_PLACES | TRACKS).items()}
        found = {role: column for role, column in columns.items() if column is not None}
        return (table, found) if set(_PLACES) < set(found) else None

    table, columns = find_table(source, recognise, "the columns chr, start and end, with gc or map; or FASTA, or wig.")
    parts = [
        pd.DataFrame(
            {"chr": batch.parse(columns["chr"], chromosome, object)}
            | {side: batch.parse(columns[side], position, np.int64) for side in ("start", "end")}
            | {track: batch.measurements(columns[track], np.float64) for track in TRACKS if track in columns}
        )
        for batch in batches(table, sorted(columns.values()))
    ]
    if not parts:
        raise source.error("no rows follow the header. The file may be truncated.")
    return one_based(pd.concat(parts, ignore_index=True), None)


def read_wig(source: Source) -> pd.DataFrame:
    """The windows of a `fixedStep` wig file, as `gc` or as `map`, whichever its name or else its values say."""
    rows: list[tuple[str, int, int, float]] = []
    name = ""
    start = 0
    step = 0
    span = 0
    for line, content in enumerate(source.lines(), 1):
        if not content.strip() or content.startswith(("#", "track", "browser")):
            continue
        try:
            if content.startswith("fixedStep"):
                given = dict(word.split("=", 1) for word in content.split()[1:])
                name = chromosome_name(given["chrom"])
                start = int(given["start"])
                step = int(given["step"])
                span = int(given.get("span", step))
            else:
                rows.append((name, start, start + span - 1, float(content)))
                start += step
        except (KeyError, ValueError):
            raise source.error("expected a number, or fixedStep with chrom, start and step.", line) from None
    table = pd.DataFrame(rows, columns=["chr", "start", "end", "value"])
    named = {word.lower()[:3] for word in re.findall(r"(?i)(?<![a-z])(?:gc|map)", Path(source.path).name)}
    # No genome has a GC content of three quarters, and none is mostly unmappable.
    track = named.pop() if len(named) == 1 else "map" if table["value"].quantile(0.75) > 0.75 else "gc"
    return table.rename(columns={"value": track})
