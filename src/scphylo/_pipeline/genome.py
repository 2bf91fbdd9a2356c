"""The argument `genome`, which gives the bins their GC content and the events their names."""

from pathlib import Path

from anndata import AnnData

from scphylo_api import pp
from scphylo_api.get._names import find_assembly
from scphylo_api.pp._annotate import PUBLISHED
from scphylo_core.runtime.downloads import DownloadError
from scphylo_core.runtime.errors import InputError, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.tracks import holds_tracks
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
    recognised = str(adata.uns.get("genome"))
    if recognised not in PUBLISHED:
        return None
    try:
        find_assembly(recognised, adata)
    except InputError:
        return None
    return recognised


def add_gc(adata: AnnData, genome: PathLike | None, *, download: bool) -> None:
    """Give the bins their GC content from a file. With `download`, bins that lack it get that of hg19 or hg38."""
    if genome is not None and is_file_of_gc(genome):
        pp.annotate_bins(adata, genome)
        return
    if not download or "gc" in adata.var:
        return
    name = str(genome_with_bands(adata, genome))
    if name.lower() not in PUBLISHED:
        return
    try:
        pp.annotate_bins(adata, name)
    except DownloadError as error:
        warn(f"{error} Give it as `genome`, or as --genome on the command line.")
