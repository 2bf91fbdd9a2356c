"""Giving bins their GC content and mappability, and marking those in satellite bands."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.downloads import download
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.assembly import find_assembly
from scphylo_data.formats.tracks import TRACKS, fasta_gc, holds_bands, read_windows
from scphylo_data.formats.wig import is_wig, read_wig_track
from scphylo_data.genome import Bins
from scphylo_data.genome.bands import Assembly, known_assemblies, known_assembly
from scphylo_data.inputs.masks import SATELLITE
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.store import in_memory_copy
from scphylo_data.text.source import Source

URL = (
    "https://raw.githubusercontent.com/elkebir-group/CNRein/"
    "7c1150bdb1bed8066b3bdc1c5a88699812fff83b/additionalReferenceFiles/"
)
SHA256 = {
    "hg19_len_100k.npz": "6f13adc7bae86fe56092aadfa40b2bc4dac4e48c1b73981dc1da9ee0875dbdcb",
    "hg19_k100_len_100k.npz": "addea087acdb78405b94c9eb13b19f508b3e3a2d24a69ea8202214fd910f4dae",
    "hg38_len_100k.npz": "fcd13477ce2668392b538783693dfa95dd8ff305ba9a8889cb20a17f8c9c3bda",
    "hg38_k100_len_100k.npz": "ae7e9d3f623f6f6a46b38da6433826d6829af40d445d2770b5f3335e2ec6fcf5",
}
CREDIT = (
    "The tracks of GC content and mappability are by Ivanovic and El-Kebir, under the BSD-3-Clause licence, from "
    "github.com/elkebir-group/CNRein."
)
# The names of the genomes that have published tracks, and the build that each stands for.
PUBLISHED = {"hg19": "hg19", "grch37": "hg19", "hg38": "hg38", "grch38": "hg38"}
_PUBLISHED_WINDOW_BASES = 100_000
# Tables may count an N as A or T. A window with under this share of the usual GC content lies partly in a gap.
_GAP_GC_SHARE = 0.75
# A track with a value above this is in per cent.
_LARGEST_SHARE = 1.5
# If a larger share of the bins gets no GC content, the genome is probably wrong or incomplete.
_MAX_UNANNOTATED = 0.25


def annotate_bins(
    adata: AnnData, genome: PathLike | Sequence[PathLike], *, cache: PathLike | None = None, copy: bool = False
) -> AnnData | None:
    """Add each bin's GC content, its mappability and whether it lies in a satellite band, as far as `genome` tells.

    :func:`~scphylo.tl.call_cn` and :func:`~scphylo.tl.chisel` correct for the first two, and mask the satellites.

    Parameters
    ----------
    adata
        Cells by bins.
    genome
        `"hg19"` or `"hg38"`, for the tracks of Ivanovic and El-Kebir, which are downloaded once and lack X and Y. Or a
        FASTA file; a table of windows with `chr`, `start`, `end`, and `gc` or `map`; or a wig file of HMMcopy. Of
        several, such as a wig file for each track, the later ones fill in what the earlier ones lack.
        hg19 and hg38 also give the satellite bands. `"hs1"` or a file of bands gives only those.
    cache
        The folder to keep downloads in; by default `SCPHYLO_DATA_DIR`, or else the user's cache folder.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes `.var["gc"]` and `.var["map"]`, as shares from 0 to 1, or NaN,
    and `.var["satellite"]`, which is true or false.
    """
    check_adata(adata)
    bins = Bins.from_var(adata.var)
    sources = [genome] if isinstance(genome, str | os.PathLike) else list(genome)
    if not sources:
        raise InputError("`genome` is empty. Give 'hg19', 'hg38', a FASTA file, a table of windows or wig files.")

    tracks: dict[str, Array] = {}
    for source in sources:
        if _has_bands(source):
            tracks.setdefault(SATELLITE, find_assembly(source, adata).satellite_bins(bins))
            if str(source).lower() not in PUBLISHED:
                continue
        for name, values in _read_tracks(source, bins, cache).items():
            earlier = tracks.get(name, values)
            tracks[name] = np.where(np.isnan(earlier), values, earlier)
    if "gc" in tracks:
        unannotated = np.isnan(tracks["gc"]).mean()
        if unannotated > _MAX_UNANNOTATED:
            warn(
                f"{unannotated:.0%} of the bins got no GC content. "
                "Check that `genome` is the one of the reads, and is whole."
            )

    target = in_memory_copy(adata) if copy else adata
    columns = {name: bins.to_var_order(values) for name, values in tracks.items()}
    target.var = target.var.assign(**columns)
    return target if copy else None


def _has_bands(genome: PathLike) -> bool:
    """Whether this is the name of a genome whose bands are known, or a file of bands."""
    if isinstance(genome, str) and genome.lower() in known_assemblies():
        return bool(known_assembly(known_assemblies()[genome.lower()]).bands)
    return Path(genome).expanduser().is_file() and holds_bands(Source(genome))


def _read_tracks(genome: PathLike, bins: Bins, cache: PathLike | None) -> dict[str, Floats]:
    """The tracks that one genome or file gives, "gc" or "map" or both: a share for each bin in genome order, or NaN."""
    if isinstance(genome, str) and genome.lower() in PUBLISHED:
        build = PUBLISHED[genome.lower()]
        return _tracks_on_bins(_published_windows(build, cache), bins)
    if isinstance(genome, str) and not Path(genome).expanduser().exists():
        raise InputError(f"{genome!r} is neither a file, nor 'hg19' or 'hg38'. For other genomes, give the FASTA file.")

    source = Source(genome)
    if source.first_line().startswith(">"):
        return {"gc": fasta_gc(source, bins)}
    windows = read_wig_track(source) if is_wig(source) else read_windows(source)

    # Tables leave out the window that a chromosome's end cuts short.
    window_width = int((windows["end"] - windows["start"]).median())
    chromosome_lengths = windows.groupby("chr")["end"].max() + window_width
    assembly = Assembly(name=f"in {source.path.name}", lengths=chromosome_lengths.to_dict(), bands={})
    assembly.check_fit(bins.chromosome, bins.start, bins.end)
    return _tracks_on_bins(windows, bins)


def _published_windows(build: str, cache: PathLike | None) -> pd.DataFrame:
    """The published tracks of a build, as one row per window with `chr`, `start`, `end`, `gc` and `map`."""
    file_names = {"gc": f"{build}_len_100k.npz", "map": f"{build}_k100_len_100k.npz"}
    cure = "A FASTA file or a table of windows needs no network."
    tracks = {}
    for track, file_name in file_names.items():
        path = download(URL + file_name, SHA256[file_name], cache, CREDIT, cure)
        tracks[track] = np.load(path)["arr_0"]

    # Each track is autosomes by windows, and shorter chromosomes are padded.
    autosome, window = np.indices(tracks["gc"].shape).reshape(2, -1)
    windows = pd.DataFrame(
        {
            "chr": (autosome + 1).astype(str),
            "start": window * _PUBLISHED_WINDOW_BASES + 1,
            "end": (window + 1) * _PUBLISHED_WINDOW_BASES,
            "gc": tracks["gc"].ravel(),
            "map": tracks["map"].ravel(),
        }
    )
    chromosome_lengths = windows["chr"].map(known_assembly(build).lengths)
    return windows[windows["end"] <= chromosome_lengths]


def _tracks_on_bins(windows: pd.DataFrame, bins: Bins) -> dict[str, Floats]:
    """The mean of each track of `windows` over each bin; NaN for a bin that no window with a known value overlaps."""
    windows = windows.sort_values("start")
    tracks = {}
    for track in TRACKS:
        if track not in windows:
            continue
        means = np.full(len(bins), np.nan)
        for chromosome, its_windows in _known_windows(windows, track).groupby("chr"):
            is_here = bins.chromosome == chromosome
            means[is_here] = _overlap_weighted_means(its_windows, bins.start[is_here], bins.end[is_here])
        if np.isnan(means).all():
            raise InputError(f"No window has a {track!r} on the bins' chromosomes, {examples(bins.chromosomes)}.")
        tracks[track] = means
    return tracks


def _known_windows(windows: pd.DataFrame, track: str) -> pd.DataFrame:
    """The windows in which a track is known, with its share from 0 to 1 in the column `value`."""
    is_per_cent = windows[track].max() > _LARGEST_SHARE
    values = windows[track] / (100 if is_per_cent else 1)
    lowest = _GAP_GC_SHARE * values[values > 0].median() if track == "gc" else 0
    return windows.assign(value=values)[values >= lowest]


def _overlap_weighted_means(windows: pd.DataFrame, bin_starts: Ints, bin_ends: Ints) -> Floats:
    """For each bin of one chromosome, the mean `value` of the sorted windows, weighted by the bases in the bin."""
    starts, ends, values = windows[["start", "end", "value"]].to_numpy().T
    # Where windows overlap, the bases belong to the earlier one. That may leave a window empty.
    first_free_bases = np.append(0, np.maximum.accumulate(ends)[:-1] + 1)
    starts = np.maximum(starts, first_free_bases)
    ends = np.maximum(ends, starts - 1)
    lengths = ends - starts + 1
    borders = np.column_stack([starts - 1, ends]).ravel()

    def sum_in_bins(amounts: Floats) -> Floats:
        """The sum in each bin of amounts that are spread evenly over their windows."""
        # The running total rises linearly within a window, and is level between two.
        running_totals = np.append(0, amounts.cumsum())
        totals_at_borders = np.column_stack([running_totals[:-1], running_totals[1:]]).ravel()
        return np.interp(bin_ends, borders, totals_at_borders) - np.interp(bin_starts - 1, borders, totals_at_borders)

    weighted_sums = sum_in_bins(lengths * values)
    covered_bases = sum_in_bins(lengths)
    return np.divide(weighted_sums, covered_bases, out=np.full(len(bin_starts), np.nan), where=covered_bases > 0)
