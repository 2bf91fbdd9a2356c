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


class _File(NamedTuple):
    """The `path` of an alignment file, and the name of its `cell`, which is empty for a file of many."""

    cell: str
    path: str


class _KeptCells(NamedTuple):
    """The `names` of the cells in the result, and a matrix that adds up their rows among those of all files."""

    names: list[str]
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
        One sorted BAM or CRAM file of many cells; or one per cell, as a folder, a list or a mapping from their names.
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
        or read group.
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
    files = _files(alignments)
    # Any normal sample is counted as one more file, after those of the cells.
    sources = [Source(file.path) for file in files]
    if normal is not None:
        sources.append(Source(normal))
    headers = [open_alignments(source, fasta) for source in sources]
    has_many_cells = files[0].cell == ""
    tag = find_cell_tag(headers[0], cell_tag) if has_many_cells else None
    whole_input = sources[0] if has_many_cells else Source(sources[0].path.absolute().parent)
    cell_of_tag = cells_of_read_groups(whole_input, headers[0].read_groups, cell_tag) if tag == "RG" else {}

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
        plan = plan_for(list(headers[index].lengths), tag if index == 0 else None)
        return Job(headers[index], plan, threads_per_file)

    one_file_each = blocks(len(headers), row_size=1, values=1)
    results = stream_tasks(count_file, job_for, one_file_each, "counting", n_jobs=n_jobs, executor=executor)
    counted = [result for _, result in results]
    of_normal = counted.pop() if normal is not None else None

    depth = sparse.vstack([file.depth for file in counted])
    row_names = _row_names(files, counted, cell_of_tag)
    cells = _kept_cells(row_names, depth.sum(axis=1), files, wanted, min_reads)
    n_cells = len(cells.names)
    check_size(whole_input, n_cells, len(var))
    cure = "Raise `bin_size` or `min_reads`, or list fewer `barcodes`."
    check_memory(n_cells * len(var) * depth.dtype.itemsize, f"{n_cells:,} cells by {len(var):,} bins", cure)
    adata = AnnData((cells.summation @ depth).toarray(), obs=named_cells(cells.names), var=var)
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


def _files(alignments: PathLike | Sequence[PathLike] | Mapping[str, PathLike]) -> list[_File]:
    """The files in any form of the argument `alignments`. Without a mapping, a cell is named by its file's stem."""
    if isinstance(alignments, str | os.PathLike):
        path = Path(alignments).expanduser()
        if not path.is_dir():
            return [_File(cell="", path=os.fspath(path))]
        alignments = alignment_files(path)
        if not alignments:
            raise InputError(f"{path}: the folder holds no BAM or CRAM file. Give the one with a file for each cell.")

    if isinstance(alignments, Mapping):
        files = [_File(str(name), os.fspath(path)) for name, path in alignments.items()]
    else:
        files = [_File(Path(path).stem, os.fspath(path)) for path in alignments]
    names = {file.cell for file in files if file.cell}
    if not files or len(names) < len(files):
        raise InputError(
            "Give one file for each cell, under names that differ; a mapping from names to paths sets them."
        )
    return files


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


def _row_names(files: list[_File], counted: list["Counted"], cell_of_tag: dict[str, str]) -> list[str]:
    """The cell of each counted row, file after file: that of its file, or else of its tag."""
    names = []
    for file, counts in zip(files, counted, strict=True):
        for tag_value in counts.cells:
            names.append(file.cell or cell_of_tag.get(tag_value, tag_value))
    return names


def _kept_cells(
    row_names: list[str], reads_per_row: Ints, files: list[_File], wanted: list[str] | None, min_reads: int
) -> _KeptCells:
    """Join the rows that have one name, and choose among those cells."""
    n_rows = len(row_names)
    # A cell's own file has no row if it has no reads, but with `min_reads=0` that cell is kept.
    cells_of_files = [file.cell for file in files if file.cell]
    codes, cells = pd.factorize(np.array(row_names + cells_of_files, object))
    ones = np.ones(n_rows, np.int32)
    rows_of_cell = sparse.csr_array((ones, (codes[:n_rows], np.arange(n_rows))), shape=(len(cells), n_rows))

    reads_per_cell = pd.Series(rows_of_cell @ reads_per_row, index=cells)
    names = _select(reads_per_cell, wanted, min_reads)
    return _KeptCells(names, summation=rows_of_cell[pd.Index(cells).get_indexer(names)])


def _select(reads_per_cell: pd.Series, wanted: list[str] | None, min_reads: int) -> list[str]:
    """The cells with enough reads: of the `wanted` ones in their order, or else of all, sorted by name."""
    if wanted is None:
        candidates = reads_per_cell.sort_index()
    else:
        candidates = reads_per_cell.reindex(list(dict.fromkeys(wanted))).dropna()
    cells = list(candidates.index[candidates >= min_reads])
    if not cells:
        subject = "No cell" if wanted is None else "No listed cell"
        raise InputError(
            f"{subject} has {min_reads:,} reads; the most of any is {max(reads_per_cell, default=0):,}, and cells "
            f"are named like {examples(reads_per_cell.index)}. Lower `min_reads`, or check `barcodes`."
        )
    n_candidates = len(reads_per_cell) if wanted is None else len(wanted)
    notify(f"scphylo: kept {len(cells):,} of {n_candidates:,} cells, with {min_reads:,} reads or more.")
    return cells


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
