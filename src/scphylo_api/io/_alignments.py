"""What the counting of bins and of SNVs have in common: the files, their chromosomes, and their cells."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo_api.io._libraries import library_columns, named_files, unique_cell_names
from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike, blocks, stream_tasks
from scphylo_core.runtime.progress import notify
from scphylo_data.formats.alignments.headers import (
    SUFFIXES,
    Alignments,
    cells_of_read_groups,
    find_cell_tag,
    holds_many_cells,
    open_alignments,
)
from scphylo_data.formats.fields import Interval
from scphylo_data.formats.grid import MAX_BINS, named_cells
from scphylo_data.formats.variants.folders import read_names
from scphylo_data.genome import Bins, chromosome_column, chromosome_name, chromosome_rank, region_name
from scphylo_data.genome.chromosomes import SEX_CHROMOSOMES
from scphylo_data.text.source import Source

if TYPE_CHECKING:
    from scphylo_data.formats.alignments.counting import Counted
    from scphylo_data.formats.alignments.scanning import Plan

AlignmentsLike = PathLike | Sequence[PathLike] | Mapping[str, PathLike]

# In a file of many cells, most barcodes are those of empty droplets, which have fewer reads than this.
MIN_READS_OF_A_BARCODE = 100_000
# Without numbered chromosomes, a contig of this share of the longest one's length counts as a chromosome.
_LONG_CONTIG = 0.05
# The length of chromosome 1 tells these builds.
_BUILDS = {249_250_621: "hg19", 248_956_422: "hg38", 248_387_328: "hs1"}
# The `cell_tag` by which each file is one cell, whatever its reads say.
_BY_FILE = "file"


class File(NamedTuple):
    """One file of alignments.

    Attributes
    ----------
    tag
        The tag that names a read's cell; None if all reads count together.
    cells_of_tags
        The cell of each value of that tag, where the two differ.
    """

    name: str
    header: Alignments
    tag: str | None = None
    cells_of_tags: Mapping[str, str] = {}


class Sample(NamedTuple):
    """All that is to be counted: the `files` of the cells, that of any `normal`, and any reference as `fasta`.

    `source` stands for the whole input in messages, and `is_lone_file` says that it was given as one file.
    """

    files: list[File]
    normal: File | None
    fasta: Source | None
    source: Source
    is_lone_file: bool

    @property
    def has_many_cells(self) -> bool:
        """Whether a file holds many cells, and not one."""
        return self.files[0].tag is not None

    @property
    def with_normal(self) -> list[File]:
        """The files of the cells, and then that of any normal."""
        return self.files if self.normal is None else [*self.files, self.normal]

    @property
    def lengths(self) -> dict[str, int]:
        """The bases of each contig, under its standard name."""
        return self.files[0].header.chromosome_lengths()

    @property
    def build(self) -> str | None:
        """The name of the genome, if it is hg19, hg38 or hs1."""
        return _BUILDS.get(self.lengths.get("1", 0))


class Cells(NamedTuple):
    """Cells that are being counted: a `table` of their `name` and their `library`, which is empty for a lone file.

    `summation` is a matrix that adds up each cell's rows among those of all files.
    """

    table: pd.DataFrame
    summation: sparse.csr_array


def open_sample(
    alignments: AlignmentsLike, normal: PathLike | None, reference: PathLike | None, cell_tag: str | None
) -> Sample:
    """Check all files, read their headers, and find out how they name their cells."""
    fasta = None if reference is None else Source(reference)
    is_lone_file = isinstance(alignments, str | os.PathLike) and not Path(alignments).expanduser().is_dir()
    sources = {name: Source(path) for name, path in _paths_by_name(alignments).items()}
    files = [File(name, open_alignments(source, fasta)) for name, source in sources.items()]
    normal_file = None if normal is None else File("normal", open_alignments(Source(normal), fasta))

    if cell_tag != _BY_FILE and (is_lone_file or cell_tag is not None or holds_many_cells(files[0].header)):
        files = [_with_cell_tag(file, sources[file.name], cell_tag) for file in files]
    first_source = sources[files[0].name]
    whole_input = first_source if is_lone_file else Source(first_source.path.absolute().parent)
    whole_input.notes = list(dict.fromkeys(note for source in sources.values() for note in source.notes))
    return Sample(files, normal_file, fasta, whole_input, is_lone_file)


def _with_cell_tag(file: File, source: Source, cell_tag: str | None) -> File:
    """The file with the tag that names its many cells."""
    tag = find_cell_tag(file.header, cell_tag)
    cells_of_tags = cells_of_read_groups(source, file.header.read_groups, cell_tag) if tag == "RG" else {}
    return file._replace(tag=tag, cells_of_tags=cells_of_tags)


def count_files(
    files: list[File],
    plan_for: Callable[[list[str], str | None], "Plan"],
    n_jobs: int | None,
    executor: ExecutorLike | None,
) -> Iterator["Counted"]:
    """Yield the counts of each file in turn, by the plan for its contigs and its tag."""
    # The kernels are set up only when they are needed, which keeps `import scphylo` quick.
    from scphylo_data.formats.alignments.counting import Job, count_file

    # Threads work on the blocks of a tumour's file and its normal's, or else on several files.
    threads_per_file = n_jobs if len(files) <= 2 else 1

    def job_for(part: slice) -> Job:
        file = files[part.start]
        return Job(file.header, plan_for(list(file.header.lengths), file.tag), threads_per_file)

    one_file_each = blocks(len(files), row_size=1, values=1)
    for _, counted in stream_tasks(count_file, job_for, one_file_each, "counting", n_jobs=n_jobs, executor=executor):
        yield counted


def check_normal(sample: Sample, of_normal: "Counted") -> None:
    """Refuse a normal in which nothing was counted."""
    if sample.normal is not None and not of_normal.cells:
        raise InputError(
            f"{sample.normal.header.path}: the normal has no reads on the counted chromosomes. Check it, or leave it "
            "out."
        )


def alignment_files(folder: Path) -> list[Path]:
    """The BAM and CRAM files in a folder, but for hidden ones."""
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(path for path in visible if path.suffix.lower() in SUFFIXES)


def _paths_by_name(alignments: AlignmentsLike) -> dict[str, PathLike]:
    """The files in any form of the argument `alignments`, by name. Without a mapping, that is a file's stem."""
    if isinstance(alignments, str | os.PathLike):
        path = Path(alignments).expanduser()
        alignments = alignment_files(path) if path.is_dir() else [path]
        if not alignments:
            raise InputError(f"{path}: the folder holds no BAM or CRAM file. Give the one with a file for each cell.")
    return named_files(alignments)


