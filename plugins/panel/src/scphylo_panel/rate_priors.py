"""The Beta priors of the sites' error rates: first from the arguments, and then from what the sites have in common."""

from itertools import pairwise

import numpy as np

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_panel.alleles import RATES, ErrorCounts
from scphylo_panel.constants import Constants
from scphylo_panel.options import Settings

# A prior that is worth this many entries holds all sites at its mode.
TIED = 1e9
# The first guess at the rate at which a locus drops a haplotype at all of its sites, and at that of bursts.
_JOINT_DROPOUT = 0.05
_BURSTS = 0.002
# Among reads, most of what a caller would take for a false positive is a burst. This share is a false allele.
_FALSE_SHARE_OF_READS = 0.05
# An entry has failed if it has no more than this share of the reads of a good one.
_FAILED_DEPTH = 0.1
# The first guess at a rate counts as so many sites.
_GUESS_WEIGHT = 1.0
# No rate is learnt to be typically outside these bounds.
_LEAST_TYPICAL = 1e-4
_MOST_TYPICAL = 0.9


def first_priors(
    is_common: Bools, settings: Settings, constants: Constants, slack: float, *, has_reads: bool
) -> tuple[Array, Array]:
    """The modes and the worths of the priors, each as `RATES` for every site. `slack` is the factor on the worths."""
    is_fixed = settings.errors == "fixed"
    typical = np.empty(len(is_common), RATES)
    # A binary call is negative only if it is the variant that drops out.
    typical["dropout"] = settings.fn if has_reads or settings.is_ternary else min(2 * settings.fn, 0.99)
    typical["false"] = settings.fp * _FALSE_SHARE_OF_READS if has_reads and not is_fixed else settings.fp
    typical["burst"] = _BURSTS
    typical["joint_dropout"] = _JOINT_DROPOUT
    typical["bias"] = 0.5
    typical["joint_bias"] = 0.5

    worth = np.empty(len(is_common), RATES)
    worth["dropout"] = slack * constants.dropout_worth
    worth["false"] = slack * (constants.false_read_worth if has_reads else constants.false_call_worth)
    worth["burst"] = slack * constants.burst_worth
    worth["joint_dropout"] = slack * constants.dropout_worth / 2
    worth["bias"] = slack * np.where(is_common, constants.common_bias_worth, constants.bias_worth)
    worth["joint_bias"] = worth["bias"]
    if is_fixed:
        for rate in ("dropout", "false", "bias", "joint_dropout"):
            worth[rate] = TIED
        typical["joint_dropout"] = _LEAST_TYPICAL
    return typical, worth


def failed_entries(total: Ints, samples: Ints) -> Bools:
    """Sites by cells: whether an entry has next to none of the reads of the site's good entries in its sample."""
    has_failed = np.empty(total.shape, bool)
    for low, high in pairwise(samples):
        good_depths = np.quantile(total[:, low:high], 0.75, axis=1, keepdims=True)
        has_failed[:, low:high] = total[:, low:high] <= _FAILED_DEPTH * good_depths
    return has_failed


def highest_dropout(has_failed: Bools, is_read: Bools, samples: Ints, always_allowed: Floats) -> Floats:
    """The highest rate of dropout that each site can have, given how often it has failed in the samples that read it.

    If each allele drops out with the chance p, both do with p squared, and a share 2p / (1 + p) of the other entries
    shows one allele. Without this bound, a homozygous clone beside normal cells is one clone that always drops out.
    """
    is_counted = np.repeat(is_read.T[: len(has_failed)], np.diff(samples), axis=1)
    per_allele = np.sqrt((has_failed & is_counted).sum(axis=1) / np.maximum(is_counted.sum(axis=1), 1))
    return np.maximum(2 * per_allele / (1 + per_allele), always_allowed)


def learnt_priors(
    first: tuple[Array, Array], counts: ErrorCounts, is_placed: Bools, is_linked: Bools, *, is_tied: bool
) -> tuple[Array, Array]:
    """Centre the `first` priors on what is typical of the sites, as firmly as the sites agree.

    False alleles are counted only at the sites whose variant `is_placed` on the tree. At the others, they may be
    the cells of a clone that is still to be found.
    """
    typical, worth = (values.copy() for values in first)
    # What a locus drops jointly, its sites do not drop alone, so they are not held to the dropout of lone sites.
    is_alone = ~is_linked if not (is_tied or is_linked.all()) else np.ones_like(is_linked)
    telling_sites = {"dropout": is_alone, "false": is_placed, "bias": is_alone}
    for rate, is_telling in telling_sites.items():
        least_worth = float(worth[rate].min())
        hits = counts.hits[rate][is_telling]
        trials = counts.trials[rate][is_telling]
        mode, agreement = _beta_by_moments(hits, trials, float(typical[rate][0]), least_worth)
        is_learnt = is_alone if rate == "dropout" else np.ones_like(is_alone)
        typical[rate] = mode
        worth[rate][is_learnt] = TIED if is_tied else np.maximum(worth[rate][is_learnt], agreement)
    return typical, worth


def _beta_by_moments(hits: Floats, trials: Floats, guess: float, least_worth: float) -> tuple[float, float]:
    """The mean and the size of the Beta distribution of the sites' rates. Few sites cannot show much agreement."""
    rates = hits / np.maximum(trials, 1)
    # A site counts fully once its own rate is about as well known as the sites are expected to differ.
    weights = trials / (trials + min(least_worth, 1 / guess))
    total_weight = weights.sum() + _GUESS_WEIGHT
    mean = float(np.clip((weights @ rates + _GUESS_WEIGHT * guess) / total_weight, _LEAST_TYPICAL, _MOST_TYPICAL))

    variance_of_entry = mean * (1 - mean)
    by_sampling = variance_of_entry / np.maximum(trials, 1)
    between_sites = max(float(weights @ ((rates - mean) ** 2 - by_sampling)), 0.0)
    variance = (between_sites + _GUESS_WEIGHT * variance_of_entry / least_worth) / total_weight
    return mean, float(variance_of_entry / variance)
