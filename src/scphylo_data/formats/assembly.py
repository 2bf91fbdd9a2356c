"""Finding the genome that a user names, and checking it against the data."""

from pathlib import Path
from typing import NamedTuple

from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.bed import named_regions
from scphylo_data.genome import Bins
from scphylo_data.genome.bands import Assembly, assembly_of, known_assemblies, known_assembly
from scphylo_data.inputs.genotypes import variant_places
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.text.source import Source


class Intervals(NamedTuple):
    """The places of many bins or variants, in 1-based, closed coordinates."""

    chromosomes: Array
    starts: Ints
    ends: Ints


def find_assembly(genome: PathLike, adata: AnnData) -> Assembly:
    """The genome of that name, or that of a file of bands, checked against the bins or variants."""
    if isinstance(genome, str) and genome.lower() in known_assemblies():
        assembly = known_assembly(known_assemblies()[genome.lower()])
    elif isinstance(genome, str) and not Path(genome).expanduser().exists():
        raise InputError(
            f"{genome!r} is neither a file of bands nor a known genome. Give a file like UCSC's cytoBand.txt, or one "
            f"of: {', '.join(dict.fromkeys(known_assemblies().values()))}."
        )
    else:
        source = Source(genome)
        bands = named_regions(source, "band", may_be_blank=True).rename(columns={"more": "stain"})
        if bands.empty:
            raise source.error("it holds no bands. Give a file like UCSC's cytoBand.txt.")
        assembly = assembly_of(f"in {source.path.name}", bands)
    assembly.check_fit(*column_places(adata))
    return assembly


def column_places(adata: AnnData) -> Intervals:
    """The places of the bins, or of those variants whose position is known."""
    if not holds_variants(adata):
        bins = Bins.from_var(adata.var)
        return Intervals(bins.chromosome, bins.start, bins.end)
    chromosomes, positions = variant_places(adata)
    is_known = positions > 0
    return Intervals(chromosomes[is_known], positions[is_known], positions[is_known])
