"""Leaving out of a history the events that its cells do not bear out.

The fewest events take each pool's median as a fact. It is none where most of the pool's cells have no state, nor in a
few unsteady bins, whose state differs from cell to cell within every clone. There the median falls one way in one
clade and the other way in the next, and the same short event is told again and again.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_methods.history.ancestors import Ancestors
from scphylo_methods.history.events import FOCAL_BASES, WGD
from scphylo_methods.history.skeleton import Skeleton
from scphylo_methods.history.support import Evidence

# A place is unsteady if this many short events overlap there.
_RECURRING = 3
# In such a place, an event is believed if this share of the states below it show it.
_CLEARLY_SHOWN = 0.9


def lacks_data(evidence: Evidence) -> Bools:
    """Whether most of the cells below each event have no state anywhere in it."""
    return evidence.share_with_data < 0.5


def repeats_unsteady_bins(events: pd.DataFrame, evidence: Evidence) -> Bools:
    """Whether each event is a weakly shown repeat of a short event.

    Of the short events that overlap in one place, the one that the most cells show is no repeat. Nor is an
    amplification, whose copy number does differ from cell to cell.
    """
    is_short = ((events["kind"] != WGD) & (events["end"] - events["start"] < FOCAL_BASES)).to_numpy()
    is_weak = is_short & (evidence.share_showing < _CLEARLY_SHOWN) & ~events["amplification"].to_numpy()
    first_bin = events["first_bin"].to_numpy()
    last_bin = events["last_bin"].to_numpy()
    n_showing = evidence.share_showing * evidence.n_cells

    is_repeat = np.zeros(len(events), bool)
    for in_chromosome in events.groupby(["allele", "chr"]).indices.values():
        short = in_chromosome[is_short[in_chromosome]]
        for event in in_chromosome[is_weak[in_chromosome]]:
            overlapping = short[(first_bin[short] <= last_bin[event]) & (first_bin[event] <= last_bin[short])]
            is_best = event == overlapping[np.nan_to_num(n_showing[overlapping]).argmax()]
            is_repeat[event] = len(overlapping) >= _RECURRING and not is_best
    return is_repeat


def replayed(ancestors: Ancestors, events: pd.DataFrame) -> Ancestors:
    """The `ancestors` with the profiles that these `events` alone give. They must be in their order of application."""
    profiles = {}
    for allele, old_profiles in ancestors.profiles.items():
        is_of_track = (events["allele"] == allele) & (events["kind"] != WGD)
        profiles[allele] = _replay(ancestors.skeleton, old_profiles, events[is_of_track])
    if ancestors.is_phased:
        profiles[""] = profiles["A"] + profiles["B"]
    return replace(ancestors, profiles=profiles)


def _replay(skeleton: Skeleton, old_profiles: Ints, events: pd.DataFrame) -> Ints:
    """The profiles (rows by bins) that the `events` of one track lead to from the given rows of `old_profiles`."""
    lineage = skeleton.lineage
    profiles = old_profiles.copy()
    positions_by_row = events.groupby("row").indices
    scripts = events[["first_bin", "last_bin", "change"]].to_numpy()
    # A row without a node is given: the normal genome, the top of a forest's subtree, or an observed leaf.
    for row in np.flatnonzero(skeleton.nodes >= 0).tolist():
        profiles[row] = profiles[lineage.parent[row]] * lineage.factor[row]
        for position in positions_by_row.get(row, []):
            first_bin, last_bin, change = scripts[position]
            states = profiles[row, first_bin : last_bin + 1]
            # An event passes over bins that have no copy left.
            states[:] = np.where(states > 0, np.maximum(states + change, 0), 0)
    return profiles
