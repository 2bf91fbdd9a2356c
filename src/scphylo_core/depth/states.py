"""Whole numbers of copies for a block of cells whose scales are known."""

import numpy as np

from scphylo_core.depth.bias import bias_given_states
from scphylo_core.depth.genome import Genome
from scphylo_core.depth.segments import find_cuts, precisions, stretch_means
from scphylo_core.numerics.arrays import Floats, Ints

# The states among which cuts are sought. A stretch then gets the state nearest to its mean, however high.
_STATES = np.concatenate([np.arange(13), np.geomspace(14, 200, 11)]).astype(np.float32)
# The copies that a stretch without any seems to have, from misplaced reads.
_BACKGROUND = 0.05
_MOST_COPIES = 1000


def call_states(depth: Floats, scales: Floats, genome: Genome, prices: Floats) -> tuple[Floats, Ints]:
    """Cells by bins: the corrected depth in copies, and the states. Bias and scale are refitted to a first call."""
    copies = depth * scales.astype(np.float32)[:, None]
    states = _states(copies, genome, prices)
    if genome.terms.size:
        copies = copies / bias_given_states(copies, states, genome.terms)
    is_fit = (states > 0) & (states < 3 * scales[:, None]) & (np.abs(copies - states) < 0.5 + 0.2 * states)
    seen, called = ((values * is_fit) @ genome.shares for values in (copies, states))
    copies *= np.divide(called, seen, out=np.ones_like(seen), where=seen > 0)[:, None]
    return copies, _states(copies, genome, prices).astype(np.int16)


def _states(copies: Floats, genome: Genome, prices: Floats) -> Floats:
    ploidy = (copies @ genome.shares)[:, None].clip(1e-9)
    roots = np.sqrt(copies / ploidy)
    precision = precisions(roots, genome)
    is_cut = find_cuts(roots, precision, prices, np.sqrt(np.maximum(_STATES, _BACKGROUND) / ploidy))
    means, lengths = stretch_means(copies, precision, is_cut)
    return np.repeat(np.rint(means.clip(0, _MOST_COPIES)), lengths).reshape(copies.shape)
