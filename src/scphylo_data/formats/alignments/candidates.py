"""The sites at which several cells show the same base that is not the reference's.

A tumour has hundreds of millions of mismatches, and the cells that share one may be in different files. So the genome
and the mismatches are kept in a temporary folder, and the mismatches are gathered one stretch of the genome at a time.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.progress import progress_bar
from scphylo_data.formats.alignments.counting import check_status, tag_code
from scphylo_data.formats.alignments.headers import Alignments
from scphylo_data.formats.alignments.mismatches import MISMATCH, Search, find_mismatches
from scphylo_data.formats.alignments.records import BASE_CODES
from scphylo_data.formats.alignments.scanning import DONE
from scphylo_data.formats.alignments.stream import damaged, record_bytes
from scphylo_data.formats.tracks import sequences
from scphylo_data.genome import chromosome_name
from scphylo_data.text.source import Source

# The bases of the genome whose mismatches are in memory together.
_STRETCH = 2**24
# The mismatches that one search may list. Each base of the longest read must have room.
_MOST_MISMATCHES = 2**22
# Errors of amplification are copied within a cell, so it takes this many cells to show a site.
LEAST_CELLS = 2
# One more than the highest code of a base.
_N_CODES = 16
_BASE_OF_CODE = {code: base for base, code in BASE_CODES.items()}


class Candidates(NamedTuple):
    """What the search for mismatches found.

    Attributes
    ----------
    sites
        The `chr`, `pos`, `ref` and `alt` of each site, in the order of the genome; and the numbers of cells that show
        its variant on the `forward` and on the `reverse` strand.
    n_lone
        The mismatches that only one cell has.
    n_bases
        All bases that were compared with the reference.
    """

    sites: pd.DataFrame
    n_lone: int
    n_bases: int


def find_candidates(
    files: Sequence[tuple[Alignments, str | None]],
    fasta: Source,
    lengths: Mapping[str, int],
    *,
    min_mapq: int,
    min_base_quality: int,
    n_jobs: int | None,
) -> Candidates:
    """Search the `files`, each with any tag of its cells, on the chromosomes that have these `lengths`."""
    starts = pd.Series(np.cumsum([0, *lengths.values()])[:-1], list(lengths))
    with TemporaryDirectory(prefix="scphylo-") as name, progress_bar("searching", len(files), "file") as bar:
        folder = Path(name)
        genome = _coded_genome(fasta, starts, lengths, folder / "genome")
        n_bases = 0
        for number, (alignments, tag) in enumerate(files):
            contigs = [chromosome_name(contig) for contig in alignments.lengths]
            search = Search(
                genome=genome,
                contig_starts=np.array([starts.get(contig, 0) for contig in contigs], np.int64),
                contig_lengths=np.array([lengths.get(contig, 0) for contig in contigs], np.int64),
                cell_tag=tag_code(tag),
                min_mapq=int(min_mapq),
                min_base_quality=int(min_base_quality),
                file_number=number,
            )
            for mismatches, n_compared in _search_file(alignments, search, n_jobs):
                _append_by_stretch(mismatches, folder)
                n_bases += n_compared
            bar.update()

        n_lone = 0
        shared = [_by_allele(np.empty(0, MISMATCH))]
        for path in sorted(folder.glob("*.mismatches")):
            alleles = _by_allele(np.fromfile(path, MISMATCH))
            is_shared = alleles["n_cells"] >= LEAST_CELLS
            n_lone += int(alleles.loc[~is_shared, "n_reads"].sum())
            shared.append(alleles[is_shared])
        sites = _as_sites(pd.concat(shared), genome, starts)
    return Candidates(sites, n_lone, n_bases)


def _coded_genome(fasta: Source, starts: pd.Series, lengths: Mapping[str, int], path: Path) -> Array:
    """The chromosomes end to end in BAM's codes, with 0 for an unknown base, as an array in the file at `path`."""
    codes = np.zeros(256, np.uint8)
    for base, code in BASE_CODES.items():
        codes[[ord(base), ord(base.lower())]] = code
    genome = np.memmap(path, np.uint8, "w+", shape=sum(lengths.values()))
    unseen = dict(lengths)
    for name, bases in sequences(fasta):
        if unseen.get(name) == len(bases):
            genome[starts[name] : starts[name] + len(bases)] = np.frombuffer(bases.translate(codes.tobytes()), np.uint8)
            del unseen[name]
    if unseen:
        name, length = next(iter(unseen.items()))
        raise fasta.error(
            f"it has no chromosome {name} of {length:,} bases. Give the genome that the reads were aligned to."
        )
    return np.asarray(genome)


def _search_file(alignments: Alignments, search: Search, n_jobs: int | None) -> Iterator[tuple[Array, int]]:
    """Yield a file's mismatches, some at a time, with the number of bases that were compared to find them."""
    found = np.empty(_MOST_MISMATCHES, MISMATCH)
    # The start of a record that the last piece cut off.
    unread = b""
    for piece in record_bytes(alignments, n_jobs, needs_qualities=True):
        data = unread + piece
        offset = 0
        while True:
            status, offset, n_found, n_bases = find_mismatches(np.frombuffer(data, np.uint8), offset, search, found)
            check_status(alignments.path, status, n_found)
            yield found[:n_found], n_bases
            if status == DONE:
                break
        unread = data[offset:]
    if unread:
        raise damaged(alignments.path, "it ends inside a record")


def _append_by_stretch(mismatches: Array, folder: Path) -> None:
    """Add each mismatch to the file of its stretch of the genome."""
    stretches = mismatches["place"] // _STRETCH
    for stretch in np.unique(stretches):
        with (folder / f"{stretch:06}.mismatches").open("ab") as file:
            file.write(mismatches[stretches == stretch].tobytes())


def _by_allele(mismatches: Array) -> pd.DataFrame:
    """For each place and base, in order: its reads, the cells that show it, and those that do so on each strand."""
    allele = mismatches["place"] * _N_CODES + mismatches["base"]
    reads = pd.DataFrame({"allele": allele, "cell": mismatches["cell"], "is_reverse": mismatches["is_reverse"]})
    strands = reads.drop_duplicates()
    cells = strands.drop_duplicates(["allele", "cell"])
    by_allele = strands.groupby("allele")["is_reverse"]
    return pd.DataFrame(
        {
            "n_reads": reads.groupby("allele").size(),
            "n_cells": cells.groupby("allele").size(),
            "forward": by_allele.size() - by_allele.sum(),
            "reverse": by_allele.sum(),
        }
    )


def _as_sites(alleles: pd.DataFrame, genome: Array, starts: pd.Series) -> pd.DataFrame:
    """The table of `Candidates`, from that of :func:`_by_allele`. `starts` has the place of each chromosome."""
    places, bases = np.divmod(alleles.index.to_numpy(np.int64), _N_CODES)
    chromosomes = np.searchsorted(starts, places, side="right") - 1
    return pd.DataFrame(
        {
            "chr": starts.index[chromosomes],
            "pos": places - starts.to_numpy()[chromosomes] + 1,
            "ref": pd.Index(genome[places]).map(_BASE_OF_CODE),
            "alt": pd.Index(bases).map(_BASE_OF_CODE),
            "forward": alleles["forward"].to_numpy(int),
            "reverse": alleles["reverse"].to_numpy(int),
        }
    )
