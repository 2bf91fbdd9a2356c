"""Reading whatever a command is given: alignments, counts, copy numbers or variants."""

import inspect
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

import scphylo as sp
from scphylo.cli._detection import BINS, VARIANTS, holds_alignments, is_table_of_bins, possible_readers
from scphylo.cli._options import as_flag, options_of
from scphylo_data.genome import Bins
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.text.source import Source

# The bases per bin for calling from depth alone, and with SNPs, which need wider ones.
_DEPTH_BIN = 500_000
_SNP_BIN = 5_000_000
# Genotypes are 0, 1 and 2, and some programs write 3 for a missing one.
_HIGHEST_GENOTYPE_CODE = 3
# Copy numbers that never pass 3 are 2 in at least this share of their entries.
_LEAST_DIPLOID_SHARE = 0.3


def read_counts(
    path: Path,
    *,
    vcf: Path | None = None,
    normal_bam: Path | None = None,
    reference: Path | None = None,
    bin_size: int | None = None,
    chromosomes: list[str] | None = None,
    cell_tag: str | None = None,
    barcodes: Path | None = None,
    min_reads: int | None = None,
    baf: Path | None = None,
    n_jobs: int | None = None,
    **table: Any,
) -> AnnData:
    """Count alignments, or read a table of counts or the files of the original CHISEL.

    Parameters
    ----------
    vcf
        The patient's phased heterozygous SNPs, to count in the alignments.
    normal_bam
        The alignments of a matched normal sample.
    reference
        The FASTA file of the genome. It gives the GC content, and CRAM needs it.
    bin_size
        The bases per bin in which alignments are counted; by default 500,000, or 5,000,000 with --vcf.
    chromosomes
        Which to count; by default those with numbers and, without --vcf, the sex chromosomes.
    cell_tag
        The tag that names a read's cell in a file of many; by default CB, or else the read group. SM, LB or ID
        makes a cell of each sample, library or read group.
    barcodes
        A file that lists the cells to keep.
    min_reads
        The fewest reads of a kept cell; by default 100,000 in a file of many cells without --barcodes.
    baf
        The original CHISEL's file of reads per SNP.
    n_jobs
        Threads; all cores by default.
    """
    counting: dict[str, Any] = {
        "vcf": vcf,
        "normal": normal_bam,
        "bin_size": bin_size,
        "chromosomes": chromosomes,
        "cell_tag": cell_tag,
        "barcodes": barcodes,
        "min_reads": min_reads,
    }
    table_options = {name: value for name, value in table.items() if was_given(name, value)}
    is_alignments = holds_alignments(path)
    if table_options and (is_alignments or baf):
        raise sp.InputError(f"{as_flag(next(iter(table_options)))} is for tables, but {path} is none. Drop it.")
    if is_alignments and baf:
        raise sp.InputError(f"--baf goes with CHISEL's file of depths, but {path} holds alignments. Drop it.")
    if path.is_dir() and is_alignments and cell_tag:
        raise sp.InputError(f"--cell-tag is for one file of many cells, but each file in {path} is a cell. Drop it.")
    if is_alignments:
        if bin_size is None:
            counting["bin_size"] = _SNP_BIN if vcf else _DEPTH_BIN
        if not chromosomes:
            counting["chromosomes"] = None if vcf else "all"
        return sp.io.count_reads(path, reference=reference, n_jobs=n_jobs, **counting)

    for name, value in counting.items():
        if value is not None:
            flag = "--normal-bam" if name == "normal" else as_flag(name)
            raise sp.InputError(f"{flag} is for counting BAM or CRAM files, but {path} is none. Drop it.")
    adata = sp.io.read_chisel(path, baf=baf) if baf else _read_any(path, table_options)
    if reference is not None:
        if holds_variants(adata):
            raise sp.InputError(f"--reference gives the GC content of bins, but {path} holds variants. Drop it.")
        sp.pp.annotate_bins(adata, reference)
    return adata


def was_given(name: str, value: Any) -> bool:
    """Whether a reader's option differs from its default. That is False for a switch, but None for `zero_based`."""
    if value is False:
        return name == "zero_based"
    return value is not None


def any_reader_options() -> dict[str, inspect.Parameter]:
    """The options of `read_counts`, and those of the readers of tables that it passes on, by name."""
    return options_of(read_counts, skipped=["n_jobs"]) | options_of(sp.io.read_snv) | options_of(sp.io.read_cn)


def _read_any(path: Path, options: dict[str, Any]) -> AnnData:
    """The data, from the reader that the start of the file calls for.

    A table that goes by single positions can hold bins or variants. It is then read as bins if that makes sense.
    """
    source = Source(path)
    readers = possible_readers(source, options)
    if len(readers) == 1:
        (read,) = readers.values()
        return read(path, **options)

    try:
        # What is warned of while the file is taken for bins is beside the point if it holds none.
        with warnings.catch_warnings(record=True) as caught:
            adata = readers[BINS](path, **options)
    except sp.InputError as error:
        if is_table_of_bins(source, options):
            raise
        return _read_as_variants(path, options, error_as_bins=error)
    if _looks_like_sites(adata):
        return readers[VARIANTS](path, **options)
    for warning in caught:
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    return adata


def _read_as_variants(path: Path, options: dict[str, Any], error_as_bins: Exception) -> AnnData:
    """The variants in a table that could not be read as bins. If it has none either, the error gives both causes."""
    try:
        return sp.io.read_snv(path, **options)
    except sp.InputError as error:
        if str(error) == str(error_as_bins):
            raise
        raise sp.InputError(f"the input cannot be read.\n  As bins: {error_as_bins}\n  As variants: {error}") from None


def _looks_like_sites(adata: AnnData) -> bool:
    """Whether a table that reads as bins has genotypes, mostly 0 or 1, at places that are not evenly spaced."""
    widths = Bins.from_var(adata.var).widths
    values = np.nan_to_num(adata.X)
    has_genotype_codes = values.max() <= _HIGHEST_GENOTYPE_CODE
    is_rarely_diploid = np.mean(values == 2) < _LEAST_DIPLOID_SHARE
    has_uneven_widths = np.mean(widths % 1000 == 0) < 0.5
    return bool(has_genotype_codes and is_rarely_diploid and has_uneven_widths)
