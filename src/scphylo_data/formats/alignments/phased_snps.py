"""Heterozygous SNPs with their phase, and the tests that weed out false ones.

They come in a VCF or BCF file of one sample. `0|1` puts the reference base on haplotype A, and `1|0` on B. The phase
holds among the SNPs that share a phase set, PS::

    chr1  754182  .  A  G  .  PASS  .  GT:PS  0|1:754182
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.errors import warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.variants.vcf import ALT, CHROM, FILTER, FIRST_SAMPLE, FORMAT, PASSED, POS, REF, vcf_lines
from scphylo_data.genome import chromosome_name
from scphylo_data.text.source import Source

COLUMNS = ["chr", "pos", "ref", "a_base", "b_base", "phase_set"]

# A SNP with more reads than this in the normal lies in a repeat.
_MAX_NORMAL_DEPTH = 10_000
# The probability that a read shows the other allele of a homozygous site.
_SEQUENCING_ERROR = 0.001


def read_phased_snps(path: PathLike) -> pd.DataFrame:
    """The phased heterozygous SNPs of a VCF or BCF file that passed its filters, in order.

    The columns are `chr`, `pos`, `ref`, the haplotypes' `a_base` and `b_base`, and a number for the `phase_set`.
    """
    source = Source(path)
    rows = []
    n_unphased = 0
    n_failed = 0
    for fields in _records(source):
        if fields[FILTER].upper() not in PASSED:
            n_failed += 1
            continue
        bases = (fields[REF] + fields[ALT]).upper()
        is_snp = len(bases) == 2 and set(bases) <= set("ACGT")
        if not is_snp:
            continue

        sample = dict(zip(fields[FORMAT].split(":"), fields[FIRST_SAMPLE].split(":"), strict=False))
        genotype = sample.get("GT")
        if genotype in ("0/1", "1/0"):
            n_unphased += 1
        elif genotype in ("0|1", "1|0"):
            ref = bases[0]
            alt = bases[1]
            haplotypes = (ref, alt) if genotype == "0|1" else (alt, ref)
            rows.append((fields[CHROM], int(fields[POS]), ref, *haplotypes, sample.get("PS", ".")))

    if not rows:
        raise source.error(
            f"no SNP is heterozygous and phased (0|1 or 1|0); {n_unphased:,} are unphased, and {n_failed:,} records "
            "failed a filter. Phase them against a reference panel first, as with Eagle2 or Beagle."
        )
    if n_unphased > len(rows) / 10:
        warn(f"{source.path}: {n_unphased:,} heterozygous SNPs are unphased, and left out; {len(rows):,} are used.")

    snps = pd.DataFrame(rows, columns=COLUMNS)
    snps["phase_set"], _ = pd.factorize(snps["phase_set"])
    snps["chr"] = snps["chr"].map({name: chromosome_name(name) for name in snps["chr"].unique()})
    return snps.drop_duplicates(["chr", "pos"]).sort_values(["chr", "pos"], ignore_index=True)


def _records(source: Source) -> Iterator[list[str]]:
    """The fields of each record, which must have exactly one sample."""
    for line, content in enumerate(vcf_lines(source), 1):
        if content.startswith("#") or not content.strip():
            continue
        fields = content.rstrip().split("\t")
        if len(fields) != FIRST_SAMPLE + 1 or not fields[POS].isdecimal():
            raise source.error("expected a VCF record with exactly one sample. Keep one with `bcftools view -s`.", line)
        yield fields


def heterozygous_in_normal(a_reads: Floats, b_reads: Floats) -> Bools:
    """For each SNP, whether one half lies in the central 99% credible interval of its allele fraction.

    Under a uniform prior, that fraction has the posterior Beta(a + 1, b + 1).
    """
    from scipy import special

    probability_below_half = special.betainc(a_reads + 1, b_reads + 1, 0.5)
    is_balanced = (probability_below_half > 0.005) & (probability_below_half < 0.995)
    return is_balanced & (a_reads + b_reads <= _MAX_NORMAL_DEPTH)


def heterozygous_in_pool(a_reads: Floats, b_reads: Floats) -> Bools:
    """For each SNP, whether the posterior probability that it is heterozygous in a tumour's pooled cells is over 99%.

    Copy-number changes can give a heterozygous SNP any allele fraction, so that is uniform. At a homozygous one the
    rarer allele comes from sequencing errors. The two are equally likely beforehand.
    """
    from scipy import stats

    depth = a_reads + b_reads
    likelihood_heterozygous = 1 / (depth + 1)
    likelihood_homozygous = stats.binom.pmf(np.minimum(a_reads, b_reads), depth, _SEQUENCING_ERROR)
    return likelihood_heterozygous / (likelihood_heterozygous + likelihood_homozygous) > 0.99
