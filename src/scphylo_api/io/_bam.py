"""Counting reads in bins and at SNPs, straight from alignments."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_api.io._alignments import (
    MIN_READS_OF_A_BARCODE,
    AlignmentsLike,
    barcode_list,
    bin_table,
    cells_of_rows,
    check_normal,
    count_files,
    kept_cells,
    locate_snps,
    obs_of,
    open_sample,
)
from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.errors import check_count, check_memory
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike
from scphylo_data.formats.alignments import phased_snps
from scphylo_data.formats.grid import check_size
from scphylo_data.formats.reading import record_reading
from scphylo_data.formats.tracks import fasta_gc
from scphylo_data.genome import Bins
from scphylo_data.inputs.reads import NORMAL_READS, Snps

if TYPE_CHECKING:
    from scphylo_data.formats.alignments.counting import Counted


def count_reads(
    alignments: AlignmentsLike,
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
    from scphylo_data.formats.alignments.counting import planner

    check_count("bin_size", bin_size)
    check_count("min_reads", min_reads or 0, 0)
    check_count("min_mapq", min_mapq, 0)
    check_count("min_base_quality", min_base_quality, 0)
    sample = open_sample(alignments, normal, reference, cell_tag)
    var = bin_table(sample, chromosomes, bin_size)
    check_size(sample.source, len(sample.files), len(var))
    bins = Bins.from_var(var)
    snps = pd.DataFrame(columns=phased_snps.COLUMNS)
    if vcf is not None:
        snps = locate_snps(phased_snps.read_phased_snps(vcf), vcf, bins, sample, "SNP")
    if sample.fasta is not None:
        var["gc"] = fasta_gc(sample.fasta, bins, snps)
    wanted = barcode_list(barcodes)
    if min_reads is None:
        min_reads = MIN_READS_OF_A_BARCODE if sample.has_many_cells and wanted is None else 1

    plan_for = planner(bins, bin_size, snps, min_mapq=min_mapq, min_base_quality=min_base_quality)
    counted = list(count_files(sample.with_normal, plan_for, n_jobs, executor))
    of_normal = counted.pop() if normal is not None else None

    depth = sparse.vstack([file.depth for file in counted])
    cells = kept_cells(cells_of_rows(sample, counted), depth.sum(axis=1), wanted, min_reads)
    n_cells = len(cells.table)
    check_size(sample.source, n_cells, len(var))
    cure = "Raise `bin_size` or `min_reads`, or list fewer `barcodes`."
    check_memory(n_cells * len(var) * depth.dtype.itemsize, f"{n_cells:,} cells by {len(var):,} bins", cure)
    adata = AnnData((cells.summation @ depth).toarray(), obs=obs_of(cells, sample), var=var)
    record_reading(adata, sample.source, layout="alignments", columns="bins", values="read counts", is_counted=True)
    if sample.build:
        adata.uns["genome"] = sample.build

    if of_normal is not None:
        check_normal(sample, of_normal)
        adata.var[NORMAL_READS] = of_normal.depth.sum(axis=0)
    if vcf is not None:
        alleles = (cells.summation @ sparse.vstack([file.alleles for file in counted])).tocsc()
        _store_snps(adata, snps, alleles, of_normal, check_snps)
    return adata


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
