"""Genome assemblies, and the names of places by their chromosome bands."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.genome.chromosomes import chromosome_name, chromosome_rank

# An event stands for an arm if it covers this share of the part that can be mapped, and as little is left of the other.
_WHOLE = 0.9
# Centromeres, heterochromatin and the stalks of acrocentric chromosomes, where reads do not map.
_UNMAPPABLE = ("acen", "gvar", "stalk")
# Bases by which data may outrun a chromosome. Some of hg19 and hg38 differ by four times as much.
_SLACK = 500_000


@dataclass(frozen=True)
class Assembly:
    """The chromosomes of one genome.

    Attributes
    ----------
    lengths
        The bases of each chromosome, by its standard name.
    bands
        For the chromosomes that have any: `start`, `end` (1-based, closed), `name` and `stain`, in order.
    """

    name: str
    lengths: dict[str, int]
    bands: dict[str, pd.DataFrame]

    def check_fit(self, chromosomes: Array, starts: Ints, ends: Ints) -> None:
        """Refuse a genome that lacks some of these places. Scaffolds and sex chromosomes may be absent from it."""
        furthest = pd.Series(ends).groupby(chromosomes).max()
        cure = "Give the genome that the reads were aligned to."
        absent = [name for name in furthest.index if name not in self.lengths]
        numbered = sorted((name for name in absent if chromosome_rank(name)[0] == 0), key=chromosome_rank)
        if numbered or 0 < len(absent) == len(furthest):
            raise InputError(
                f"The genome {self.name} does not fit the data: it has no chromosome {examples(numbered or absent)}. "
                f"{cure}"
            )
        # The last bin of a chromosome often runs past its end, and lengths may have been rounded.
        width = np.quantile(ends - starts + 1, 0.1) if len(ends) else 0
        for name, end in furthest.drop(absent).items():
            if end > self.lengths[name] + width + max(width, _SLACK):
                raise InputError(
                    f"The genome {self.name} does not fit the data: its chromosome {name} ends at "
                    f"{self.lengths[name]:,}, but the data go on to {end:,} there. {cure}"
                )

    def band(self, chromosome: str, start: int, end: int) -> str:
        """The name of a place: `8` for a chromosome, `8q` for an arm, `17p13.1-p11.2`, or else in megabases."""
        if chromosome not in self.bands:
            is_whole = end - start >= _WHOLE * self.lengths.get(chromosome, np.inf)
            return chromosome if is_whole else place_name(chromosome, start, end)
        low, high, names, stains = (column.to_numpy() for _, column in self.bands[chromosome].items())
        covered = (np.minimum(high, end) - np.maximum(low, start) + 1).clip(0)
        is_mappable = ~np.isin(stains, _UNMAPPABLE)
        arms = np.array([name[0] if name[0] in "pq" else "" for name in names])
        shares = {
            arm: covered[own].sum() / (high - low + 1)[own].sum()
            for arm in dict.fromkeys(arms[is_mappable])
            for own in [is_mappable & (arms == arm)]
        }
        whole = [arm for arm, share in shares.items() if share >= _WHOLE]
        if whole and len(whole) == len(shares):
            return chromosome
        if whole and sum(share > 1 - _WHOLE for share in shares.values()) == 1:
            return chromosome + whole[0]
        first, last = np.searchsorted(high[:-1], [start, end])
        return chromosome + "-".join(dict.fromkeys([names[first], names[last]]))


def place_name(chromosome: str, start: int, end: int) -> str:
    """A place as a reader would write it without bands, such as `chr8:100-146 Mb`."""
    unit, scale = (" Mb", 1e6) if end >= 1e6 else ("", 1)
    digits = int(scale > 1 and end - start < 2e6)
    return f"chr{chromosome}:{start / scale:.{digits}f}-{end / scale:.{digits}f}{unit}"


def assembly_of(name: str, bands: pd.DataFrame, lengths: dict[str, int] | None = None) -> Assembly:
    """From a table of `chr`, `start`, `end`, `name` and `stain`. Chromosomes end with their last band by default."""
    named = bands[bands["name"] != ""].sort_values("start")
    own = {chromosome: rows[["start", "end", "name", "stain"]] for chromosome, rows in named.groupby("chr")}
    return Assembly(name, lengths or bands.groupby("chr")["end"].max().to_dict(), own)


@cache
def known_assemblies() -> dict[str, str]:
    """The names that bioframe has, by their lower case; with GRCh37 and GRCh38 as the UCSC genomes that they equal."""
    import bioframe

    names = bioframe.assemblies_available()["provider_build"]
    return {name.lower(): name for name in names} | {"grch37": "hg19", "grch38": "hg38"}


@cache
def known_assembly(name: str) -> Assembly:
    """One of :func:`known_assemblies`."""
    import bioframe

    info = bioframe.assembly_info(name)
    table = pd.DataFrame(info.cytobands, columns=["chrom", "start", "end", "band", "stain"]).fillna("")
    bands = table.assign(chr=table["chrom"].map(chromosome_name), start=table["start"] + 1, name=table["band"])
    return assembly_of(name, bands, {chromosome_name(own): int(length) for own, length in info.chromsizes.items()})
