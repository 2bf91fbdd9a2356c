"""The table of the events that lead from each ancestor to the next."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.phylo.fewest_events import shortest_script
from scphylo_data.genome import Bins, region_name
from scphylo_methods.history.ancestors import Ancestors
from scphylo_methods.history.parallel import is_parallel
from scphylo_methods.history.skeleton import Skeleton

# The kind, and the name, of a whole-genome doubling.
WGD = "wgd"
# The columns that say where an event lies in the arrays. They are not stored.
WORKING_COLUMNS = ["row", "first_bin", "last_bin"]
# An event of fewer than this many bases is focal.
FOCAL_BASES = 10_000_000


class _Script(NamedTuple):
    """The gains and losses of one track: each one's `row` of the skeleton, its bins, and its `change` in copies."""

    row: Ints
    first_bin: Ints
    last_bin: Ints
    change: Ints


class _Outcomes(NamedTuple):
    """What each event of a script leads to.

    Attributes
    ----------
    copies
        The total copy number at the end of its branch: the highest within a gain, and the lowest within a loss.
    parent_copies
        The highest total copy number within it at the start of its branch.
    is_homozygous_deletion, is_loh
        Whether it takes its track's last copy of a bin where no other copy is left, and where another is.
    """

    copies: Ints
    parent_copies: Ints
    is_homozygous_deletion: Bools
    is_loh: Bools


def list_events(ancestors: Ancestors, bins: Bins) -> pd.DataFrame:
    """The events on the branches of the tree, one per row, by node and in the order in which they apply.

    The missing states in `ancestors.profiles` are filled in with those that the events give.
    """
    skeleton = ancestors.skeleton
    tables = [_gains_and_losses(ancestors, allele, bins) for allele in ancestors.profiles]
    events = pd.concat([*tables, _doublings(ancestors)], ignore_index=True)
    events.insert(0, "node", skeleton.nodes[events["row"]])
    events["parallel"] = is_parallel(events, skeleton.lineage)

    wider_losses = _wider_of_two_deletions(events)
    events.loc[wider_losses, "homozygous_deletion"] = False
    events.loc[wider_losses, "loh"] = True
    return _in_order_of_application(events, bins)


def _gains_and_losses(ancestors: Ancestors, allele: str, bins: Bins) -> pd.DataFrame:
    """The table of the events of one track, other than doublings."""
    profiles = ancestors.profiles[allele]
    script = _find_script(ancestors.skeleton, profiles, bins)
    n_events = len(script.row)
    outcomes = _Outcomes(
        copies=np.empty(n_events, np.int64),
        parent_copies=np.empty(n_events, np.int64),
        is_homozygous_deletion=np.zeros(n_events, bool),
        is_loh=np.zeros(n_events, bool),
    )
    _fill_outcomes(script, ancestors.skeleton.lineage.parent, profiles, ancestors.profiles[""], outcomes)
    return pd.DataFrame(
        {
            "kind": np.where(script.change > 0, "gain", "loss").astype(object),
            "name": _event_names(script, allele, bins),
            "chr": bins.chromosome[script.first_bin],
            "start": bins.start[script.first_bin],
            "end": bins.end[script.last_bin],
            "support": np.nan,
            "allele": np.full(n_events, allele, object),
            "change": script.change,
            "copies": outcomes.copies,
            "amplification": _is_amplification(script, outcomes, ancestors, bins),
            # Losing the only copy of Y is no deletion of both.
            "homozygous_deletion": outcomes.is_homozygous_deletion & ~bins.is_degenerate[script.first_bin],
            "loh": outcomes.is_loh,
            "parallel": False,
            "row": script.row,
            "first_bin": script.first_bin,
            "last_bin": script.last_bin,
        }
    )


def _find_script(skeleton: Skeleton, profiles: Ints, bins: Bins) -> _Script:
    """The fewest events between the `profiles` (rows by bins), whose missing states are filled in on the way."""
    by_chromosome = []
    for start, stop in pairwise(bins.edges):
        states = np.array(profiles[:, start:stop], order="C")
        row, first_bin, last_bin, change = shortest_script(skeleton.lineage, states).T
        profiles[:, start:stop] = states

        is_on_tree = skeleton.nodes[row] >= 0
        fields = np.array([row, start + first_bin, start + last_bin, change])
        by_chromosome.append(fields[:, is_on_tree])
    return _Script(*np.ascontiguousarray(np.hstack(by_chromosome)))


