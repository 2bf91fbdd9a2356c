"""Multi-sample VCF. Single-cell callers bend the format too far for htslib, so it is read here."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from scphylo_data.formats.grid import Grid, check_size
from scphylo_data.formats.variants.fields import count, named_by_place
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source
from scphylo_data.text.tokens import BadFieldError, position

# The columns before the first sample: CHROM to FORMAT.
_FIXED = 9


def is_vcf(source: Source) -> bool:
    """Whether the file opens as a VCF does."""
    return source.kind == "text" and next(source.lines(), "").startswith(("##fileformat=VCF", "#CHROM"))


def read_vcf(source: Source) -> Grid:
    """Calls from GT and counts from AD, with one variant for each alternate allele."""
    samples: list[str] | None = None
    places, rows, has_depths = [], [], False
    for line, content in enumerate(source.lines(), 1):
        fields = content.rstrip().split("\t" if "\t" in content else None)
        if content.startswith("#CHROM"):
            samples = fields[_FIXED:]
        if content.startswith("#") or not content.strip():
            continue
        if samples is None:
            raise source.error("a record stands above the line `#CHROM`, which names the cells.", line)
        # MonoVar ends each record with a summary in angle brackets.
        extra = [field for field in fields[_FIXED + len(samples) :] if not field.startswith("<")]
        if len(fields) < (_FIXED + len(samples) if samples else 5) or extra:
            raise source.error(
                f"the record has {len(fields)} fields, which do not match the header. It is ragged or truncated.", line
            )
        keys = fields[8].split(":") if samples else []
        has_depths |= "AD" in keys
        try:
            cells = [
                dict(zip(keys, field.split(":"), strict=False)) for field in fields[_FIXED : _FIXED + len(samples)]
            ]
            for allele, base in enumerate(fields[4].split(","), 1):
                if base not in (".", "<NON_REF>", "<*>") or allele == 1:
                    places.append((fields[0], position(fields[1]), fields[3], base, fields[6]))
                    rows.append(
                        np.array(
                            [(_call(c.get("GT", "."), allele), *_depths(c.get("AD", "."), allele)) for c in cells],
                            np.int32,
                        )
                    )
        except BadFieldError as error:
            raise source.error(str(error), line) from None
        check_size(source, len(samples), len(rows), line)
    if not rows:
        raise source.error("the VCF holds no records. It may be truncated.")
    var = named_by_place(pd.DataFrame(places, columns=["chr", "pos", "ref", "alt", "filter"]))
    calls, alt, total = np.ascontiguousarray(np.array(rows).reshape(len(rows), -1, 3).T)
    layers = {"X": calls} | ({"alt": alt, "total": total} if has_depths else {})
    return Grid(pd.DataFrame(index=pd.Index(samples or [])), var, layers)


@lru_cache(1000)
def _call(genotype: str, allele: int) -> int:
    """2 if all copies have the allele, 1 if some do, and 0 if none does."""
    copies = re.split(r"[/|]", genotype.lstrip("/|"))
    if not all(copy == "." or copy.isdecimal() for copy in copies):
        raise BadFieldError(f"{genotype!r} is not a genotype such as 0/1.")
    carried = copies.count(str(allele))
    return 2 if carried == len(copies) else 1 if carried else MISSING if "." in copies else 0


@lru_cache(100_000)
def _depths(depths: str, allele: int) -> tuple[float, float]:
    reads = [count(part) for part in depths.split(",")]
    if len(reads) <= allele and any(reads):
        raise BadFieldError(f"AD is {depths!r}, but must list the reads of the reference and of each alternate allele.")
    return (reads[allele], sum(reads)) if any(reads) else (0, 0)
