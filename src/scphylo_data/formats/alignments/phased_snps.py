"""Heterozygous SNPs with their phase, and the tests that weed out false ones."""

import gzip
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.errors import warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.genome import chromosome_name
from scphylo_data.text.source import UNPACKING_ERRORS, Source

COLUMNS = ["chr", "pos", "ref", "bases", "phase_set"]


def read_phased_snps(path: PathLike) -> pd.DataFrame:
    """The phased heterozygous SNPs of a VCF or BCF file that passed its filters, in order.

    The columns are `chr`, `pos`, `ref`, the `bases` of haplotypes A and B, and a number for the `phase_set`.
    """
    source = Source(path, "latin-1" if _is_bcf(path) else None)
    rows = []
    n_unphased = 0
    n_failed = 0
    for line, content in enumerate(_bcf_lines(source) if _is_bcf(path) else source.lines(), 1):
        if content.startswith("#") or not content.strip():
            continue
        fields = content.rstrip().split("\t")
        if len(fields) != 10 or not fields[1].isdecimal():
            raise source.error("expected a VCF record with exactly one sample. Keep one with `bcftools view -s`.", line)
        call = dict(zip(fields[8].split(":"), fields[9].split(":"), strict=False))
        bases = (fields[3] + fields[4]).upper()
        if fields[6].upper() not in ("PASS", "."):
            n_failed += 1
        elif len(bases) == 2 and set(bases) <= set("ACGT"):
            n_unphased += call.get("GT") in ("0/1", "1/0")
            if call.get("GT") in ("0|1", "1|0"):
                ordered = bases if call["GT"] == "0|1" else bases[::-1]
                rows.append((fields[0], int(fields[1]), bases[0], ordered, call.get("PS", ".")))
    if not rows:
        raise source.error(
            f"no SNP is heterozygous and phased (0|1 or 1|0); {n_unphased:,} are unphased, and {n_failed:,} records "
            "failed a filter. Phase them against a reference panel first, as with Eagle2 or Beagle."
        )
    if n_unphased > len(rows) / 10:
        warn(f"{source.path}: {n_unphased:,} heterozygous SNPs are unphased, and left out; {len(rows):,} are used.")
    snps = pd.DataFrame(rows, columns=COLUMNS)
    snps["phase_set"] = pd.factorize(snps["phase_set"])[0]
    snps["chr"] = snps["chr"].map({name: chromosome_name(name) for name in snps["chr"].unique()})
    return snps.drop_duplicates(["chr", "pos"]).sort_values(["chr", "pos"], ignore_index=True)


def _is_bcf(path: PathLike) -> bool:
    for opener in (gzip.open, open):
        try:
            with opener(Path(path).expanduser(), "rb") as file:
                return file.read(3) == b"BCF"
        except UNPACKING_ERRORS:
            continue
    return False


def _bcf_lines(source: Source) -> Iterator[str]:
    import pysam

    try:
        with pysam.VariantFile(str(source.path)) as file:
            yield from map(str, file)
    except (OSError, ValueError) as error:
        raise source.error(f"the file is truncated or damaged ({error}). Copy it again.") from error


def heterozygous_in_normal(a: Floats, b: Floats) -> Bools:
    """Whether the central 99% interval of the allele share holds one half."""
    from scipy import special

    below_half = special.betainc(a + 1, b + 1, 0.5)
    return (below_half > 0.005) & (below_half < 0.995) & (a + b <= 10_000)


def heterozygous_in_pool(a: Floats, b: Floats) -> Bools:
    """Whether the rarer allele is too common for sequencing errors."""
    from scipy import stats

    mixed = 1 / (a + b + 1)
    pure = stats.binom.pmf(np.minimum(a, b), a + b, 0.001)
    return mixed / (mixed + pure) > 0.99