@kernel
def _fill_outcomes(script: _Script, parent: Ints, profiles: Ints, total: Ints, outcomes: _Outcomes) -> None:
    """Fill in `outcomes` from the `profiles` of the script's track and those of the `total`, both rows by bins."""
    rows, first_bins, last_bins, changes = script
    copies, parent_copies, is_homozygous_deletion, is_loh = outcomes
    # Narrower losses follow wider ones, so going backwards gives each bin to the narrowest that empties it.
    claimed_by_row = np.full(profiles.shape[1], -1)
    for event in range(len(rows) - 1, -1, -1):
        row = rows[event]
        above = parent[row]
        is_gain = changes[event] > 0
        copies[event] = total[row, first_bins[event]]
        parent_copies[event] = 0
        for column in range(first_bins[event], last_bins[event] + 1):
            copies_left = total[row, column]
            parent_copies[event] = max(parent_copies[event], total[above, column])
            if is_gain:
                copies[event] = max(copies[event], copies_left)
                continue

            copies[event] = min(copies[event], copies_left)
            takes_last_copy = profiles[row, column] == 0 and profiles[above, column] > 0
            if takes_last_copy and claimed_by_row[column] != row:
                claimed_by_row[column] = row
                is_homozygous_deletion[event] |= copies_left == 0
                is_loh[event] |= copies_left > 0


def _event_names(script: _Script, allele: str, bins: Bins) -> Array:
    """A name such as `1:3000001-5000000:A+5` for each event."""
    chromosomes = bins.chromosome[script.first_bin]
    starts = bins.start[script.first_bin]
    ends = bins.end[script.last_bin]
    names = [
        f"{region_name(chromosome, start, end)}:{allele}{change:+d}"
        for chromosome, start, end, change in zip(chromosomes, starts, ends, script.change, strict=True)
    ]
    return np.array(names, object)


def _is_amplification(script: _Script, outcomes: _Outcomes, ancestors: Ancestors, bins: Bins) -> Bools:
    """Whether each event is a focal amplification.

    That is a focal gain where the branch adds two or more copies, and leaves over twice the genome's median state, or
    over twice the normal genome's if that is more.
    """
    total = ancestors.profiles[""]
    is_focal_gain = (script.change > 0) & (bins.end[script.last_bin] - bins.start[script.first_bin] < FOCAL_BASES)
    median_state = _median_states(total, np.unique(script.row[is_focal_gain]), bins)
    normal_state = total[0].max()
    is_high = outcomes.copies > 2 * np.maximum(median_state[script.row], normal_state)
    inherited_copies = outcomes.parent_copies * ancestors.skeleton.lineage.factor[script.row]
    return is_focal_gain & is_high & (outcomes.copies >= inherited_copies + 2)


def _median_states(profiles: Ints, rows: Ints, bins: Bins) -> Floats:
    """For each row of `profiles`, the median state of its bases if it is among `rows`, and else 0."""
    medians = np.zeros(len(profiles))
    half_of_genome = bins.widths.sum() / 2
    for row in rows.tolist():
        bases_up_to_state = np.bincount(profiles[row], bins.widths).cumsum()
        medians[row] = np.searchsorted(bases_up_to_state, half_of_genome)
    return medians


def _doublings(ancestors: Ancestors) -> pd.DataFrame:
    """The table of the whole-genome doublings, which have no place in the genome."""
    skeleton = ancestors.skeleton
    rows = np.flatnonzero(skeleton.lineage.factor > 1)
    return pd.DataFrame(
        {
            "kind": WGD,
            "name": WGD,
            "chr": "",
            "start": -1,
            "end": -1,
            "support": np.array([ancestors.doublings[node] for node in skeleton.nodes[rows]], float),
            "allele": "",
            "change": 0,
            "copies": -1,
            "amplification": False,
            "homozygous_deletion": False,
            "loh": False,
            "parallel": False,
            "row": rows,
            "first_bin": -1,
            "last_bin": -1,
        }
    )


def _wider_of_two_deletions(events: pd.DataFrame) -> Ints:
    """The labels of those homozygous deletions of a haplotype that contain a narrower one on the same branch.

    Where one branch takes both haplotypes, the narrower loss is the deletion, and the wider a loss of heterozygosity.
    """
    is_deletion = events["homozygous_deletion"] & (events["allele"] != "")
    deletions = events[is_deletion].reset_index(names="label")
    pairs = deletions.merge(deletions, on=["row", "chr"], suffixes=("", "_other"))
    contains_other = (pairs["start"] <= pairs["start_other"]) & (pairs["end_other"] <= pairs["end"])
    is_same_region = (pairs["start"] == pairs["start_other"]) & (pairs["end"] == pairs["end_other"])
    return pairs.loc[contains_other & ~is_same_region, "label"].to_numpy()


def _in_order_of_application(events: pd.DataFrame, bins: Bins) -> pd.DataFrame:
    """The events by node and row: first any doubling, then by chromosome, losses before gains, wide before narrow."""
    first_bin = events["first_bin"].to_numpy()
    n_bins = events["last_bin"].to_numpy() - first_bin + 1
    is_gain = events["change"].to_numpy() > 0
    chromosome = np.searchsorted(bins.edges, first_bin, side="right")
    # The last key decides first.
    order = np.lexsort((first_bin, -n_bins, is_gain, chromosome, events["row"], events["node"]))
    return events.iloc[order].reset_index(drop=True)
