"""Markers for the rare clones of large samples.

Nearly all markers below the usual frequency are noise. Those of a clone come together, in places far apart.
"""

import numpy as np
from scipy import sparse

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_methods.markers.track import LEVEL, PAD

# The share of the cells in the rarest marker: half of the smallest clone that is to be found.
RAREST = 0.0025
# Levels are tried on this many even windows of the genome, since rare change points are too many to cut at.
_WINDOWS = 400
# Two markers back each other if they coincide this many times as often as by chance, and this share of the genome
# lies between them.
_ENRICHED = 8
_APART = 0.01
# The best backed are kept, up to this number.
_MOST_KEPT = 600


def grid_windows(slots: Ints) -> Ints:
    """Levels of about even length that cover all chromosomes."""
    is_bin = slots != PAD
    length = 1 + len(slots) // _WINDOWS
    opens = is_bin & (~np.roll(is_bin, 1) | (np.arange(len(slots)) % length == 0))
    low = np.flatnonzero(opens)
    high = np.flatnonzero(is_bin & np.roll(opens | ~is_bin, -1))
    return np.column_stack([np.full(len(low), LEVEL), low, low, high])


def backed(shown: Bools, places: Floats) -> Ints:
    """Which columns of `shown` (cells by rare markers) to keep. `places` are shares of the genome."""
    cells = sparse.csc_array(shown, dtype=np.float32)
    seen = cells.sum(axis=0)
    pairs = (cells.T @ cells).tocoo()
    first, second, both = (part[pairs.data >= 0.75 * RAREST * len(shown)] for part in (*pairs.coords, pairs.data))
    products = seen[first] * seen[second]
    is_backing = (np.abs(places[first] - places[second]) > _APART) & (both * len(shown) >= _ENRICHED * products)
    likeness = np.zeros(len(seen))
    np.maximum.at(likeness, first[is_backing], (both**2 / products)[is_backing])
    return np.sort(np.argsort(-likeness, kind="stable")[: min(_MOST_KEPT, np.count_nonzero(likeness))])