def barcode_list(barcodes: PathLike | Sequence[str] | None) -> list[str] | None:
    """The names in any form of the argument `barcodes`."""
    if isinstance(barcodes, str | os.PathLike):
        return read_names(Path(barcodes))
    return None if barcodes is None else list(barcodes)


def bin_table(sample: Sample, chromosomes: str | Sequence[str] | None, bin_size: int) -> pd.DataFrame:
    """The `var` of equal bins in genome order. Each file must have the chromosomes, at the same lengths."""
    lengths = sample.lengths
    names = chromosomes_to_count(lengths, chromosomes)
    for file in sample.with_normal:
        in_file = file.header.chromosome_lengths()
        mismatched = [name for name in names if name not in in_file or in_file[name] != lengths[name]]
        if mismatched or not names:
            raise InputError(
                f"{file.header.path}: the chromosomes {examples(mismatched) or 'asked for'} are absent or of another "
                f"length; it has {examples(in_file, 5)}. Use one genome build, or choose `chromosomes=`."
            )

    n_bins = sum(math.ceil(lengths[name] / bin_size) for name in set(names))
    if n_bins > MAX_BINS:
        raise InputError(
            f"A bin size of {bin_size:,} bases gives {n_bins:,} bins, but the limit is {MAX_BINS:,}. Give `bin_size` "
            "(--bin-size) in bases, such as 500000 for 500 kb."
        )

    bins = []
    for name in sorted(set(names), key=chromosome_rank):
        for offset in range(0, lengths[name], bin_size):
            bins.append(Interval(name, start=offset + 1, end=min(offset + bin_size, lengths[name])))
    var = pd.DataFrame(bins, index=[region_name(*interval) for interval in bins], columns=Interval._fields)
    return var.assign(chr=chromosome_column(var["chr"]))


def chromosomes_to_count(lengths: dict[str, int], chosen: str | Sequence[str] | None) -> list[str]:
    """The standard names of those `chosen`; of the autosomes for None; and of the sex chromosomes too for "all"."""
    if isinstance(chosen, str | int):
        chosen = [chosen]
    if chosen is not None and list(chosen) != ["all"]:
        return [chromosome_name(name) for name in chosen]

    # Numbered chromosomes are those that rank first.
    names = [name for name in lengths if chromosome_rank(name)[0] == 0]
    if not names:
        longest = max(lengths.values(), default=0)
        names = [name for name, length in lengths.items() if length >= _LONG_CONTIG * longest]
    if chosen is not None:
        names += [name for name in lengths if name in SEX_CHROMOSOMES]
    return names


