"""What the cells say about the genotypes of clones, and what the genotypes say about the errors."""

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_siclonefit.model.state import FIRST, SECOND, WILD_TYPE, Clones, Likelihoods, doublet_genotype

# No genotype is less likely than the best by more log units than this, so that products of messages stay above 0.
_LEAST_LOG_RATIO = -300.0


@kernel
def leaf_log_likelihood(
    clones: Clones, likelihoods: Likelihoods, leaf: int, start: int, stop: int, message: Floats
) -> None:
    """Fill `message` (genotypes by sites) with the log-likelihood of the cells at `leaf`, less that of wild types.

    Only the cells from `start` to `stop` are looked at. The other clone of a doublet keeps its genotype.
    """
    log_ratios = likelihoods.log_ratios
    assignments = clones.assignments
    genotype = clones.genotype
    n_states, n_sites = message.shape
    for state in range(n_states):
        for site in range(n_sites):
            message[state, site] = 0.0

    for cell in range(start, stop):
        first = assignments[cell, FIRST]
        second = assignments[cell, SECOND]
        if first != leaf and second != leaf:
            continue
        if second < 0 or first == second:
            for state in range(1, n_states):
                for site in range(n_sites):
                    message[state, site] += log_ratios[state - 1, cell, site]
        else:
            other_leaf = second if first == leaf else first
            for state in range(n_states):
                for site in range(n_sites):
                    apparent = doublet_genotype(state, genotype[other_leaf, site])
                    message[state, site] += 0.0 if apparent == WILD_TYPE else log_ratios[apparent - 1, cell, site]


@kernel
def exponentiate(message: Floats) -> float:
    """Turn logs into likelihoods in place, scaled to a highest of 1 at each site. Returns the log of the scale."""
    n_states, n_sites = message.shape
    log_scale = 0.0
    for site in range(n_sites):
        highest = message[WILD_TYPE, site]
        for state in range(1, n_states):
            highest = max(highest, message[state, site])
        for state in range(n_states):
            if message[state, site] == highest:
                message[state, site] = 1.0
            else:
                message[state, site] = np.exp(max(message[state, site] - highest, _LEAST_LOG_RATIO))
        log_scale += highest
    return log_scale


@kernel
def tally(assignments: Ints, genotype: Ints, codes: Ints, counts: Array) -> None:
    """Add to `counts` (codes by genotypes) how often each observation was made of each true genotype."""
    n_cells, n_sites = codes.shape
    for cell in range(n_cells):
        first = assignments[cell, FIRST]
        second = first if assignments[cell, SECOND] < 0 else assignments[cell, SECOND]
        for site in range(n_sites):
            apparent = doublet_genotype(genotype[first, site], genotype[second, site])
            counts[codes[cell, site], apparent] += 1
