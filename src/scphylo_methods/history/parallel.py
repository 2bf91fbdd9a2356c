"""Finding parallel events: gains or losses of nearly the same bins that arose in separate lineages."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.phylo.fewest_events import Lineage
from scphylo_core.tree.recursions import preorder

# Two events are alike if their two ends together differ by no more than this share of the longer event.
ALIKE_TOLERANCE = 0.2


class _PlacedEvents(NamedTuple):
    """Where some events lie in the genome and in the tree. Each array has one entry per event.

    Attributes
    ----------
    clade_start, clade_stop
        The range, in preorder, of the clade below the event's branch.
    polytomy
        A number that the branches of one polytomy share, and that any other branch has for itself.
    """

    first_bin: Ints
    last_bin: Ints
    clade_start: Ints
    clade_stop: Ints
    polytomy: Ints


def is_parallel(events: pd.DataFrame, lineage: Lineage) -> Bools:
    """Whether each event has its like on a branch that is neither above nor below its own, nor in its polytomy.

    Branches of one polytomy may have had a common stem, so what they share need not have arisen twice.
    """
    _, clade_start, clade_stop = preorder(lineage.parent)
    n_children = np.diff(lineage.bounds)
    unique_numbers = -1 - np.arange(len(lineage.parent))
    polytomy = np.where(n_children[lineage.parent] > 2, lineage.parent, unique_numbers)

    row = events["row"].to_numpy(np.int64)
    first_bin = events["first_bin"].to_numpy(np.int64)
    last_bin = events["last_bin"].to_numpy(np.int64)
    has_match = np.zeros(len(events), bool)
    # Either haplotype may be struck the second time, so the two are compared with each other, but not with the total.
    is_total = events["allele"] == ""
    for group in events.groupby([is_total, "chr", "kind"]).indices.values():
        by_start = group[np.argsort(first_bin[group], kind="stable")]
        rows = row[by_start]
        placed = _PlacedEvents(
            first_bin[by_start], last_bin[by_start], clade_start[rows], clade_stop[rows], polytomy[rows]
        )
        matched = np.zeros(len(group), bool)
        _find_matches(placed, matched)
        has_match[by_start] = matched
    # A doubling has no bins to compare.
    return has_match & (events["change"].to_numpy() != 0)


@kernel
def _find_matches(events: _PlacedEvents, has_match: Bools) -> None:
    """Fill in `has_match` for events of one chromosome and kind, which are sorted by their first bin."""
    first_bin, last_bin, clade_start, clade_stop, polytomy = events
    for event in range(len(first_bin)):
        length = last_bin[event] - first_bin[event] + 1
        for direction in (-1, 1):
            other = event + direction
            while 0 <= other < len(first_bin) and not has_match[event]:
                start_distance = abs(first_bin[other] - first_bin[event])
                # No event that starts this far off can be alike, even if it is the longer by that distance.
                if start_distance * (1 - ALIKE_TOLERANCE) > ALIKE_TOLERANCE * length:
                    break
                distance = start_distance + abs(last_bin[other] - last_bin[event])
                other_length = last_bin[other] - first_bin[other] + 1
                is_alike = distance <= ALIKE_TOLERANCE * max(length, other_length)

                are_disjoint = clade_stop[other] <= clade_start[event] or clade_stop[event] <= clade_start[other]
                has_match[event] = is_alike and are_disjoint and polytomy[other] != polytomy[event]
                other += direction