def locate_snps(snps: pd.DataFrame, path: PathLike, bins: Bins, sample: Sample, what: str) -> pd.DataFrame:
    """Return the SNPs that lie in any of the `bins`, with the number of their `bin`, and in the order of the bins.

    Messages name the file at `path`, and use the noun `what` for one of its SNPs.
    """
    snps = snps.assign(bin=bins.locate(snps["chr"], snps["pos"].to_numpy()))
    is_in_a_bin = snps["bin"] >= 0
    if not is_in_a_bin.any():
        raise InputError(
            f"{path}: no {what} lies on the chromosomes {examples(bins.chromosomes)}; they are on "
            f"{examples(snps['chr'].unique())}. Check the genome, and the names of its chromosomes."
        )
    lacks_contig = ~snps["chr"].isin(sample.lengths)
    if lacks_contig.any():
        warn(
            f"{path}: {lacks_contig.sum():,} of {len(snps):,} {what}s are left out, as the alignments have no contig "
            f"{examples(snps['chr'][lacks_contig].unique())}. Rename them with `bcftools annotate --rename-chrs`."
        )
    return snps[is_in_a_bin].sort_values(["bin", "pos"])


def cells_of_rows(sample: Sample, counted: list["Counted"]) -> Cells:
    """Join the counted rows that are of one cell: that of their tag, or else that of their file."""
    cell_of_row = []
    for file, counts in zip(sample.files, counted, strict=True):
        for tag in counts.cells:
            cell_of_row.append((file.name, file.cells_of_tags.get(tag, tag)) if file.tag else ("", file.name))
    # A cell's own file has no row if it has no reads, but with `min_reads=0` that cell is kept.
    file_names = [file.name for file in sample.files]
    cells = list(set(cell_of_row)) if sample.has_many_cells else [("", name) for name in file_names]
    place_of_file = {name: place for place, name in enumerate(["", *file_names])}
    cells.sort(key=lambda cell: (place_of_file[cell[0]], cell[1]))

    number_of_cell = {cell: number for number, cell in enumerate(cells)}
    numbers = np.array([number_of_cell[cell] for cell in cell_of_row], int)
    ones = np.ones(len(numbers), np.int32)
    summation = sparse.csr_array((ones, (numbers, np.arange(len(numbers)))), shape=(len(cells), len(numbers)))
    return Cells(pd.DataFrame(cells, columns=["library", "name"], dtype=object), summation)


def kept_cells(cells: Cells, reads_per_row: Ints, wanted: list[str] | None, min_reads: int) -> Cells:
    """The cells with enough reads; of those that are `wanted`, in that order, if any are.

    A cell is wanted under its own name, or with its library after it.
    """
    n_reads = cells.summation @ reads_per_row
    candidates = np.arange(len(cells.table))
    if wanted is not None:
        listed = pd.Index(list(dict.fromkeys(wanted)), dtype=object)
        full_names = cells.table["name"] + "-" + cells.table["library"]
        places = np.maximum(listed.get_indexer(cells.table["name"]), listed.get_indexer(full_names))
        candidates = np.argsort(places, kind="stable")[(places < 0).sum() :]
    kept = candidates[n_reads[candidates] >= min_reads]
    if not len(kept):
        subject = "No cell" if wanted is None else "No listed cell"
        raise InputError(
            f"{subject} has {min_reads:,} reads; the most of any is {n_reads.max(initial=0):,}, and cells are named "
            f"like {examples(cells.table['name'])}. Lower `min_reads`, or check `barcodes`."
        )
    n_candidates = len(candidates) if wanted is None else max(len(candidates), len(wanted))
    notify(f"scphylo: kept {len(kept):,} of {n_candidates:,} cells, with {min_reads:,} reads or more.")
    return Cells(cells.table.iloc[kept], cells.summation[kept])


def obs_of(cells: Cells, sample: Sample) -> pd.DataFrame:
    """The `obs` of the cells, with their library and sample if they come from several libraries."""
    has_libraries = sample.has_many_cells and not sample.is_lone_file
    libraries = [file.name for file in sample.files] if has_libraries else []
    library_of_cell = list(cells.table["library"])
    obs = named_cells(unique_cell_names(list(cells.table["name"]), library_of_cell))
    if lost := [library for library in libraries if library not in library_of_cell]:
        warn(f"No cell of the libraries {examples(lost)} is kept. Lower `min_reads`, or check `barcodes`.")
    return obs.assign(**library_columns(library_of_cell, libraries)) if libraries else obs
