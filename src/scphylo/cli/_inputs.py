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
from scphylo_api.io._libraries import join_libraries, named_files
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.h5ad import read_anndata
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
    *more: Path,
    vcf: Path | None = None,
    normal_bam: Path | None = None,
    reference: Path | None = None,
    bin_size: int | None = None,
    chromosomes: list[str] | None = None,
    cell_tag: str | None = None,
    barcodes: Path | None = None,
    min_reads: int | None = None,
    baf: Path | None = None,
    sample_sheet: Path | None = None,
    n_jobs: int | None = None,
    **table: Any,
) -> AnnData:
    """Count alignments, or read a table of counts or the files of the original CHISEL. `more` are further libraries.

    Parameters
    ----------
    vcf
        The patient's phased heterozygous SNPs, to count in the alignments.
    normal_bam
        The alignments of a matched normal sample.
    reference
        The FASTA file of the genome. It gives the GC content, and CRAM needs it.
    bin_size
        The bases per bin in which alignments are counted; by default 500,000, or 5,000,000 with --vcf. Segments
        are put on such bins too.
    chromosomes
        Which to count; by default those with numbers and, without --vcf, the sex chromosomes.
    cell_tag
        The tag that names a read's cell in a file of many; by default CB, or else the read group. SM, LB or ID
        makes a cell of each sample, library or read group, and `file` of each file.
    barcodes
        A file that lists the cells to keep.
    min_reads
        The fewest reads of a kept cell; by default 100,000 in a file of many cells without --barcodes.
    baf
        The original CHISEL's file of reads per SNP.
    sample_sheet
        A table with a row for each library or sample, whose columns are given to its cells.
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
    if holds_alignments(path):
        if baf:
            raise sp.InputError(f"--baf goes with CHISEL's file of depths, but {path} holds alignments. Drop it.")
        adata = _count([path, *more], counting | {"reference": reference, "n_jobs": n_jobs}, table_options)
    else:
        for name, value in counting.items():
            # Segments can be put on bins too.
            if value is not None and name == "bin_size" and not baf:
                table_options[name] = value
            elif value is not None:
                flag = "--normal-bam" if name == "normal" else as_flag(name)
                raise sp.InputError(f"{flag} is for counting BAM or CRAM files, but {path} is none. Drop it.")
        adata = _read_tables([path, *more], table_options, baf, reference)
    if sample_sheet is not None:
        sp.io.add_samples(adata, sample_sheet)
    return adata


def read_stored(path: Path, *, sample_sheet: Path | None = None) -> AnnData:
    """Read an h5ad file or a zarr folder as it is.

    Parameters
    ----------
    sample_sheet
        A table with a row for each library or sample, whose columns are given to its cells.
    """
    source = Source(path)
    if source.kind != "hdf5" and not source.is_zarr:
        raise source.error("this command needs an h5ad file, such as the one that `scphylo run` writes.")
    adata = read_anndata(source)
    if sample_sheet is not None:
        sp.io.add_samples(adata, sample_sheet)
    return adata


def _count(paths: list[Path], counting: dict[str, Any], table_options: dict[str, Any]) -> AnnData:
    """The counts of alignments, with any metrics, which is the one option of tables that they take."""
    if foreign := [name for name in table_options if name != "metrics"]:
        raise sp.InputError(f"{as_flag(foreign[0])} is for tables, but {paths[0]} is none. Drop it.")
    metrics = table_options.get("metrics")
    if metrics is not None:
        # Counting takes long, so a wrong path is noticed first.
        Source(metrics)
    has_snps = counting["vcf"] is not None
    if counting["bin_size"] is None:
        counting["bin_size"] = _SNP_BIN if has_snps else _DEPTH_BIN
    if not counting["chromosomes"]:
        counting["chromosomes"] = None if has_snps else "all"

    if len(paths) > 1 and all(map(Path.is_dir, paths)):
        # Each folder is a plate, with a file for each cell.
        adata = join_libraries({name: sp.io.count_reads(path, **counting) for name, path in named_files(paths).items()})
    else:
        adata = sp.io.count_reads(paths if len(paths) > 1 else paths[0], **counting)
    if metrics is not None:
        sp.io.add_metrics(adata, metrics)
    return adata


def _read_tables(paths: list[Path], options: dict[str, Any], baf: Path | None, reference: Path | None) -> AnnData:
    """The bins or variants of one or more files, with the GC content of any `reference`."""
    path, *more = paths
    if baf and (options or more):
        subject = as_flag(next(iter(options))) if options else "A second file"
        raise sp.InputError(f"{subject} does not go with --baf. Drop it.")
    if more:
        adata = _read_several(paths, options)
    else:
        adata = sp.io.read_chisel(path, baf=baf) if baf else _read_any(path, options)
    if reference is not None:
        if holds_variants(adata):
            raise sp.InputError(f"--reference gives the GC content of bins, but {path} holds variants. Drop it.")
        sp.pp.annotate_bins(adata, reference)
    return adata


def _read_several(paths: list[Path], options: dict[str, Any]) -> AnnData:
    """The joined samples of variants, or libraries of bins. Each file is told apart by itself."""
    if options.get("backed"):
        raise sp.InputError("--backed does not go with several files. Join them once, and give the h5ad file.")
    own_options = {name: value for name, value in options.items() if name != "metrics"}
    with warnings.catch_warnings(record=True) as caught:
        parts = {name: _read_any(Path(path), own_options) for name, path in named_files(paths).items()}
    # A file without variants has no columns at all.
    with_variants = [name for name, part in parts.items() if not part.n_vars or holds_variants(part)]
    if len(with_variants) == len(parts):
        # That reader has its own names for samples, and warns again.
        return sp.io.read_snv(paths, **options)
    if with_variants:
        raise sp.InputError(f"{examples(with_variants)} holds variants, but other files hold bins. Give one kind.")

    _show_again(caught)
    adata = join_libraries(parts)
    if "metrics" in options:
        sp.io.add_metrics(adata, options["metrics"])
    return adata


def _show_again(caught: list[warnings.WarningMessage]) -> None:
    for warning in caught:
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)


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
    _show_again(caught)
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
