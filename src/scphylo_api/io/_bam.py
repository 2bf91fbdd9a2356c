"""Counting reads in bins and at SNPs, straight from alignments."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_api.io._libraries import library_columns, named_files, unique_cell_names
from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.errors import InputError, check_count, check_memory, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike, blocks, stream_tasks
from scphylo_core.runtime.progress import notify
from scphylo_data.formats.alignments import phased_snps
from scphylo_data.formats.alignments.headers import (
    SUFFIXES,
    Alignments,
    cells_of_read_groups,
    find_cell_tag,
    holds_many_cells,
    open_alignments,
)
from scphylo_data.formats.fields import Interval
from scphylo_data.formats.grid import MAX_BINS, check_size, named_cells
from scphylo_data.formats.reading import record_reading
from scphylo_data.formats.tracks import fasta_gc
from scphylo_data.formats.variants.folders import read_names
from scphylo_data.genome import Bins, chromosome_column, chromosome_name, chromosome_rank, region_name
from scphylo_data.genome.chromosomes import SEX_CHROMOSOMES
from scphylo_data.inputs.reads import NORMAL_READS, Snps
from scphylo_data.text.source import Source

if TYPE_CHECKING:
    from scphylo_data.formats.alignments.counting import Counted

# Without numbered chromosomes, a contig of this share of the longest one's length counts as a chromosome.
_LONG_CONTIG = 0.05
# The length of chromosome 1 tells these builds.
_BUILDS = {249_250_621: "hg19", 248_956_422: "hg38", 248_387_328: "hs1"}
# In a file of many cells, most barcodes are those of empty droplets, which have fewer reads than this.
_MIN_READS_OF_A_BARCODE = 100_000
# The `cell_tag` by which each file is one cell, whatever its reads say.
_BY_FILE = "file"


class _Cells(NamedTuple):
    """Cells that are being counted: a `table` of their `name` and their `library`, which is empty for a lone file.

    `summation` is a matrix that adds up each cell's rows among those of all files.
    """

    table: pd.DataFrame
    summation: sparse.csr_array


def count_reads(
    alignments: PathLike | Sequence[PathLike] | Mapping[str, PathLike],
    *,
    vcf: PathLike | None = None,
    normal: PathLike | None = None,
    reference: PathLike | None = None,
    bin_size: int = 5_000_000,
    chromosomes: str | Sequence[str] | None = None,
    cell_tag: str | None = None,
    barcodes: PathLike | Sequence[str] | None = None,
    min_reads: int | None = None,
    min_mapq: int = 13,
    min_base_quality: int = 13,
    check_snps: bool | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> AnnData:
    """Count each cell's reads in bins, and at phased SNPs, for `call_cn` or `chisel`. Needs the extra `bam`.

    Each file is read once. A read counts in the bin where it starts, and mates that overlap count as one. Unmapped,
    secondary, duplicate and failed reads are left out. The supplementary alignments of a split read count at SNPs, but
    not again in a bin. Chromosomes may be spelled differently in each file.

    Parameters
    ----------
    alignments
        One sorted BAM or CRAM file of many cells; or several files, as a folder, a list or a mapping from their names.
        Each is then one cell; or a library of many, if the first file has several barcodes or samples.
    vcf
        The patient's heterozygous SNPs, phased against a reference panel, as VCF or BCF.
    normal
        The alignments of a matched normal sample.
    reference
        The FASTA file. It gives each bin's GC content, and CRAM needs it.
    bin_size
        The bases per bin. `call_cn` does best with about 500,000.
    chromosomes
        Which to count; by default, those with numbers. `"all"` adds the sex chromosomes.
    cell_tag
        The tag that names a read's cell in a file of many: by default `CB`, or else the read group. Groups
        are joined by their sample if they have several. `"SM"`, `"LB"` or `"ID"` makes a cell of each sample, library
        or read group, and `"file"` of each file.
    barcodes
        The cells to keep, or a file of them.
    min_reads
        The fewest reads of a kept cell: by default 100,000 in a file of many cells without `barcodes`, and else 1.
    min_mapq
        The least mapping quality.
    min_base_quality
        The least quality of a base at a SNP. Reads without qualities count.
    check_snps
        Drop the SNPs that do not look heterozygous in the normal or, without one, in all cells together.
        By default only with a normal, as a pure tumour would lose the SNPs of its lost haplotypes.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the files instead.

    Returns
    -------
    Cells by bins, with the counts in `X`; `normal_reads` and `gc` in `var`; and the SNPs' reads in
    `obsm["snp_A"]` and `obsm["snp_B"]`, with their places in `uns["snps"]`. `uns["genome"]` names hg19, hg38 or hs1.
    The cells of several libraries get their file's name as `library` and `sample` in `obs`. If two have one barcode,
    all get their library after it.

    Examples
    --------
    >>> adata = sp.io.count_reads("bams/", bin_size=500_000)  # doctest: +SKIP
    >>> adata = sp.io.count_reads("cells.bam", vcf="phased.vcf.gz")  # doctest: +SKIP
    """
    # The kernels are set up only when they are needed, which keeps `import scphylo` quick.
    from scphylo_data.formats.alignments.counting import Job, count_file, planner

    check_count("bin_size", bin_size)
    check_count("min_reads", min_reads or 0, 0)
    check_count("min_mapq", min_mapq, 0)
    check_count("min_base_quality", min_base_quality, 0)
    fasta = None if reference is None else Source(reference)
    is_lone_file = isinstance(alignments, str | os.PathLike) and not Path(alignments).expanduser().is_dir()
    files = _files(alignments)
    # Any normal sample is counted as one more file, after those of the cells.
    sources = [Source(path) for path in files.values()]
    if normal is not None:
        sources.append(Source(normal))
    headers = [open_alignments(source, fasta) for source in sources]
    has_many_cells = cell_tag != _BY_FILE and (is_lone_file or cell_tag is not None or holds_many_cells(headers[0]))
    tags: list[str | None] = [None] * len(headers)
    cells_of_tags: list[dict[str, str]] = [{} for _ in files]
    for number in range(len(files) if has_many_cells else 0):
        tags[number] = find_cell_tag(headers[number], cell_tag)
        if tags[number] == "RG":
            cells_of_tags[number] = cells_of_read_groups(sources[number], headers[number].read_groups, cell_tag)
    whole_input = sources[0] if is_lone_file else Source(sources[0].path.absolute().parent)
    whole_input.notes = list(dict.fromkeys(note for source in sources for note in source.notes))

    var = _bin_table(headers, chromosomes, bin_size)
    check_size(whole_input, len(files), len(var))
    bins = Bins.from_var(var)
    snps = pd.DataFrame(columns=phased_snps.COLUMNS) if vcf is None else _snps_in_bins(vcf, bins, headers[0])
    if fasta is not None:
        var["gc"] = fasta_gc(fasta, bins, snps)
    wanted = _barcode_list(barcodes)
    if min_reads is None:
        min_reads = _MIN_READS_OF_A_BARCODE if has_many_cells and wanted is None else 1

    plan_for = planner(bins, bin_size, snps, min_mapq=min_mapq, min_base_quality=min_base_quality)
    # Threads work on one file's blocks, or else on several files.
    threads_per_file = n_jobs if len(files) == 1 else 1

    def job_for(part: slice) -> Job:
        index = part.start
        plan = plan_for(list(headers[index].lengths), tags[index])
        return Job(headers[index], plan, threads_per_file)

    one_file_each = blocks(len(headers), row_size=1, values=1)
    results = stream_tasks(count_file, job_for, one_file_each, "counting", n_jobs=n_jobs, executor=executor)
    counted = [result for _, result in results]
    of_normal = counted.pop() if normal is not None else None

    depth = sparse.vstack([file.depth for file in counted])
    cells = _cells_of_rows(list(files), counted, cells_of_tags if has_many_cells else None)
    cells = _kept_cells(cells, depth.sum(axis=1), wanted, min_reads)
    n_cells = len(cells.table)
    check_size(whole_input, n_cells, len(var))
    cure = "Raise `bin_size` or `min_reads`, or list fewer `barcodes`."
    check_memory(n_cells * len(var) * depth.dtype.itemsize, f"{n_cells:,} cells by {len(var):,} bins", cure)
    adata = AnnData(
        (cells.summation @ depth).toarray(),
        obs=_obs_of(cells, [] if is_lone_file or not has_many_cells else list(files)),
        var=var,
    )
    record_reading(adata, whole_input, layout="alignments", columns="bins", values="read counts", is_counted=True)
    if build := _BUILDS.get(headers[0].chromosome_lengths().get("1", 0)):
        adata.uns["genome"] = build

    if of_normal is not None:
        if not of_normal.cells:
            raise InputError(
                f"{normal}: the normal has no reads on the counted chromosomes. Check it, or leave it out."
            )
        adata.var[NORMAL_READS] = of_normal.depth.sum(axis=0)
    if vcf is not None:
        alleles = (cells.summation @ sparse.vstack([file.alleles for file in counted])).tocsc()
        _store_snps(adata, snps, alleles, of_normal, check_snps)
    return adata


def alignment_files(folder: Path) -> list[Path]:
    """The BAM and CRAM files in a folder, but for hidden ones."""
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(path for path in visible if path.suffix.lower() in SUFFIXES)


def _files(alignments: PathLike | Sequence[PathLike] | Mapping[str, PathLike]) -> dict[str, PathLike]:
    """The files in any form of the argument `alignments`, by name. Without a mapping, that is a file's stem."""
    if isinstance(alignments, str | os.PathLike):
        path = Path(alignments).expanduser()
        alignments = alignment_files(path) if path.is_dir() else [path]
        if not alignments:
            raise InputError(f"{path}: the folder holds no BAM or CRAM file. Give the one with a file for each cell.")
    return named_files(alignments)


