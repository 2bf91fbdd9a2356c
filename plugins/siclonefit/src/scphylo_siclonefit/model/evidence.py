"""What the cells say about the genotypes of clones, and what the genotypes say about the errors."""

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_siclonefit.model.state import Clones, Data, combined


@kernel
def gather(clones: Clones, data: Data, leaf: int, start: int, stop: int, evidence: Floats) -> None:
    """The log-likelihood (genotypes by sites) of the cells from `start` to `stop` that sit at `leaf`.

    The other clone of a doublet keeps its genotype.
    """
    ratios = data.ratios
    assignments = clones.assignments
    genotype = clones.genotype
    n_states, n_sites = evidence.shape
    for state in range(n_states):
        for i in range(n_sites):
            evidence[state, i] = 0.0
    for cell in range(start, stop):
        first = assignments[cell, 0]
        second = assignments[cell, 1]
        if first != leaf and second != leaf:
            continue
        if second < 0 or first == second:
            for state in range(1, n_states):
                for i in range(n_sites):
                    evidence[state, i] += ratios[state - 1, cell, i]
        else:
            other = first + second - leaf
            for state in range(n_states):
                for i in range(n_sites):
                    shown = combined(state, genotype[other, i])
                    evidence[state, i] += ratios[shown - 1, cell, i] if shown else 0.0


@kernel
def exponentiate(evidence: Floats) -> float:
    """Turn logs into likelihoods, scaled to a highest of 1 at each site. Returns the log of the scale."""
    total = 0.0
    for i in range(evidence.shape[1]):
        top = evidence[0, i]
        for state in range(1, len(evidence)):
            top = max(top, evidence[state, i])
        for state in range(len(evidence)):
            evidence[state, i] = 1.0 if evidence[state, i] == top else np.exp(max(evidence[state, i] - top, -300.0))
        total += top
    return total


@kernel
def tally(assignments: Ints, genotype: Ints, codes: Ints, counts: Array) -> None:
    """Add to `counts` (codes by genotypes) how often each observation was made of each true genotype."""
    for cell in range(len(codes)):
        first = assignments[cell, 0]
        second = first if assignments[cell, 1] < 0 else assignments[cell, 1]
        for i in range(codes.shape[1]):
            counts[codes[cell, i], combined(genotype[first, i], genotype[second, i])] += 1
