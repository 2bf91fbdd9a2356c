"""Genome assemblies, and the names of places by their chromosome bands."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.genome.bins import Bins
from scphylo_data.genome.chromosomes import chromosome_name, chromosome_rank, is_numbered

# A place is named after an arm if it covers this share of the arm's mappable part, and no more than the remaining share
# of the other arm.
_WHOLE_SHARE = 0.9
# Centromeres, heterochromatin and the stalks of acrocentric chromosomes, where reads do not map.
_UNMAPPABLE_STAINS = ("acen", "gvar", "stalk")
# These human bands have such a stain, but are ordinary sequence. 19q12 holds the oncogene CCNE1.
_ORDINARY_BANDS = ("3q11.2", "19p12", "19q12")
# A diploid bin that loses this share of its reads is half a copy off.
_MOST_SATELLITE_SHARE = 0.25
# The bases by which satellites may reach past the border of their band.
_BORDER_DOUBT = 250_000
# Bases by which data may outrun a chromosome. Some of hg19 and hg38 differ by four times as much.
_SLACK_BASES = 500_000
_ROUND_WIDTH = 500_000
_MEGABASE = 1e6
# bioframe cannot look up the last by its own name, since it takes what stands before a dot for the provider.
_UCSC_NAMES = {"grch37": "hg19", "grch38": "hg38", "t2t-chm13v2.0": "hs1"}


@dataclass(frozen=True)
class Assembly:
    """The chromosomes of one genome.

    Attributes
    ----------
    name
        What messages call the genome.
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
        furthest_ends = pd.Series(ends).groupby(chromosomes).max()
        cure = "Give the genome that the reads were aligned to."

        absent = [name for name in furthest_ends.index if name not in self.lengths]
        absent_numbered = sorted(filter(is_numbered, absent), key=chromosome_rank)
        are_all_absent = 0 < len(absent) == len(furthest_ends)
        if absent_numbered or are_all_absent:
            raise InputError(
                f"The genome {self.name} does not fit the data: it has no chromosome "
                f"{examples(absent_numbered or absent)}. {cure}"
            )

        # The last bin of a regular grid may run past the chromosome's end, but it must start before it.
        widths = ends - starts + 1
        grid_width = np.median(widths) if len(widths) else 0
        is_on_grid = np.abs(widths - grid_width) <= 1
        # An odd width comes from dealing out a set number of bins, which can leave a chromosome with one too many.
        is_round_width = round(grid_width, -1) % _ROUND_WIDTH == 0
        spare_bases = 0 if is_round_width else max(0, grid_width - _SLACK_BASES)
        furthest_bases = pd.Series(np.where(is_on_grid, starts - spare_bases, ends)).groupby(chromosomes).max()
        for name, furthest_base in furthest_bases.drop(absent).items():
            if furthest_base > self.lengths[name] + _SLACK_BASES:
                raise InputError(
                    f"The genome {self.name} does not fit the data: its chromosome {name} ends at "
                    f"{self.lengths[name]:,}, but the data go on to {furthest_ends[name]:,} there. {cure}"
                )

    def satellite_bins(self, bins: Bins) -> Bools:
        """Whether satellite bands take up so much of each bin that its depth could be half a copy off, shape (n_bins,).

        That is a quarter of the bin, after allowing for the doubt in a band's border. So a bin of up to 1 Mb counts if
        it touches such a band at all, and one of 5 Mb if over 1 Mb of it lies there.
        """
        satellite_bases = np.zeros(len(bins))
        for name, its_bins in zip(bins.chromosomes, bins.chromosome_slices, strict=True):
            if name not in self.bands:
                continue
            bands = self.bands[name]
            is_satellite = bands["stain"].isin(_UNMAPPABLE_STAINS) & ~(name + bands["name"]).isin(_ORDINARY_BANDS)
            for band in bands[is_satellite].itertuples():
                overlaps = np.minimum(bins.end[its_bins], band.end) - np.maximum(bins.start[its_bins], band.start) + 1
                satellite_bases[its_bins] += overlaps.clip(0)
        return (satellite_bases > 0) & (satellite_bases + _BORDER_DOUBT > _MOST_SATELLITE_SHARE * bins.widths)

    def band(self, chromosome: str, start: int, end: int) -> str:
        """The name of a place: `8` for a chromosome, `8q` for an arm, `17p13.1-p11.2`, or else in megabases."""
        if chromosome not in self.bands:
            is_whole = end - start >= _WHOLE_SHARE * self.lengths.get(chromosome, np.inf)
            return chromosome if is_whole else place_name(chromosome, start, end)

        bands = self.bands[chromosome]
        arm_shares = _covered_arm_shares(bands, start, end)
        whole_arms = [arm for arm, share in arm_shares.items() if share >= _WHOLE_SHARE]
        touched_arms = [arm for arm, share in arm_shares.items() if share > 1 - _WHOLE_SHARE]
        if whole_arms and len(whole_arms) == len(arm_shares):
            return chromosome
        if whole_arms and len(touched_arms) == 1:
            return chromosome + whole_arms[0]
        return chromosome + _band_range(bands, start, end)


