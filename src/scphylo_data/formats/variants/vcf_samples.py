"""The call and the read counts in one cell's field of a VCF record, as the various callers write them.

========== ======================================================================================================
key        meaning
========== ======================================================================================================
GT         The genotype, such as `0/1`. Alleles are numbered from 0, which is the reference.
PL, GL     The likelihood of each genotype, Phred-scaled or as a logarithm.
AD         The reads of each allele, the reference first. VarScan and cellSNP list only the alternate ones.
RD         VarScan's reads of the reference.
RO, AO     FreeBayes's reads of the reference and of each alternate allele.
NR, NV     Platypus's total and variant reads, for each alternate allele.
DP, MIN_DP The depth, or the least depth in a block of a gVCF. cellSNP counts the reads of other bases apart, as OTH.
========== ======================================================================================================
"""

import re
from functools import lru_cache

import numpy as np

from scphylo_data.formats.fields import count
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.tokens import BadFieldError, number

VARIANT_READ_KEYS = {"AD", "AO", "NV"}
_DEPTH_KEYS = ("DP", "NR")
_ABSENT = "."


def call_of(sample: dict[str, str], allele: int, n_alternates: int) -> int:
    """A cell's call for an `allele`: 2 if all its copies have it, 1 if some do, 0 if none does, or MISSING."""
    if "GT" in sample:
        call = _call_from_genotype(sample["GT"], allele)
        # GATK writes 0/0 for a cell in which it saw no read at all.
        return MISSING if call == 0 and _states_no_reads(sample) else call
    likelihoods = sample.get("PL") or sample.get("GL") or _ABSENT
    return _call_from_likelihoods(likelihoods, "PL" in sample, allele, n_alternates)


def _states_no_reads(sample: dict[str, str]) -> bool:
    """Whether the cell's depth is given, and is 0."""
    depths = [sample[key] for key in _DEPTH_KEYS if sample.get(key, "").strip(".,")]
    if not depths and "," in sample.get("AD", ""):
        # Only a list with the reference's reads in it tells the depth.
        depths = [sample["AD"]] if _ABSENT not in sample["AD"] else []
    return bool(depths) and not any(any(_counts(listed)) for listed in [*depths, sample.get("AD", _ABSENT)])


def reads_of(sample: dict[str, str], allele: int, n_alternates: int, call: int) -> tuple[float, float]:
    """A cell's reads of an `allele`, and all its reads at the site."""
    if "NV" in sample:
        return _count_for_allele(sample["NV"], allele), _count_for_allele(sample.get("NR", _ABSENT), allele)

    # The lists of FreeBayes and VarScan are brought to the form of AD.
    listed = sample.get("AD", _ABSENT)
    if "AO" in sample and "," not in listed:
        listed = f"{sample.get('RO', _ABSENT)},{sample['AO']}"
    elif "RD" in sample and "," not in sample["RD"] and listed.count(",") < n_alternates:
        listed = f"{sample['RD']},{listed}"
    depths = _counts(listed)

    if len(depths) > n_alternates:
        return depths[allele], sum(depths)
    if len(depths) == n_alternates and "DP" in sample and listed != _ABSENT:
        # This is cellSNP's list, without the reference.
        total = _counts(sample["DP"])[0] + _counts(sample.get("OTH", _ABSENT))[0]
        return depths[allele - 1], max(total, sum(depths))
    if any(depths):
        raise BadFieldError(f"AD is {listed!r}, but must list the reads of the reference and of each alternate allele.")

    # A depth without alleles is of use only for a reference call, whose reads are all the reference's.
    depth = _counts(sample.get("DP") or sample.get("MIN_DP") or _ABSENT)[0]
    return 0, depth if call == 0 else 0


@lru_cache(1000)
def _call_from_genotype(genotype: str, allele: int) -> int:
    copies = re.split(r"[/|]", genotype.lstrip("/|"))
    if not all(copy == _ABSENT or copy.isdecimal() for copy in copies):
        raise BadFieldError(f"{genotype!r} is not a genotype such as 0/1.")
    n_mutated = copies.count(str(allele))
    if n_mutated == len(copies):
        return 2
    if n_mutated > 0:
        return 1
    return MISSING if _ABSENT in copies else 0


@lru_cache(100_000)
def _call_from_likelihoods(listed: str, is_phred: bool, allele: int, n_alternates: int) -> int:
    """The call of the likeliest genotype; missing if several are likeliest and give different calls."""
    scores = np.array([number(part, decimal_comma=False) for part in listed.split(",")])
    if np.isnan(scores).any():
        return MISSING
    genotypes = _genotypes_in_order(n_alternates + 1, is_haploid=len(scores) == n_alternates + 1)
    if len(scores) != len(genotypes):
        raise BadFieldError(f"{listed!r} does not list the likelihoods of {len(genotypes)} genotypes. Add a field GT.")

    best_score = scores.min() if is_phred else scores.max()
    calls = {genotypes[index].count(allele) for index in np.flatnonzero(scores == best_score)}
    return calls.pop() if len(calls) == 1 else MISSING


def _genotypes_in_order(n_alleles: int, *, is_haploid: bool) -> list[tuple[int, int]]:
    """The pairs of alleles in the specification's order: 0/0, 0/1, 1/1, 0/2 and so on. A haploid is homozygous."""
    if is_haploid:
        return [(allele, allele) for allele in range(n_alleles)]
    return [(first, second) for second in range(n_alleles) for first in range(second + 1)]


def _count_for_allele(listed: str, allele: int) -> float:
    """The count of an alternate allele in a list of them, or the last one if the list is too short."""
    counts = _counts(listed)
    return counts[min(allele, len(counts)) - 1]


@lru_cache(100_000)
def _counts(listed: str) -> tuple[float, ...]:
    """The read counts in a list such as `18,12`, with 0 for any that is absent."""
    return tuple(count(part) for part in listed.split(","))
