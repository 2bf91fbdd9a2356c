"""Reading whatever a command is given: alignments, counts, copy numbers or variants."""

import gzip
import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

import scphylo as sp
from scphylo.cli._options import options_of
from scphylo_api.io._bam import alignment_files
from scphylo_api.pp._annotate import PUBLISHED
from scphylo_core.runtime.downloads import DownloadError
from scphylo_core.runtime.errors import warn
from scphylo_data.formats.alignments.headers import SUFFIXES
from scphylo_data.formats.h5ad import read_anndata
from scphylo_data.formats.tracks import holds_tracks
from scphylo_data.formats.variants.tapestri import is_tapestri
from scphylo_data.genome import Bins
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import caller_keys, holds_counts
from scphylo_data.text.source import UNPACKING_ERRORS, Source

# The bases per bin for calling from depth alone, and with SNPs, which need wider ones.
_DEPTH_BIN = 500_000
_SNP_BIN = 5_000_000


def holds_alignments(path: Path) -> bool:
    """Whether this is a BAM or CRAM file, by its name or its first bytes, or a folder with such files."""
    if path.is_dir():
        return bool(alignment_files(path))
    for opener, magic in ((gzip.open, b"BAM\x01"), (open, b"CRAM")):
        try:
            with opener(path, "rb") as file:
                if file.read(4) == magic:
                    return True
        except UNPACKING_ERRORS:
            continue
    return path.suffix.lower() in SUFFIXES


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
        The tag that names a read's cell in a file of many; by default CB, or else the read group.
    barcodes
        A file that lists the cells to keep.
    min_reads
        The fewest reads of a kept cell; by default 100,000 in a file of many cells without --barcodes.
    baf
        The original CHISEL's file of reads per SNP.
    """
    counting: dict[str, Any] = {"vcf": vcf, "normal": normal_bam, "bin_size": bin_size, "chromosomes": chromosomes}
    counting |= {"cell_tag": cell_tag, "barcodes": barcodes, "min_reads": min_reads}
    table = {
        name: value
        for name, value in table.items()
        if value is not None and (value is not False or name == "zero_based")
    }
    if (holds_alignments(path) or baf) and table:
        raise sp.InputError(f"--{next(iter(table)).replace('_', '-')} is for tables, but {path} is none. Drop it.")
    if holds_alignments(path):
        counting["bin_size"] = (_SNP_BIN if vcf else _DEPTH_BIN) if bin_size is None else bin_size
        counting["chromosomes"] = chromosomes or (None if vcf else "all")
        return sp.io.count_reads(path, reference=reference, **counting)
    if given := [name for name, value in counting.items() if value is not None]:
        option = "--" + {"normal": "normal-bam"}.get(given[0], given[0]).replace("_", "-")
        raise sp.InputError(f"{option} is for counting BAM or CRAM files, but {path} is none. Drop it.")
    adata = sp.io.read_chisel(path, baf=baf) if baf else _read_any(path, table)
    if reference is not None:
        sp.pp.annotate_bins(adata, reference)
    return adata


def any_reader_options() -> dict[str, inspect.Parameter]:
    """Those of `read_counts`, and those of the readers of tables that it passes on."""
    return options_of(read_counts) | options_of(sp.io.read_snv) | options_of(sp.io.read_cn)


def _read_any(path: Path, options: dict[str, Any]) -> AnnData:
    """By the first reader that takes the file and the options. If none does, the error has what each of them says."""
    readers: dict[str, Callable[..., AnnData]] = {
        "CHISEL's": sp.io.read_chisel,
        "bins": sp.io.read_cn,
        "variants": sp.io.read_snv,
    }
    if (source := Source(path)).kind == "hdf5":
        is_panel = is_tapestri(source) or holds_variants(read_anndata(source, backed=True))
        readers = {"variants": sp.io.read_snv} if is_panel else {"bins": sp.io.read_cn}
    errors: dict[str, object] = {}
    for kind, read in readers.items():
        if foreign := [name for name in options if name not in inspect.signature(read).parameters]:
            errors[kind] = f"--{foreign[0].replace('_', '-')} does not apply."
            continue
        # What a reader warns of before it gives up is beside the point.
        with warnings.catch_warnings(record=True) as caught:
            try:
                adata = read(path, **options)
            except sp.InputError as error:
                errors[kind] = error
                continue
        if kind != "bins" or len(readers) == 1 or not _looks_like_sites(adata):
            for warning in caught:
                warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
            return adata
    raise sp.InputError("\n".join(["the input cannot be read.", *(f"  As {k}: {e}" for k, e in errors.items())]))


def describe_reading(adata: AnnData) -> str:
    """What was understood, in a few lines."""
    is_panel = holds_variants(adata)
    has_counts = not is_panel and (bool(caller_keys(adata)) or holds_counts(adata))
    columns = "variants" if is_panel else "bins of read counts" if has_counts else "bins of copy numbers"
    lines = [f"{adata.n_obs:,} cells by {adata.n_vars:,} {columns}"]
    with suppress(sp.InputError):
        record = sp.get.reading(adata)
        shape = record["n_cells"], record.get("n_bins", record.get("n_variants"))
        lines[0] += f", of the {shape[0]:,} cells by {shape[1]:,} that were read" * (shape != adata.shape)
        lines += [f"{name}: {record[name]}" for name in ("file", "layout", "values", "coordinates") if record[name]]
        lines += str(record["notes"]).splitlines()
    return "read    " + "\n        ".join(lines)


def _looks_like_sites(adata: AnnData) -> bool:
    """Whether a table that reads as bins has genotypes, mostly 0 or 1, at places that are not evenly spaced."""
    widths = Bins.from_var(adata.var).widths
    values = np.nan_to_num(adata.X)
    return bool(values.max() <= 3 and np.mean(values == 2) < 0.3 and np.mean(widths % 1000 == 0) < 0.5)


def take_tracks(adata: AnnData, genome: str | None) -> str | None:
    """If --genome is a file of GC content rather than of bands, use it. Returns the genome that names events."""
    if genome is None or not Path(genome).expanduser().is_file() or not holds_tracks(Source(genome)):
        return genome
    sp.pp.annotate_bins(adata, genome)
    return None


def add_gc(adata: AnnData, genome: str | None) -> None:
    """Give the bins the published tracks of the genome, if it has any and they lack them."""
    if genome is None or genome.lower() not in PUBLISHED or "gc" in adata.var:
        return
    try:
        sp.pp.annotate_bins(adata, genome)
    except DownloadError as error:
        warn(f"{error} Give it as --genome.")