def _covered_arm_shares(bands: pd.DataFrame, start: int, end: int) -> dict[str, float]:
    """For each arm of a chromosome that has mappable bands, the share of their bases that lie from `start` to `end`."""
    band_starts = bands["start"].to_numpy()
    band_ends = bands["end"].to_numpy()
    band_lengths = band_ends - band_starts + 1
    covered_bases = (np.minimum(band_ends, end) - np.maximum(band_starts, start) + 1).clip(0)
    is_mappable = ~np.isin(bands["stain"].to_numpy(), _UNMAPPABLE_STAINS)
    # In species whose bands are not named by arm, the chromosome counts as one arm without a name.
    arms = np.array([name[0] if name[0] in "pq" else "" for name in bands["name"].to_numpy()])

    shares = {}
    for arm in dict.fromkeys(arms[is_mappable]):
        is_counted = is_mappable & (arms == arm)
        shares[arm] = covered_bases[is_counted].sum() / band_lengths[is_counted].sum()
    return shares


def _band_range(bands: pd.DataFrame, start: int, end: int) -> str:
    """The bands of a chromosome that hold `start` and `end`, such as `p13.1-p11.2`, or the one that holds both."""
    # The last band's end is left out of the search, so that this band takes any position beyond it.
    positions = np.searchsorted(bands["end"].to_numpy()[:-1], [start, end])
    first, last = bands["name"].to_numpy()[positions]
    return first if first == last else f"{first}-{last}"


def place_name(chromosome: str, start: int, end: int) -> str:
    """A place as a reader would write it without bands, such as `chr8:100-146 Mb`."""
    if end < _MEGABASE:
        return f"chr{chromosome}:{start:.0f}-{end:.0f}"
    # Whole megabases would hardly tell the two ends of a short place apart.
    decimals = 1 if end - start < 2 * _MEGABASE else 0
    return f"chr{chromosome}:{start / _MEGABASE:.{decimals}f}-{end / _MEGABASE:.{decimals}f} Mb"


def assembly_of(name: str, bands: pd.DataFrame, lengths: dict[str, int] | None = None) -> Assembly:
    """The Assembly for a table of bands, with `chr`, `start`, `end`, `name` and `stain`.

    Without `lengths`, each chromosome ends with its last band.
    """
    if not lengths:
        lengths = bands.groupby("chr")["end"].max().to_dict()
    named_bands = bands[bands["name"] != ""].sort_values("start")
    by_chromosome = {
        chromosome: rows[["start", "end", "name", "stain"]] for chromosome, rows in named_bands.groupby("chr")
    }
    return Assembly(name, lengths, by_chromosome)


@cache
def known_assemblies() -> dict[str, str]:
    """The names of bioframe's assemblies, by their lower case. NCBI's human genomes give the equal ones of UCSC."""
    import bioframe

    names = bioframe.assemblies_available()["provider_build"]
    return {name.lower(): name for name in names} | _UCSC_NAMES


@cache
def known_assembly(name: str) -> Assembly:
    """The Assembly for one of the names in :func:`known_assemblies`."""
    import bioframe

    info = bioframe.assembly_info(name)
    table = pd.DataFrame(info.cytobands, columns=["chrom", "start", "end", "band", "stain"]).fillna("")
    # bioframe's starts are 0-based.
    bands = table.assign(chr=table["chrom"].map(chromosome_name), start=table["start"] + 1, name=table["band"])
    lengths = {chromosome_name(chromosome): int(length) for chromosome, length in info.chromsizes.items()}
    return assembly_of(name, bands, lengths)
