"""The table of the events that lead from each ancestor to the next."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.phylo.fewest_events import shortest_script
from scphylo_core.tree.recursions import preorder
from scphylo_data.genome import Bins, region_name
from scphylo_methods.history.ancestors import Ancestors

# The kind, and the name, of a whole-genome doubling.
WGD = "wgd"
# The columns that say where an event lies in the arrays. They are not stored.
WORKING_COLUMNS = ["row", "first_bin", "last_bin"]
# A gain of up to this many bases is a focal amplification if its branch adds two or more copies there, and
# leaves over twice the genome's usual state.
_FOCAL = 10_000_000
# Events are the same, for telling parallel ones, if their ends differ by no more than this share of the longer.
_ALIKE = 0.2


def list_events(found: Ancestors, bins: Bins) -> pd.DataFrame:
    """The events on the branches of the tree, in the order in which they apply. Missing profiles are filled in."""
    skeleton = found.skeleton
    lineage = found.skeleton.lineage
    # Branches of one polytomy may have had a common stem, so what they share need not have arisen twice.
    polytomy = np.where(
        np.diff(lineage.bounds)[lineage.parent] > 2, lineage.parent, -1 - np.arange(len(lineage.parent))
    )
    spans = np.column_stack([*preorder(lineage.parent)[1:], polytomy])
    tables = [_of_track(found, allele, bins) for allele in found.profiles]
    doubled = np.flatnonzero(lineage.factor > 1)
    nowhere = {"chr": "", "start": -1, "end": -1, "first_bin": -1, "last_bin": -1, "allele": "", "change": 0}
    doublings = {"row": doubled, "kind": WGD, "name": WGD, **nowhere, "copies": -1}
    doublings |= {"support": np.array([found.doublings[node] for node in skeleton.nodes[doubled]], float)}
    doublings |= dict.fromkeys(("amplification", "homozygous_deletion", "loh", "parallel"), False)
    table = pd.concat([*tables, pd.DataFrame(doublings)], ignore_index=True)
    table.insert(0, "node", skeleton.nodes[table["row"]])
    first, last, change = table[["first_bin", "last_bin", "change"]].to_numpy().T
    # Either haplotype may be struck the second time. The total would only repeat what they say.
    for rows in table[change != 0].groupby([table["allele"] == "", "chr", "kind"]).groups.values():
        table.loc[rows, "parallel"] = _is_parallel(spans[table.loc[rows, "row"]], first[rows], last[rows])
    # Where a branch takes both haplotypes, the deletion is the narrower loss.
    deleted = table[table["homozygous_deletion"] & (table["allele"] != "")].reset_index()
    pairs = deleted.merge(deleted, on=["row", "chr"]).query(
        "start_x <= start_y and end_y <= end_x and index_x != index_y"
    )
    is_wider = (pairs["start_x"] < pairs["start_y"]) | (pairs["end_y"] < pairs["end_x"])
    table.loc[pairs.loc[is_wider, "index_x"], "homozygous_deletion"] = False
    table.loc[pairs.loc[is_wider, "index_x"], "loh"] = True
    chromosome = np.searchsorted(bins.edges, first, side="right")
    order = np.lexsort((first, first - last, change > 0, chromosome, table["row"], table["node"]))
    return table.iloc[order].reset_index(drop=True)


def _of_track(found: Ancestors, allele: str, bins: Bins) -> pd.DataFrame:
    lineage = found.skeleton.lineage
    profiles = found.profiles[allele]
    total = found.profiles[""]
    parts = []
    for start, stop in zip(bins.edges, bins.edges[1:], strict=False):
        states = np.array(profiles[:, start:stop], order="C")
        parts.append(shortest_script(lineage, states) + np.array([0, start, start, 0]))
        profiles[:, start:stop] = states
    script = np.concatenate(parts)
    script = script[found.skeleton.nodes[script[:, 0]] >= 0]
    row, first, last, change = script.T
    copies, earlier = np.empty((2, len(script)), np.int64)
    usual = np.zeros(len(total))
    is_deleted, is_loh = np.zeros((2, len(script)), bool)
    _outcomes(lineage.parent, profiles, total, script, copies, earlier, is_deleted, is_loh)
    is_focal = (change > 0) & (bins.end[last] - bins.start[first] < _FOCAL)
    for focal in np.unique(row[is_focal]).tolist():
        usual[focal] = np.searchsorted(np.bincount(total[focal], bins.widths).cumsum(), bins.widths.sum() / 2)
    places = zip(bins.chromosome[first], bins.start[first], bins.end[last], change, strict=True)
    return pd.DataFrame(
        {
            "kind": np.where(change > 0, "gain", "loss").astype(object),
            "name": np.array([f"{region_name(*place)}:{allele}{step:+d}" for *place, step in places], object),
            "chr": bins.chromosome[first],
            "start": bins.start[first],
            "end": bins.end[last],
            "support": np.nan,
            "allele": np.full(len(row), allele, object),
            "change": change,
            "copies": copies,
            "amplification": is_focal
            & (copies > 2 * np.maximum(usual[row], 2))
            & (copies > 1 + earlier * lineage.factor[row]),
            "homozygous_deletion": is_deleted & ~bins.is_degenerate[first],
            "loh": is_loh,
            "parallel": False,
            "row": row,
            "first_bin": first,
            "last_bin": last,
        }
    )


@kernel
def _outcomes(
    parent: Ints, own: Ints, total: Ints, script: Ints, copies: Ints, earlier: Ints, is_deleted: Bools, is_loh: Bools
) -> None:
    """The most or fewest total `copies` left in each event, the most `earlier`, and whether it takes a last copy."""
    # Narrower losses follow wider ones, so going backwards gives each bin to the narrowest that empties it.
    claimed = np.full(own.shape[1], -1)
    for event in range(len(script) - 1, -1, -1):
        row = script[event, 0]
        change = script[event, 3]
        copies[event] = total[row, script[event, 1]]
        earlier[event] = 0
        for i in range(script[event, 1], script[event, 2] + 1):
            copies[event] = max(copies[event], total[row, i]) if change > 0 else min(copies[event], total[row, i])
            earlier[event] = max(earlier[event], total[parent[row], i])
            if change < 0 and own[row, i] == 0 < own[parent[row], i] and claimed[i] != row:
                claimed[i] = row
                is_deleted[event] |= total[row, i] == 0
                is_loh[event] |= total[row, i] > 0


def _is_parallel(spans: Ints, first: Ints, last: Ints) -> Bools:
    """Whether each event has its like on a branch that is neither above nor below its own, nor in its polytomy.

    `spans` has the range of each event's clade in preorder, and a number for its polytomy.
    """
    order = np.argsort(first, kind="stable")
    found = np.zeros(len(order), bool)
    _find_parallel(spans[order], first[order], last[order], found)
    return found[np.argsort(order)]


@kernel
def _find_parallel(spans: Ints, first: Ints, last: Ints, found: Bools) -> None:
    for event in range(len(first)):
        length = last[event] - first[event] + 1
        for direction in (-1, 1):
            other = event + direction
            while 0 <= other < len(first) and not found[event]:
                apart = abs(first[other] - first[event])
                if apart * (1 - _ALIKE) > _ALIKE * length:
                    break
                apart += abs(last[other] - last[event])
                is_aside = spans[other, 1] <= spans[event, 0] or spans[event, 1] <= spans[other, 0]
                is_aside &= spans[other, 2] != spans[event, 2]
                found[event] = is_aside and apart <= _ALIKE * max(length, last[other] - first[other] + 1)
                other += direction
