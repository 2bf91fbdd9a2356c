"""Multi-sample VCF and BCF. Single-cell callers bend the text format too far for htslib, so that is read here."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

import numpy as np
import pandas as pd

from scphylo_core.runtime.errors import examples
from scphylo_data.formats.grid import Grid, check_size
from scphylo_data.formats.variants.fields import NO_VARIANT, count, named_by_place
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, number, position

# The columns before the first sample: CHROM to FORMAT.
_FIXED = 9
# The fields that count variant reads: GATK's and most others', FreeBayes's, and Platypus's.
_COUNTED = {"AD", "AO", "NV"}


def is_vcf(source: Source) -> bool:
    """Whether the file opens as a VCF does."""
    if source.kind != "text":
        return source.kind == "bcf"
    return any(line.lstrip('"').startswith(("##fileformat=VCF", "#CHROM\tPOS")) for line in islice(source.lines(), 3))


def _lines(source: Source) -> Iterator[str]:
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


def read_vcf(source: Source, *, keeps_all: bool = False) -> Grid:
    """Calls and counts, with one variant for each alternate allele.

    Records that failed a filter or have no variant are dropped, unless it `keeps_all` for another file to refer to.
    """
    samples: list[str] | None = None
    places = []
    rows = []
    has_depths = False
    n_empty = 0
    for line, content in enumerate(_lines(source), 1):
        fields = content.rstrip().split("\t" if "\t" in content else None)
        if content.startswith("#CHROM"):
            samples = fields[_FIXED:]
        if content.startswith(("#", '"#')) or not content.strip():
            continue
        if samples is None:
            raise source.error("a record stands above the line `#CHROM`, which names the cells.", line)
        # MonoVar ends each record with a summary in angle brackets.
        extra = [field for field in fields[_FIXED + len(samples) :] if not field.startswith("<")]
        if len(fields) < (_FIXED + len(samples) if samples else 7) or extra:
            raise source.error(
                f"the record has {len(fields)} fields, which do not match the header. It is ragged or truncated.", line
            )
        keys = fields[8].split(":") if samples else []
        bases = fields[4].strip('"').split(",")
        alleles = [1] if keeps_all else [i for i, base in enumerate(bases, 1) if base.upper() not in NO_VARIANT]
        has_depths = has_depths or bool(alleles and _COUNTED.intersection(keys))
        n_empty = n_empty + (not alleles)
        try:
            cells = [
                dict(zip(keys, field.strip('"').split(":"), strict=False)) for field in fields[_FIXED:][: len(samples)]
            ]
            for allele in alleles:
                places.append((fields[0], position(fields[1]), fields[3], bases[allele - 1], fields[6]))
                rows.append(np.array([_entry(cell, allele, len(bases)) for cell in cells], np.int32))
        except (BadFieldError, OverflowError) as error:
            raise source.error(str(error), line) from None
        check_size(source, len(samples), len(rows), line)
    if not rows:
        raise source.error("the VCF holds no records of variants. It may be truncated.")
    if n_empty:
        source.note(f"{n_empty:,} records without a variant allele were dropped.")
    var = named_by_place(pd.DataFrame(places, columns=["chr", "pos", "ref", "alt", "filter"]))
    is_kept = np.ones(len(var), bool) if keeps_all else _passed(source, var["filter"])
    calls, alt, total = np.ascontiguousarray(np.array(rows).reshape(len(rows), -1, 3)[is_kept].T)
    layers = {"X": calls} | ({"alt": alt, "total": total} if has_depths else {})
    if has_depths and calls.max(initial=MISSING) < 0:
        del layers["X"]
    elif samples and calls.max() < 0:
        source.warn("No cell has a genotype (GT, PL or GL) or counted reads (AD, AO or NV), so every call is missing.")
    return Grid(pd.DataFrame(index=pd.Index(samples or [])), var[is_kept], layers)


def _passed(source: Source, filters: pd.Series) -> np.ndarray:
    has_passed = filters.str.upper().isin(["PASS", "."]).to_numpy()
    if not has_passed.all():
        fate = "were dropped" if has_passed.any() else "were kept, as none passed"
        failed = examples([name for name, _ in Counter(filters[~has_passed]).most_common()])
        source.warn(f"{(~has_passed).sum():,} variants failed the caller's FILTER ({failed}), and {fate}.")
    return has_passed | ~has_passed.any()


def _entry(cell: dict[str, str], allele: int, n_alleles: int) -> tuple[float, float, float]:
    """The call, the variant reads and all reads."""
    get = cell.get
    if "GT" in cell:
        called = _call(cell["GT"], allele)
    else:
        called = _likeliest(get("PL") or get("GL") or ".", "PL" in cell, allele, n_alleles)
    if "NV" in cell:
        reads = _numbers(cell["NV"]), _numbers(get("NR", "."))
        return called, *(values[min(allele, len(values)) - 1] for values in reads)  # type: ignore[return-value]
    listed = get("AD", ".")
    if "AO" in cell and "," not in listed:
        listed = f"{get('RO', '.')},{cell['AO']}"
    elif "RD" in cell and "," not in cell["RD"] and listed.count(",") < n_alleles:
        listed = f"{cell['RD']},{listed}"
    depths = _numbers(listed)
    if len(depths) > n_alleles:
        return called, depths[allele], sum(depths)
    if len(depths) == n_alleles and "DP" in cell and listed != ".":
        # cellSNP lists the variant's reads alone, and those of other bases apart.
        return called, depths[allele - 1], max(_numbers(cell["DP"])[0] + _numbers(get("OTH", "."))[0], sum(depths))
    if any(depths):
        raise BadFieldError(f"AD is {listed!r}, but must list the reads of the reference and of each alternate allele.")
    return called, 0, _numbers(get("DP") or get("MIN_DP") or ".")[0] * (called == 0)


@lru_cache(1000)
def _call(genotype: str, allele: int) -> int:
    """2 if all copies have the allele, 1 if some do, and 0 if none does."""
    copies = re.split(r"[/|]", genotype.lstrip("/|"))
    if not all(copy == "." or copy.isdecimal() for copy in copies):
        raise BadFieldError(f"{genotype!r} is not a genotype such as 0/1.")
    carried = copies.count(str(allele))
    return 2 if carried == len(copies) else 1 if carried else MISSING if "." in copies else 0


@lru_cache(100_000)
def _likeliest(listed: str, is_phred: bool, allele: int, n_alleles: int) -> int:
    """The call from the likelihoods, which are in the specification's order; missing if the best ones disagree."""
    scores = np.array([number(part, False) for part in listed.split(",")]) * (-1 if is_phred else 1)
    if np.isnan(scores).any():
        return MISSING
    genotypes = [(low, high) for high in range(n_alleles + 1) for low in range(high + 1)]
    genotypes = [(one, one) for one in range(n_alleles + 1)] if len(scores) == n_alleles + 1 else genotypes
    if len(scores) != len(genotypes):
        raise BadFieldError(f"{listed!r} does not list the likelihoods of {len(genotypes)} genotypes. Add a field GT.")
    best = {pair.count(allele) for pair, score in zip(genotypes, scores, strict=True) if score == scores.max()}
    return best.pop() if len(best) == 1 else MISSING


@lru_cache(100_000)
def _numbers(listed: str) -> tuple[float, ...]:
    return tuple(count(part) for part in listed.split(","))
