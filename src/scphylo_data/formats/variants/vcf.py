"""Multi-sample VCF and BCF. Single-cell callers bend the text format too far for htslib, so that is read here.

Each cell is a sample, whose field holds the values that the column FORMAT names::

    #CHROM  POS      ID  REF  ALT  QUAL  FILTER  INFO  FORMAT  c1         c2
    chr17   7577548  .   C    T    .     PASS    .     GT:AD   0/1:18,12  0/0:25,0

`vcf_samples` says what those values mean.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.errors import examples
from scphylo_data.formats.grid import Grid, check_size, named_cells
from scphylo_data.formats.variants.fields import NO_VARIANT, named_by_place
from scphylo_data.formats.variants.vcf_samples import VARIANT_READ_KEYS, call_of, reads_of
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, position

# The columns of a record. The samples follow FORMAT.
CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO, FORMAT, FIRST_SAMPLE = range(10)
# What FILTER says of a record that passed, or that no filter was applied to.
PASSED = ("PASS", ".")


class _Variant(NamedTuple):
    """One alternate allele of a record."""

    chr: str
    pos: int
    ref: str
    alt: str
    filter: str


class _Genotypes(NamedTuple):
    """The `calls`, the variant reads (`alt`) and all reads (`total`) of each cell at one variant."""

    calls: Ints
    alt: Ints
    total: Ints


def is_vcf(source: Source) -> bool:
    """Whether the file opens as a VCF does. A spreadsheet may have put its lines in quotes."""
    if source.kind != "text":
        return source.kind == "bcf"
    first_lines = islice(source.lines(), 3)
    return any(line.lstrip('"').startswith(("##fileformat=VCF", "#CHROM\tPOS")) for line in first_lines)


def read_vcf(source: Source, *, keeps_all: bool = False) -> Grid:
    """The calls and counts of cells by variants, with one variant for each alternate allele.

    Records that failed a filter or have no variant are dropped. If it `keeps_all`, each record is one variant instead,
    for another file to refer to.
    """
    cells: list[str] | None = None
    variants = []
    genotypes = []
    has_counts = False
    n_without_variant = 0
    for line, content in enumerate(vcf_lines(source), 1):
        fields = content.rstrip().split("\t" if "\t" in content else None)
        if content.startswith("#CHROM"):
            cells = fields[FIRST_SAMPLE:]
        if content.startswith(("#", '"#')) or not content.strip():
            continue
        if cells is None:
            raise source.error("a record stands above the line `#CHROM`, which names the cells.", line)
        _check_width(source, fields, len(cells), line)

        # Alleles are numbered as in a genotype, where 0 is the reference.
        alternates = fields[ALT].strip('"').split(",")
        alleles = [1] if keeps_all else _variant_alleles(alternates)
        keys = fields[FORMAT].split(":") if cells else []
        if not alleles:
            n_without_variant += 1
        elif VARIANT_READ_KEYS.intersection(keys):
            has_counts = True

        samples = _samples(keys, fields[FIRST_SAMPLE : FIRST_SAMPLE + len(cells)])
        try:
            for allele in alleles:
                pos = position(fields[POS])
                variants.append(_Variant(fields[CHROM], pos, fields[REF], alternates[allele - 1], fields[FILTER]))
                genotypes.append(_genotypes(samples, allele, len(alternates)))
        except (BadFieldError, OverflowError) as error:
            raise source.error(str(error), line) from None
        check_size(source, len(cells), len(variants), line)

    if not variants:
        raise source.error("the VCF holds no records of variants. It may be truncated.")
    if n_without_variant:
        source.note(f"{n_without_variant:,} records without a variant allele were dropped.")
    var = named_by_place(pd.DataFrame(variants, columns=_Variant._fields))
    is_kept = np.ones(len(var), bool) if keeps_all else apply_filters(source, var["filter"])
    kept_genotypes = [genotypes[variant] for variant in np.flatnonzero(is_kept)]
    return Grid(named_cells(cells or []), var[is_kept], _layers(source, kept_genotypes, has_counts))


def vcf_lines(source: Source) -> Iterator[str]:
    """The lines of a VCF, or those that htslib makes of a BCF."""
    if source.kind != "bcf":
        yield from source.lines()
        return
    try:
        import pysam
    except ImportError:
        raise source.error("BCF needs pysam. Install scphylo's extra `bam`, or convert with `bcftools view`.") from None
    verbosity = pysam.set_verbosity(0)
    try:
        with pysam.VariantFile(str(source.path)) as file:
            yield from str(file.header).splitlines()
            yield from map(str, file)
    except (OSError, ValueError) as error:
        raise source.error(f"the BCF is truncated or damaged ({error}). Check it with `bcftools view`.") from error
    finally:
        pysam.set_verbosity(verbosity)


def _check_width(source: Source, fields: list[str], n_cells: int, line: int) -> None:
    """Refuse a record whose fields do not match the header. Without cells, it needs only those up to FILTER."""
    n_needed = FIRST_SAMPLE + n_cells if n_cells else FILTER + 1
    # MonoVar ends each record with a summary in angle brackets.
    has_surplus = any(not field.startswith("<") for field in fields[FIRST_SAMPLE + n_cells :])
    if len(fields) < n_needed or has_surplus:
        raise source.error(
            f"the record has {len(fields)} fields, which do not match the header. It is ragged or truncated.", line
        )


def _variant_alleles(alternates: list[str]) -> list[int]:
    """The numbers, from 1, of the alternate alleles that are no placeholders."""
    return [allele for allele, bases in enumerate(alternates, 1) if bases.upper() not in NO_VARIANT]


def _samples(keys: list[str], fields: list[str]) -> list[dict[str, str]]:
    """Each cell's values by their keys. A cell may leave out the last ones."""
    return [dict(zip(keys, field.strip('"').split(":"), strict=False)) for field in fields]


