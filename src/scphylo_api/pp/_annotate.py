"""Giving bins their GC content and mappability."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats
from scphylo_core.runtime.downloads import download
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.tracks import TRACKS, fasta_gc, first_line, read_wig, read_windows
from scphylo_data.genome import Bins
from scphylo_data.genome.bands import Assembly, known_assembly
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
PUBLISHED = {"hg19": "hg19", "grch37": "hg19", "hg38": "hg38", "grch38": "hg38"}
_WINDOW = 100_000
# Tables may count an N as A or T. A window with under this share of the usual GC content lies partly in a gap.
_GAP = 0.75


def annotate_bins(
    adata: AnnData, genome: PathLike | Sequence[PathLike], *, cache: PathLike | None = None, copy: bool = False
) -> AnnData | None:
    """Add each bin's GC content, and its mappability where that is known, for :func:`~scphylo.tl.call_cn`.

    Parameters
    ----------
    adata
        Cells by bins.
    genome
        `"hg19"` or `"hg38"`, for the tracks of Ivanovic and El-Kebir, which are downloaded once and lack X and Y. Or a
        FASTA file; a table of windows with `chr`, `start`, `end`, and `gc` or `map`; or a wig file of HMMcopy. Of
        several, such as a wig file for each track, the later ones fill in what the earlier ones lack.
    cache
        The folder to keep downloads in; by default `SCPHYLO_DATA_DIR`, or else the user's cache folder.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes `.var["gc"]` and `.var["map"]`, as shares from 0 to 1, or NaN.
    """
    check_adata(adata)
    bins = Bins.from_var(adata.var)
    sources = [genome] if isinstance(genome, str | os.PathLike) else list(genome)
    if not sources:
        raise InputError("`genome` is empty. Give 'hg19', 'hg38', a FASTA file, a table of windows or wig files.")
    found: dict[str, Floats] = {}
    for source in sources:
        for track, values in _tracks(source, bins, cache).items():
            found[track] = np.where(np.isnan(found[track]), values, found[track]) if track in found else values
    if "gc" in found and (lacking := np.isnan(found["gc"]).mean()) > 0.25:
        warn(f"{lacking:.0%} of the bins got no GC content. Check that `genome` is the one of the reads, and is whole.")
    target = in_memory_copy(adata) if copy else adata
    target.var = target.var.assign(**{track: values[np.argsort(bins.columns)] for track, values in found.items()})
    return target if copy else None


def _tracks(genome: PathLike, bins: Bins, cache: PathLike | None) -> dict[str, Floats]:
    if isinstance(genome, str) and (build := PUBLISHED.get(genome.lower())):
        known_assembly(build).check_fit(bins.chromosome, bins.start, bins.end)
        return _on_bins(_published(build, cache), bins)
    if isinstance(genome, str) and not Path(genome).expanduser().exists():
        raise InputError(f"{genome!r} is neither a file, nor 'hg19' or 'hg38'. For other genomes, give the FASTA file.")
    source = Source(genome)
    if (line := first_line(source)).startswith(">"):
        return {"gc": fasta_gc(source, bins)}
    windows = read_wig(source) if line.startswith(("fixedStep", "variableStep")) else read_windows(source)
    # Tables leave out the window that a chromosome's end cuts short.
    ends = windows.groupby("chr")["end"].max() + int((windows["end"] - windows["start"]).median())
    Assembly(f"in {source.path.name}", ends.to_dict(), {}).check_fit(bins.chromosome, bins.start, bins.end)
    return _on_bins(windows, bins)


def _published(build: str, cache: PathLike | None) -> pd.DataFrame:
    names = {"gc": f"{build}_len_100k.npz", "map": f"{build}_k100_len_100k.npz"}
    cure = "A FASTA file or a table of windows needs no network."
    tracks = {
        track: np.load(download(URL + name, SHA256[name], cache, CREDIT, cure))["arr_0"]
        for track, name in names.items()
    }
    number, window = np.indices(tracks["gc"].shape).reshape(2, -1)
    table = pd.DataFrame(
        {"chr": (number + 1).astype(str), "start": window * _WINDOW + 1, "end": (window + 1) * _WINDOW}
    )
    table = table.assign(**{track: values.ravel() for track, values in tracks.items()})
    return table[table["end"] <= table["chr"].map(known_assembly(build).lengths)]


def _on_bins(windows: pd.DataFrame, bins: Bins) -> dict[str, Floats]:
    """The mean of each track over each bin, by the bases that the windows share with it."""
    found = {}
    windows = windows.sort_values("start")
    for track in (track for track in TRACKS if track in windows):
        values = windows[track] / (100 if windows[track].max() > 1.5 else 1)
        is_known = values >= (_GAP * values[values > 0].median() if track == "gc" else 0)
        found[track] = np.full(len(bins), np.nan)
        for name, own in windows.assign(value=values)[is_known].groupby("chr"):
            here = bins.chromosome == name
            start, end, value = own[["start", "end", "value"]].to_numpy().T
            start = np.maximum(start, np.append(0, np.maximum.accumulate(end)[:-1] + 1))
            end = np.maximum(end, start - 1)
            edges = np.column_stack([start - 1, end]).ravel()
            ends = (bins.start[here] - 1, bins.end[here])
            total, bases = (
                np.diff(np.interp(ends, edges, np.repeat(np.append(0, part.cumsum()), 2)[1:-1]), axis=0)[0]
                for part in ((end - start + 1) * value, end - start + 1)
            )
            found[track][here] = np.divide(total, bases, out=np.full(len(total), np.nan), where=bases > 0)
        if np.isnan(found[track]).all():
            raise InputError(f"No window has a {track!r} on the bins' chromosomes, {examples(bins.chromosomes)}.")
    return found
