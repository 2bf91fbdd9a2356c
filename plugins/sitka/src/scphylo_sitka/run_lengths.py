"""How long the chains run in each use of sitka, unless the user says otherwise."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class RunLength:
    """The length of each chain.

    Attributes
    ----------
    burn_in
        The scans to discard. With None, burn-in lasts until the likelihood levels off.
    n_draws
        The trees to retain.
    thin
        The scans for each retained tree.
    """

    burn_in: int | None
    n_draws: int
    thin: int


PAPER = RunLength(burn_in=None, n_draws=50, thin=2)
CLONE = RunLength(burn_in=None, n_draws=10, thin=1)
CELL = RunLength(burn_in=None, n_draws=25, thin=1)

# The burn-in before a refinement or a search. The start has the large clades, and more scans make no better tree in
# the end. A scan costs the square of the markers, so beyond this many markers there are fewer scans.
_SHORT_BURN_IN = 6
_MANY_MARKERS = 1500
# Among this many cells a scan is costly, and hardly any small clade recurs in the draws, so fewer are kept.
_MANY_CELLS = 2000
_DRAWS_OF_MANY_CELLS = 15
# The chains for variants start from a tree that regrafts have already improved, and only have to part.
_VARIANT_BURN_IN = 3
# Their draws follow from the entries that one chain may visit over all of its scans, within bounds. Even with few
# sites a scan tries hundreds of places for each cell, so it costs as much as one with this many.
_VARIANT_ENTRIES = 2e7
_FEWEST_COUNTED_SITES = 1600
_FEWEST_VARIANT_DRAWS = 8
_MOST_VARIANT_DRAWS = 60


def before_refining(n_markers: int) -> RunLength:
    """The run of `preset="clone"` if its consensus is then refined."""
    return replace(CLONE, burn_in=_short_burn_in(n_markers))


def before_resolving(n_cells: int, n_markers: int, *, is_noisy: bool) -> RunLength:
    """The run of `preset="cell"` on markers."""
    length = CELL
    if is_noisy:
        length = replace(length, burn_in=_short_burn_in(n_markers))
    if n_cells > _MANY_CELLS:
        length = replace(length, n_draws=_DRAWS_OF_MANY_CELLS)
    return length


def for_variants(n_cells: int, n_sites: int) -> RunLength:
    """The run of `preset="cell"` on point mutations."""
    affordable = _VARIANT_ENTRIES / n_cells / max(n_sites, _FEWEST_COUNTED_SITES)
    n_draws = int(np.clip(affordable, _FEWEST_VARIANT_DRAWS, _MOST_VARIANT_DRAWS))
    return RunLength(burn_in=_VARIANT_BURN_IN, n_draws=n_draws, thin=1)


def _short_burn_in(n_markers: int) -> int:
    """The few scans to discard before a refinement or a search."""
    affordable_share = min(1, _MANY_MARKERS / max(1, n_markers)) ** 2
    return round(_SHORT_BURN_IN * affordable_share)