def _barcode_list(barcodes: PathLike | Sequence[str] | None) -> list[str] | None:
    if isinstance(barcodes, str | os.PathLike):
        return read_names(Path(barcodes))
    return None if barcodes is None else list(barcodes)


def _bin_table(headers: list[Alignments], chromosomes: str | Sequence[str] | None, bin_size: int) -> pd.DataFrame:
    """The `var` of equal bins in genome order. Each file must have the chromosomes, at the same lengths."""
    lengths = headers[0].chromosome_lengths()
    names = _chromosomes_to_count(lengths, chromosomes)
    for header in headers:
        in_file = header.chromosome_lengths()
        mismatched = [name for name in names if name not in in_file or in_file[name] != lengths[name]]
        if mismatched or not names:
            raise InputError(
                f"{header.path}: the chromosomes {examples(mismatched) or 'asked for'} are absent or of another "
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


def _chromosomes_to_count(lengths: dict[str, int], chosen: str | Sequence[str] | None) -> list[str]:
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


def _snps_in_bins(vcf: PathLike, bins: Bins, header: Alignments) -> pd.DataFrame:
    """The phased SNPs that lie in any bin, in the order of the bins."""
    snps = phased_snps.read_phased_snps(vcf)
    snps["bin"] = bins.locate(snps["chr"], snps["pos"].to_numpy())
    is_in_a_bin = snps["bin"] >= 0
    if not is_in_a_bin.any():
        raise InputError(
            f"{vcf}: no SNP lies on the chromosomes {examples(bins.chromosomes)}; they are on "
            f"{examples(snps['chr'].unique())}. Check the genome, and the names of its chromosomes."
        )
    lacks_contig = ~snps["chr"].isin(header.chromosome_lengths())
    if lacks_contig.any():
        warn(
            f"{vcf}: {lacks_contig.sum():,} of {len(snps):,} SNPs are left out, as the alignments have no contig "
            f"{examples(snps['chr'][lacks_contig].unique())}. Rename them with `bcftools annotate --rename-chrs`."
        )
    return snps[is_in_a_bin].sort_values(["bin", "pos"])


def _cells_of_rows(files: list[str], counted: list["Counted"], cells_of_tags: list[dict[str, str]] | None) -> _Cells:
    """Join the counted rows that are of one cell: that of their file, or with `cells_of_tags` that of their tag."""
    cell_of_row = []
    for number, (file, counts) in enumerate(zip(files, counted, strict=True)):
        for tag in counts.cells:
            cell_of_row.append(("", file) if cells_of_tags is None else (file, cells_of_tags[number].get(tag, tag)))
    # A cell's own file has no row if it has no reads, but with `min_reads=0` that cell is kept.
    cells = [("", file) for file in files] if cells_of_tags is None else list(set(cell_of_row))
    place_of_file = {file: place for place, file in enumerate(["", *files])}
    cells.sort(key=lambda cell: (place_of_file[cell[0]], cell[1]))

    number_of_cell = {cell: number for number, cell in enumerate(cells)}
    numbers = np.array([number_of_cell[cell] for cell in cell_of_row], int)
    ones = np.ones(len(numbers), np.int32)
    summation = sparse.csr_array((ones, (numbers, np.arange(len(numbers)))), shape=(len(cells), len(numbers)))
    return _Cells(pd.DataFrame(cells, columns=["library", "name"], dtype=object), summation)


def _kept_cells(cells: _Cells, reads_per_row: Ints, wanted: list[str] | None, min_reads: int) -> _Cells:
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
    return _Cells(cells.table.iloc[kept], cells.summation[kept])


def _obs_of(cells: _Cells, libraries: list[str]) -> pd.DataFrame:
    """The `obs` of the cells, with their library and sample if they come from several `libraries`."""
    library_of_cell = list(cells.table["library"])
    obs = named_cells(unique_cell_names(list(cells.table["name"]), library_of_cell))
    if lost := [library for library in libraries if library not in library_of_cell]:
        warn(f"No cell of the libraries {examples(lost)} is kept. Lower `min_reads`, or check `barcodes`.")
    return obs.assign(**library_columns(library_of_cell, libraries)) if libraries else obs


def _store_snps(
    adata: AnnData, snps: pd.DataFrame, alleles: sparse.csc_array, of_normal: "Counted | None", check_snps: bool | None
) -> None:
    """Put the cells' reads at the SNPs in `obsm`. `alleles` has two columns for each SNP, as in :class:`Counted`."""
    if check_snps is None:
        check_snps = of_normal is not None
    kept: Ints = np.flatnonzero(_is_heterozygous(alleles, of_normal)) if check_snps else np.arange(len(snps))
    Snps(
        chromosome=snps["chr"].to_numpy()[kept],
        position=snps["pos"].to_numpy()[kept],
        a=alleles[:, 2 * kept],
        b=alleles[:, 2 * kept + 1],
        phase_set=snps["phase_set"].to_numpy()[kept],
    ).store(adata)


def _is_heterozygous(alleles: sparse.csc_array, of_normal: "Counted | None") -> Bools:
    """For each SNP, whether it looks heterozygous in the normal or, without one, in all cells together."""
    if of_normal is None:
        pooled = alleles.sum(axis=0)
        return phased_snps.heterozygous_in_pool(a_reads=pooled[0::2], b_reads=pooled[1::2])
    in_normal = of_normal.alleles.sum(axis=0)
    return phased_snps.heterozygous_in_normal(a_reads=in_normal[0::2], b_reads=in_normal[1::2])
