"""Heterozygous SNPs with their phase, and the tests that weed out false ones."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.errors import warn
from scphylo_core.runtime.files import PathLike
from scphylo_data.genome import chromosome_name
from scphylo_data.text.source import Source


def read_phased_snps(path: PathLike) -> pd.DataFrame:
    """The `chr`, `pos`, and `bases` of haplotypes A and B, of each phased heterozygous SNP, in order."""
    source, rows, n_unphased = Source(path), [], 0
    for line, content in enumerate(source.lines(), 1):
        if content.startswith("#") or not content.strip():
            continue
        fields = content.rstrip().split("\t")
        if len(fields) != 10 or not fields[1].isdecimal():
            raise source.error("expected a VCF record with exactly one sample. Keep one with `bcftools view -s`.", line)
        genotype, bases = fields[9].partition(":")[0], (fields[3] + fields[4]).upper()
        if len(bases) == 2 and set(bases) <= set("ACGT"):
            n_unphased += genotype in ("0/1", "1/0")
            if genotype in ("0|1", "1|0"):
                rows.append((fields[0], int(fields[1]), bases if genotype == "0|1" else bases[::-1]))
    if not rows:
        raise source.error(
            f"no SNP is heterozygous and phased (0|1 or 1|0); {n_unphased:,} are unphased. Phase them against a "
            "reference panel first, as with Eagle2 or Beagle."
        )
    if n_unphased > len(rows) / 10:
        warn(f"{source.path}: {n_unphased:,} heterozygous SNPs are unphased, and left out; {len(rows):,} are used.")
    snps = pd.DataFrame(rows, columns=["chr", "pos", "bases"])
    snps["chr"] = snps["chr"].map({name: chromosome_name(name) for name in snps["chr"].unique()})
    return snps.drop_duplicates(["chr", "pos"]).sort_values(["chr", "pos"], ignore_index=True)


def heterozygous_in_normal(a: Floats, b: Floats) -> Bools:
    """Whether the central 99% interval of the allele share holds one half."""
    from scipy import special

    below_half = special.betainc(a + 1, b + 1, 0.5)
    return (below_half > 0.005) & (below_half < 0.995) & (a + b <= 10_000)


def heterozygous_in_pool(a: Floats, b: Floats) -> Bools:
    """Whether the rarer allele is too common for sequencing errors."""
    from scipy import stats

    mixed, pure = 1 / (a + b + 1), stats.binom.pmf(np.minimum(a, b), a + b, 0.001)
    return mixed / (mixed + pure) > 0.99
