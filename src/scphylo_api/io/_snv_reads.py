"""Counting each cell's reads at SNVs, straight from alignments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_api.io._alignments import (
    MIN_READS_OF_A_BARCODE,
    AlignmentsLike,
    File,
    Sample,
    barcode_list,
    bin_table,
    cells_of_rows,
    check_normal,
    chromosomes_to_count,
    count_files,
    kept_cells,
    locate_snps,
    obs_of,
    open_sample,
)
from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError, check_count
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike
from scphylo_core.runtime.progress import notify
from scphylo_data.formats.alignments.sites import read_sites
from scphylo_data.formats.grid import Grid
from scphylo_data.formats.reading import record_reading
from scphylo_data.formats.tracks import check_reference_bases
from scphylo_data.formats.variants.assembly import to_adata
from scphylo_data.formats.variants.fields import named_by_place
from scphylo_data.genome import Bins
from scphylo_data.text.source import Source

if TYPE_CHECKING:
    from scphylo_data.formats.alignments.counting import Counted

# The longest chromosome that BAM can hold. With bins of this size, each chromosome is one.
_WHOLE_CHROMOSOME = 2**31
# In a panel no cell has many reads, so a barcode is also kept with this share of a typical cell's.
_SHARE_OF_TYPICAL_READS = 0.1
# A site that was found is kept from this probability of being somatic.
_LEAST_PROBABILITY = 0.5
# A site with over this many times the median depth probably lies in a repeat that the reference has only once.
_MOST_RELATIVE_DEPTH = 4


@dataclass(frozen=True)
class _Counter:
    """Counts files at any sites, with the same filters each time. Each of the `bins` is a whole chromosome."""

    bins: Bins
    min_mapq: int
    min_base_quality: int
    n_jobs: int | None
    executor: ExecutorLike | None

    def count(self, files: list[File], sites: pd.DataFrame) -> Iterator["Counted"]:
        """Yield each file's counts, in which the reference's base is haplotype A and the variant is B."""
        # The kernels are set up only when they are needed, which keeps `import scphylo` quick.
        from scphylo_data.formats.alignments.counting import planner

        snps = sites.assign(a_base=sites["ref"], b_base=sites["alt"])
        plan_for = planner(
            self.bins, _WHOLE_CHROMOSOME, snps, min_mapq=self.min_mapq, min_base_quality=self.min_base_quality
        )
        return count_files(files, plan_for, self.n_jobs, self.executor)

    def pool(self, files: list[File], sites: pd.DataFrame) -> tuple[Ints, Ints]:
        """The variant and the reference reads of all these files together, each of shape (n_sites,)."""
        alleles = np.zeros(2 * len(sites), int)
        for counted in self.count([file._replace(tag=None) for file in files], sites):
            alleles += counted.alleles.sum(axis=0)
        return alleles[1::2], alleles[0::2]


def count_snvs(
    alignments: AlignmentsLike,
    *,
    sites: PathLike | None = None,
    reference: PathLike | None = None,
    normal: PathLike | None = None,
    chromosomes: str | Sequence[str] | None = None,
    cell_tag: str | None = None,
    barcodes: PathLike | Sequence[str] | None = None,
    min_reads: int | None = None,
    min_mapq: int = 13,
    min_base_quality: int = 13,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> AnnData:
    """Count each cell's variant and total reads at SNVs, for `place_snvs`. Needs the extra `bam`.

    Reads are filtered, and cells are named, as in :func:`~scphylo.io.count_reads`. Mates that overlap count as one
    read. Without `sites`, somatic sites are first found in the pooled cells. A bulk caller's VCF is the better input
    where there is one.

    Parameters
    ----------
    alignments
        One sorted BAM or CRAM file of many cells; or several files, as a folder, a list or a mapping from their names.
    sites
        The SNVs, as VCF or BCF. Indels, and records that failed the caller's filters, are left out with a warning.
    reference
        The FASTA file. CRAM needs it, and so does the search for sites. Given `sites` are checked against it.
    normal
        The alignments of a matched normal sample. The search for sites needs it.
    chromosomes
        Which to count; by default all that have `sites`, or else those with numbers and the sex chromosomes.
    cell_tag
        The tag that names a read's cell in a file of many, as in :func:`~scphylo.io.count_reads`.
    barcodes
        The cells to keep, or a file of them.
    min_reads
        The fewest reads of a kept cell, at any place. In a file of many cells without `barcodes`, it is by default
        100,000, or a tenth of a typical cell's reads if that is fewer. Otherwise it is 1.
    min_mapq
        The least mapping quality.
    min_base_quality
        The least quality of a base. Reads without qualities count.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to count the files instead. The search for sites runs in this process.

    Returns
    -------
    Cells by SNVs, with the sparse layers `alt` and `total`, which counts the variant and the reference's base. `var`
    has `chr`, `pos`, `ref` and `alt`; with a normal, `normal_alt` and `normal_total`; and for sites that were found,
    their `somatic_probability`.

    Examples
    --------
    >>> snvs = sp.io.count_snvs("cells.bam", sites="somatic.vcf.gz")  # doctest: +SKIP
    >>> snvs = sp.io.count_snvs("bams/", reference="hg38.fa", normal="blood.bam")  # doctest: +SKIP
    """
    check_count("min_reads", min_reads or 0, 0)
    check_count("min_mapq", min_mapq, 0)
    check_count("min_base_quality", min_base_quality, 0)
    if sites is None and (reference is None or normal is None):
        raise InputError("Give the SNVs as `sites=`, a VCF file; or, to search for them, `reference=` and `normal=`.")
    sample = open_sample(alignments, normal, reference, cell_tag)
    wanted = barcode_list(barcodes)

    table = None if sites is None else _given_sites(Source(sites), sample)
    if chromosomes is None:
        with_sites = [] if table is None else list(table["chr"].unique())
        chromosomes = [
            name for name in [*chromosomes_to_count(sample.lengths, "all"), *with_sites] if name in sample.lengths
        ]
    bins = Bins.from_var(bin_table(sample, chromosomes, _WHOLE_CHROMOSOME))
    counter = _Counter(bins, min_mapq, min_base_quality, n_jobs, executor)
    if sites is None or table is None:
        table = _found_sites(sample, counter)
    else:
        table = locate_snps(table, sites, bins, sample, "site").drop(columns="bin")
        table = _with_reads_of_normal(table, sample, counter)

    counted = list(counter.count(sample.files, table))
    reads_per_row = np.concatenate([file.depth.sum(axis=1) for file in counted])
    cells = cells_of_rows(sample, counted)
    if min_reads is None:
        has_droplets = sample.has_many_cells and wanted is None
        min_reads = _reads_of_a_cell(cells.summation @ reads_per_row) if has_droplets else 1
    cells = kept_cells(cells, reads_per_row, wanted, min_reads)

    alleles = cells.summation @ sparse.vstack([file.alleles for file in counted])
    alt = alleles[:, 1::2]
    total = alt + alleles[:, 0::2]
    kept = np.arange(len(table)) if sites is not None else _shown_by_several_cells(alt)
    layers = {"alt": sparse.csr_matrix(alt[:, kept]), "total": sparse.csr_matrix(total[:, kept])}
    snvs = to_adata(sample.source, Grid(obs_of(cells, sample), named_by_place(table.iloc[kept]), layers))
    record_reading(snvs, sample.source, layout="alignments", columns="variants", values="read counts")
    if sample.build:
        snvs.uns["genome"] = sample.build
    return snvs


def _given_sites(source: Source, sample: Sample) -> pd.DataFrame:
    """The sites of a VCF file, checked against the sample's genome. What was left out goes on the sample's record."""
    sites = read_sites(source, sample.lengths)
    sample.source.notes.extend(source.notes)
    if sample.fasta is not None:
        check_reference_bases(sample.fasta, sites)
    return sites


def _with_reads_of_normal(sites: pd.DataFrame, sample: Sample, counter: _Counter) -> pd.DataFrame:
    """The sites with the columns `normal_alt` and `normal_total`, if there is a normal."""
    if sample.normal is None:
        return sites
    [counted] = counter.count([sample.normal], sites)
    check_normal(sample, counted)
    alleles = counted.alleles.sum(axis=0)
    return sites.assign(normal_alt=alleles[1::2], normal_total=alleles[0::2] + alleles[1::2])


def _found_sites(sample: Sample, counter: _Counter) -> pd.DataFrame:
    """The sites that are probably somatic, with their reads in the normal and their `somatic_probability`."""
    from scphylo_data.formats.alignments.candidates import find_candidates
    from scphylo_methods.snvs.somatic import Pooled, somatic_probabilities

    assert sample.fasta is not None
    sites, n_lone, n_bases = find_candidates(
        [(file.header, file.tag) for file in sample.files],
        sample.fasta,
        {name: sample.lengths[name] for name in counter.bins.chromosomes},
        min_mapq=counter.min_mapq,
        min_base_quality=counter.min_base_quality,
        n_jobs=counter.n_jobs,
    )
    if sites.empty:
        raise InputError(
            "No two cells share a variant, so there is no SNV to count. Check `cell_tag`, or give `sites`."
        )
    sites = _with_reads_of_normal(sites, sample, counter)
    alt, ref = counter.pool(sample.files, sites)
    pooled = Pooled(
        alt=alt,
        ref=ref,
        normal_alt=sites["normal_alt"].to_numpy(),
        normal_ref=(sites["normal_total"] - sites["normal_alt"]).to_numpy(),
        forward=sites["forward"].to_numpy(),
        reverse=sites["reverse"].to_numpy(),
    )
    probabilities = somatic_probabilities(pooled, n_lone, n_bases)

    is_somatic = probabilities >= _LEAST_PROBABILITY
    if not is_somatic.any():
        raise InputError(
            f"None of the {len(sites):,} variants that several cells share is somatic. Check that `normal` is a normal "
            "sample, or give `sites`."
        )
    depths = alt + ref
    is_somatic &= depths <= _MOST_RELATIVE_DEPTH * np.median(depths[is_somatic])
    notify(f"scphylo: {is_somatic.sum():,} of the {len(sites):,} variants that several cells share look somatic.")
    return sites.drop(columns=["forward", "reverse"]).assign(somatic_probability=probabilities)[is_somatic]


def _reads_of_a_cell(reads_per_barcode: Ints) -> int:
    """The fewest reads by which a barcode counts as a cell. The typical one has half of all reads below it."""
    in_order = np.sort(np.append(reads_per_barcode, 0))
    running = np.cumsum(in_order)
    typical = in_order[np.searchsorted(running, running[-1] / 2)]
    return int(np.clip(_SHARE_OF_TYPICAL_READS * typical, 1, MIN_READS_OF_A_BARCODE))


def _shown_by_several_cells(alt: sparse.csr_array) -> Ints:
    """The sites that enough of the kept cells show. The search also saw dropped barcodes, and the lanes of one cell."""
    from scphylo_data.formats.alignments.candidates import LEAST_CELLS

    return np.flatnonzero((alt > 0).sum(axis=0) >= LEAST_CELLS)
