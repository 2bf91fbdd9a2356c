"""A stretch of one chromosome, from the ways in which people write it."""

import re
from typing import NamedTuple

import pandas as pd

from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.genome.bands import Assembly
from scphylo_data.genome.bins import Bins
from scphylo_data.genome.chromosomes import chromosome_name

_NUMBER = r"\d[\d,]*(?:\.\d+)?"
_RANGE = re.compile(
    rf"(?P<chr>[^:]+):(?P<start>{_NUMBER})(?P<start_unit>[km]b?)?[-–](?P<end>{_NUMBER})(?P<unit>[km]b?)?",  # noqa: RUF001
    re.IGNORECASE,
)
_BANDS = re.compile(r"(?P<chr>.+?)(?P<first>[pq][\d.]*)(?:-(?P<last>[pq][\d.]*))?")
_BASES_PER_UNIT = {"": 1, "k": 10**3, "m": 10**6}
# The bases that are shown on either side of a gene.
_FLANK = 5_000_000


class Region(NamedTuple):
    """A stretch of a chromosome, in 1-based, closed coordinates."""

    chromosome: str
    start: int
    end: int


def parse_region(text: str, bins: Bins, assembly: Assembly | None, genes: pd.DataFrame | None) -> Region:
    """The part that the bins cover of a chromosome, of a range, of some bands, or of a gene with its flanks."""
    region = _as_written("".join(str(text).split()), bins, assembly, genes)
    overlaps = (bins.chromosome == region.chromosome) & (bins.end >= region.start) & (bins.start <= region.end)
    if region.end <= region.start or not overlaps.any():
        raise InputError(
            f"No bin lies in the region {text!r}, from {region.start:,} to {region.end:,}. The data have the "
            f"chromosomes {examples(bins.chromosomes, 5)}. Give a range in bases, or as in '8:100-140Mb'."
        )
    start = max(region.start, bins.start[overlaps].min())
    end = min(region.end, bins.end[overlaps].max())
    return Region(region.chromosome, int(start), int(end))


def _as_written(text: str, bins: Bins, assembly: Assembly | None, genes: pd.DataFrame | None) -> Region:
    """The region that a text without spaces stands for, whether or not any bin lies there."""
    if chromosome_name(text) in bins.chromosomes:
        return Region(chromosome_name(text), 1, int(bins.end.max()))
    if genes is not None and (genes["name"] == text).any():
        gene = genes[genes["name"] == text].iloc[0]
        return Region(gene["chr"], gene["start"] - _FLANK, gene["end"] + _FLANK)
    if match := _RANGE.fullmatch(text):
        start = _bases(match["start"], match["start_unit"] or match["unit"])
        return Region(chromosome_name(match["chr"]), start, _bases(match["end"], match["unit"]))
    if (match := _BANDS.fullmatch(text)) and chromosome_name(match["chr"]) in bins.chromosomes:
        return _of_bands(chromosome_name(match["chr"]), match["first"], match["last"] or match["first"], assembly)
    raise InputError(
        f"The region {text!r} is not understood. Give one of the chromosomes {examples(bins.chromosomes, 5)}, a range "
        "such as '8:100-140Mb', bands such as '8q' or '8q21-q24', or the name of one of the `genes`."
    )


def _bases(number: str, unit: str | None) -> int:
    """The bases of a number with any commas, in bases, kb or Mb."""
    return round(float(number.replace(",", "")) * _BASES_PER_UNIT[(unit or "")[:1].lower()])


def _of_bands(chromosome: str, first: str, last: str, assembly: Assembly | None) -> Region:
    """The region from one arm or band of a chromosome to another."""
    if assembly is None or chromosome not in assembly.bands:
        raise InputError("A region in bands needs a genome that has them. Give `genome`, such as 'hg38'.")
    bands = assembly.bands[chromosome]
    for name in (first, last):
        if not bands["name"].str.startswith(name).any():
            raise InputError(f"Chromosome {chromosome} has no band {name}, only {examples(bands['name'], 6)}.")
    named = bands[bands["name"].str.startswith((first, last))]
    return Region(chromosome, int(named["start"].min()), int(named["end"].max()))
