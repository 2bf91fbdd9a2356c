"""On how many copies an SNV lies in each clone, from the share of variant reads in the cells that have it."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from scphylo_core.numerics.arrays import Floats, Ints

# A read shows the other allele with about this probability, which keeps one stray read from ruling out all copies.
_ERROR = 0.01
# Reads cannot tell the shares of more copies apart.
MOST_COPIES = 24
_EM_STEPS = 30


def molecules_of_carriers(alt: sparse.csr_array, total: sparse.csr_array, p_mutated: Floats) -> tuple[Floats, Floats]:
    """The variant and the reference molecules in the cells that have each SNV, each of shape (n_snvs,).

    All three inputs are cells by SNVs. A cell's reads count as one molecule, since they may be copies of one.
    """
    cells, snvs = total.nonzero()
    if not len(cells):
        return np.zeros(total.shape[1]), np.zeros(total.shape[1])
    weights = p_mutated[cells, snvs]
    variant_shares = alt[cells, snvs] / total[cells, snvs]
    n_variant = np.bincount(snvs, weights * variant_shares, total.shape[1]).astype(float)
    n_all = np.bincount(snvs, weights, total.shape[1]).astype(float)
    return n_variant, n_all - n_variant


def mutated_copies(n_variant: Floats, n_reference: Floats, copies: Ints, branches: Ints) -> tuple[Ints, Floats]:
    """For each SNV in one clone, the likeliest number of its `copies` that are mutated, and the probability of that.

    The prior is fitted by EM to the SNVs of one of the `branches` that are at the same copy number.
    """
    likeliest = np.zeros(len(copies), int)
    probabilities = np.ones(len(copies))
    groups = pd.DataFrame({"copies": np.minimum(copies, MOST_COPIES), "branch": branches})
    for (n_copies, _), snvs in groups[copies > 0].groupby(["copies", "branch"]).groups.items():
        shares = np.minimum(np.arange(1, n_copies + 1) / n_copies, 1 - _ERROR)
        fits = np.outer(n_variant[snvs], np.log(shares)) + np.outer(n_reference[snvs], np.log1p(-shares))
        log_prior = np.zeros(n_copies)
        for _ in range(_EM_STEPS):
            posterior = softmax(fits + log_prior, axis=1)
            # One more SNV, spread evenly, keeps every number possible.
            log_prior = np.log(posterior.sum(axis=0) + 1 / n_copies)
        likeliest[snvs] = 1 + posterior.argmax(axis=1)
        probabilities[snvs] = posterior.max(axis=1)
    return likeliest, probabilities
