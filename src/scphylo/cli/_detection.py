"""Telling from the start of a file which reader it is for."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from anndata import AnnData

import scphylo as sp
from scphylo.cli._options import as_flag
from scphylo_api.io._alignments import alignment_files
from scphylo_api.io._cn import FORMATS as CN_FORMATS
from scphylo_api.io._snv import FORMATS as SNV_FORMATS
from scphylo_data.formats.alignments.headers import SUFFIXES
from scphylo_data.formats.chisel import is_chisel
from scphylo_data.formats.copy_number.recognition import has_intervals
from scphylo_data.formats.h5ad import read_anndata
from scphylo_data.formats.variants.market import is_market
from scphylo_data.formats.variants.tapestri import is_tapestri
from scphylo_data.formats.variants.vcf import is_vcf
from scphylo_data.formats.wig import is_wig
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.text.detection import find_table
from scphylo_data.text.source import Source

# By what it takes the file for, a reader.
Readers = dict[str, Callable[..., AnnData]]

CHISEL = "CHISEL's"
BINS = "bins"
VARIANTS = "variants"


def holds_alignments(path: Path) -> bool:
    """Whether this is a BAM or CRAM file, by its name or its first bytes, or a folder with such files."""
    if path.suffix.lower() in SUFFIXES:
        return True
    source = Source(path)
    return bool(alignment_files(source.path)) if source.kind == "folder" else source.kind in ("bam", "cram")


def possible_readers(source: Source, options: Mapping[str, Any]) -> Readers:
    """The readers that suit the start of the file and take the `options`.

    That is one reader, unless the file is a table, which may hold either bins or variants.
    """
    readers: Readers = {CHISEL: sp.io.read_chisel, BINS: sp.io.read_cn, VARIANTS: sp.io.read_snv}
    kinds = _kinds_of_format(options.get("format")) or _kinds_of_file(source, has_options=bool(options))
    suited = {kind: readers[kind] for kind in kinds}

    for option in options:
        taking = {kind: read for kind, read in suited.items() if option in inspect.signature(read).parameters}
        if not taking:
            raise source.error(f"{as_flag(option)} does not apply to a file of {' or '.join(suited)}. Drop it.")
        suited = taking
    return suited


def is_table_of_bins(source: Source, options: Mapping[str, Any]) -> bool:
    """Whether the first rows give intervals of the genome, so that a fault further down is one in a table of bins."""
    with suppress(sp.InputError):
        dialect = {name: options.get(name) for name in ("sep", "sheet")}
        return find_table(source, lambda table: has_intervals(table) or None, "", **dialect)
    return False


def _kinds_of_format(format: str | None) -> list[str]:
    """The kind of data that a `format` stands for; none if it is not given, or if both readers know it."""
    if format in CN_FORMATS and format not in SNV_FORMATS:
        return [BINS]
    if format in SNV_FORMATS and format not in CN_FORMATS:
        return [VARIANTS]
    return []


def _kinds_of_file(source: Source, *, has_options: bool) -> list[str]:
    if source.kind == "hdf5" or source.is_zarr:
        has_variants = is_tapestri(source) or holds_variants(read_anndata(source, backed=True))
        return [VARIANTS] if has_variants else [BINS]
    if is_wig(source):
        return [BINS]
    if source.kind == "folder" or is_vcf(source) or is_market(source):
        return [VARIANTS]
    # CHISEL's reader takes no options, and its files are long tables of bins too.
    if not has_options and is_chisel(source):
        return [CHISEL]
    return [BINS, VARIANTS]
