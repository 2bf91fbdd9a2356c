"""Uneven amplification, which moves the depth of whole stretches of a cell as gains and losses would.

Such waves leave a cell's segments between whole numbers of copies, which tells how high they are. `docs/chisel.md` has
the model.
"""

import numpy as np

from scphylo_core.depth.genome import Genome
from scphylo_core.numerics.arrays import Bools, Floats, Ints

# The log odds against a segment that differs from the state of similar cells.
_OWN_EVENT_COST = np.log(100)
# A lower score of a cell's scale is no different from chance.
_LEAST_FIT = 0.02


def without_waves(states: Ints, copies: Floats, usual: Ints, fit: Floats, genome: Genome) -> Ints:
    """The states, of which each segment takes the `usual` state of similar cells unless its depth rules that out.

    `states`, the depth in `copies` and `usual` are cells by the bins of `genome`. `fit` is the score of each cell's
    scale: the mean of `cos(2 * pi * copies)` over its segments.
    """
    # Normal noise of variance v around whole numbers gives a score of exp(-2 pi^2 v).
    wave_variance = -np.log(fit.clip(_LEAST_FIT, 1)) / (2 * np.pi**2)

    opens_segment = genome.opens_chromosome | _changes(states) | _changes(usual)
    starts = np.flatnonzero(opens_segment)
    lengths = np.diff(starts, append=states.size)
    means = np.repeat(np.add.reduceat(copies.ravel(), starts) / lengths, lengths).reshape(states.shape)

    gain_in_fit = ((means - usual) ** 2 - (means - states) ** 2) / 2
    is_wave = gain_in_fit < _OWN_EVENT_COST * wave_variance[:, None]
    return np.where(is_wave, usual, states)


def _changes(states: Ints) -> Bools:
    """Cells by bins: whether a state differs from that of the bin before."""
    return np.asarray(np.diff(states, axis=1, prepend=-1) != 0)