def _genotypes(samples: list[dict[str, str]], allele: int, n_alternates: int) -> _Genotypes:
    """What the samples of a record say of one of its alleles."""
    calls = []
    alt = []
    total = []
    for sample in samples:
        call = call_of(sample, allele, n_alternates)
        alt_reads, total_reads = reads_of(sample, allele, n_alternates, call)
        calls.append(call)
        alt.append(alt_reads)
        total.append(total_reads)
    return _Genotypes(np.array(calls, np.int8), np.array(alt, np.int32), np.array(total, np.int32))


def apply_filters(source: Source, filters: pd.Series) -> Bools:
    """Which variants to keep: those that passed the caller's filters, or all if none did."""
    has_passed = filters.str.upper().isin(PASSED).to_numpy()
    if has_passed.all():
        return has_passed

    if has_passed.any():
        is_kept = has_passed
        outcome = "were dropped"
    else:
        is_kept = np.ones_like(has_passed)
        outcome = "were kept, as none passed"
    failures = filters[~has_passed]
    commonest = examples([name for name, _ in Counter(failures).most_common()])
    source.warn(f"{len(failures):,} variants failed the caller's FILTER ({commonest}), and {outcome}.")
    return is_kept


def _layers(source: Source, genotypes: list[_Genotypes], has_counts: bool) -> dict[str, Ints]:
    """Cells by variants: `alt` and `total` if the file `has_counts`, and `X` unless it has nothing else."""
    calls = np.column_stack([variant.calls for variant in genotypes])
    has_calls = calls.max(initial=MISSING) >= 0

    layers = {}
    if has_calls or not has_counts:
        layers["X"] = calls
    if has_counts:
        layers["alt"] = np.column_stack([variant.alt for variant in genotypes])
        layers["total"] = np.column_stack([variant.total for variant in genotypes])
    if len(calls) and not has_calls and not has_counts:
        source.warn("No cell has a genotype (GT, PL or GL) or counted reads (AD, AO or NV), so every call is missing.")
    return layers
