"""Telling somatic SNVs from errors, germline variants and artefacts, in pooled cells and a normal sample.

Each site has one of five explanations. How common each is, the rate of errors, and the normal's share of tumour cells
are fitted to all sites by EM. `docs/count_snvs.md` has the model.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln, softmax

from scphylo_core.numerics.arrays import Floats, Ints

# The share of tumour cells in the normal, before the sites have their say.
_START_CONTAMINATION = 0.05
# With more, a somatic variant could not be told from one that the normal has too.
_MOST_CONTAMINATION = 0.25
# The share of a one-sided artefact's reads that lie on the other strand.
_OTHER_STRAND = 0.01
# Each base of the genome can change to this many others.
_N_ALTERNATES = 3
_EM_STEPS = 20
# EM runs on an even sample of at most this many sites.
_MOST_FITTED = 100_000


class Pooled(NamedTuple):
    """What all cells together, and the normal, show at each site.

    Attributes
    ----------
    alt, ref, normal_alt, normal_ref
        The reads with the variant and with the reference's base.
    forward, reverse
        The cells that show the variant on each strand.
    """

    alt: Ints
    ref: Ints
    normal_alt: Ints
    normal_ref: Ints
    forward: Ints
    reverse: Ints

    @property
    def fraction(self) -> Floats:
        """The variant's estimated share of the copies in the cells."""
        return (self.alt + 1) / (self.alt + self.ref + 2)


class Rates(NamedTuple):
    """The probability that a read shows one given wrong base, and the normal's share of tumour cells."""

    error: float
    contamination: float


def somatic_probabilities(sites: Pooled, n_lone: int, n_bases: int) -> Floats:
    """The probability that each site is somatic, shape (n_sites,).

    The sites are those that several cells show. `n_lone` other mismatches were found among `n_bases` in all.
    """
    stride = 1 + len(sites.alt) // _MOST_FITTED
    sample = Pooled(*(column[::stride] for column in sites))
    # The changes that could have been seen: three for each base that the reads cover.
    n_possible = _N_ALTERNATES * n_bases / max(np.median(sites.alt + sites.ref), 1)

    # At first all mismatches count as errors for the rate, and all explanations as equally common.
    rates = Rates((n_lone + sites.alt.sum() + 1) / (_N_ALTERNATES * n_bases), _START_CONTAMINATION)
    explanations = log_likelihoods(sample, rates).columns
    n_sites = pd.Series(len(sites.alt) / len(explanations), explanations)
    for _ in range(_EM_STEPS):
        posterior = _posterior(sample, rates, n_sites, n_possible)
        n_sites = stride * posterior.sum() + 1
        n_errors = n_lone + stride * (posterior["error"] @ sample.alt) + 1
        seen_in_normal = posterior["somatic"] @ sample.normal_alt
        if_all_tumour = posterior["somatic"] @ (sample.fraction * (sample.normal_alt + sample.normal_ref))
        contamination = (seen_in_normal + 1) / (if_all_tumour + 1 / _START_CONTAMINATION)
        rates = Rates(n_errors / (_N_ALTERNATES * n_bases), min(contamination, _MOST_CONTAMINATION))
    return _posterior(sites, rates, n_sites, n_possible)["somatic"].to_numpy()


def _posterior(sites: Pooled, rates: Rates, n_sites: pd.Series, n_possible: float) -> pd.DataFrame:
    """Sites by explanations, if so many sites of the genome have each explanation."""
    # Errors are the explanation of nearly every possible change, though few of those have reads in several cells.
    weights = n_sites.copy()
    weights["error"] = max(n_possible, 1)
    joint = log_likelihoods(sites, rates) + np.log(weights)
    return pd.DataFrame(softmax(joint.to_numpy(), axis=1), columns=joint.columns)


def log_likelihoods(sites: Pooled, rates: Rates) -> pd.DataFrame:
    """Sites by explanations, without binomial coefficients."""
    any_fraction = betaln(sites.alt + 1, sites.ref + 1)
    same_fraction = betaln(sites.alt + sites.normal_alt + 1, sites.ref + sites.normal_ref + 1)
    errors_in_tumour = _rare_reads(sites.alt, sites.ref, rates.error)
    errors_in_normal = _rare_reads(sites.normal_alt, sites.normal_ref, rates.error)
    contaminated = _rare_reads(sites.normal_alt, sites.normal_ref, rates.error + rates.contamination * sites.fraction)

    # A heterozygous variant is in half of the tumour's reads too, unless the copy number has changed.
    half_in_tumour = (sites.alt + sites.ref) * np.log(0.5)
    half_in_normal = (sites.normal_alt + sites.normal_ref) * np.log(0.5)
    heterozygous = _either(half_in_tumour, any_fraction) + half_in_normal
    homozygous = _rare_reads(sites.ref + sites.normal_ref, sites.alt + sites.normal_alt, rates.error)

    both_strands = (sites.forward + sites.reverse) * np.log(0.5)
    on_forward = sites.forward * np.log1p(-_OTHER_STRAND) + sites.reverse * np.log(_OTHER_STRAND)
    on_reverse = sites.reverse * np.log1p(-_OTHER_STRAND) + sites.forward * np.log(_OTHER_STRAND)
    return pd.DataFrame(
        {
            "error": errors_in_tumour + errors_in_normal + both_strands,
            "somatic": any_fraction + contaminated + both_strands,
            "germline": _either(heterozygous, homozygous) + both_strands,
            "misaligned": same_fraction + both_strands,
            "one strand": _either(any_fraction + errors_in_normal, same_fraction) + _either(on_forward, on_reverse),
        }
    )


def _rare_reads(hits: Ints, misses: Ints, mean: float | Floats) -> Floats:
    """The log-likelihood of reads whose share differs from site to site, about exponentially, around a low `mean`."""
    b = 1 / mean - 1
    return betaln(hits + 1, misses + b) - betaln(1, b)


def _either(one: Floats, other: Floats) -> Floats:
    """The log-likelihood if two cases, with these log-likelihoods, are equally likely."""
    return np.logaddexp(one, other) + np.log(0.5)
