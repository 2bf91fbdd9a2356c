"""The arguments `genome` and `blacklist`, which say what is known of the bins and give the events their names."""

from pathlib import Path

import pandas as pd
from anndata import AnnData

from scphylo_api import pp
from scphylo_api.pp._annotate import PUBLISHED
from scphylo_core.runtime.downloads import DownloadError
from scphylo_core.runtime.errors import InputError, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.assembly import find_assembly
from scphylo_data.formats.tracks import holds_tracks
from scphylo_data.genome import Bins
from scphylo_data.genome.bands import known_assemblies
from scphylo_data.inputs.genotypes import variant_places
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.masks import SATELLITE
from scphylo_data.text.source import Source


def is_file_of_gc(genome: PathLike | None) -> bool:
    """Whether `genome` is a FASTA file or a table of windows. Those give GC content, but have no bands."""
    return genome is not None and Path(genome).expanduser().is_file() and holds_tracks(Source(genome))


def genome_with_bands(adata: AnnData, genome: PathLike | None) -> PathLike | None:
    """The genome by which events are named: the given one, or else one that was recognised in the alignments.

    It is checked against the data now, so that a long analysis does not fail at its end.
    """
    if genome is not None and not is_file_of_gc(genome):
        find_assembly(genome, adata)
        return genome
    recognised = str(adata.uns.get("genome", ""))
    # The list of genomes takes half a second to import.
    if not recognised or recognised.lower() not in known_assemblies():
        return None
    try:
        find_assembly(recognised, adata)
    except InputError:
        return None
    return recognised


def has_places(adata: AnnData) -> bool:
    """Whether these are bins, or variants of which some have a position, so that events can be named."""
    return not holds_variants(adata) or bool((variant_places(adata)[1] > 0).any())


def add_gc(adata: AnnData, genome: PathLike | None, *, has_reads: bool) -> None:
    """Give the bins their GC content from a file. With `has_reads`, bins that lack it get that of hg19 or hg38."""
    if genome is not None and is_file_of_gc(genome):
        if holds_variants(adata):
            raise InputError(
                f"`genome` (--genome) gives the GC content of bins in {genome}, but the data hold variants. "
                "Give the genome's name or a file of bands, or drop it."
            )
        pp.annotate_bins(adata, genome)
        if not has_reads:
            warn(
                f"`genome` (--genome) has no effect, as {genome} gives only GC content, which is for read counts. "
                "To name the events, give the genome's name or a file of bands."
            )
        return
    if not has_reads or "gc" in adata.var:
        return
    name = str(genome_with_bands(adata, genome))
    if name.lower() not in PUBLISHED:
        return
    own_marks = adata.var.get(SATELLITE)
    try:
        pp.annotate_bins(adata, name)
        if own_marks is not None:
            adata.var[SATELLITE] = own_marks
    except DownloadError as error:
        warn(f"{error} Give it as `genome`, or as --genome on the command line.")


def add_satellites(adata: AnnData, genome: PathLike | None) -> None:
    """Mark the bins in the satellite bands of the given or recognised genome, unless `var` has such marks already."""
    with_bands = genome_with_bands(adata, genome)
    if with_bands is None or SATELLITE in adata.var:
        return
    assembly = find_assembly(with_bands, adata)
    if assembly.bands:
        bins = Bins.from_var(adata.var)
        adata.var[SATELLITE] = bins.to_var_order(assembly.satellite_bins(bins))


def drop_blacklisted(adata: AnnData, blacklist: PathLike | pd.DataFrame) -> None:
    """Remove the bins that overlap the blacklist, and no others."""
    if holds_variants(adata):
        raise InputError("`blacklist` (--blacklist) removes bins, but the data hold variants. Drop it.")
    pp.filter_bins(adata, blacklist=blacklist, min_mappability=None, max_missing=None)
