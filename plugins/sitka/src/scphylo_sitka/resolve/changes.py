"""The gains and losses of markers on the branches of a binary tree, and the branch lengths that follow from them."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks
from scphylo_sitka.resolve.expectations import empty_transitions, find_transitions
from scphylo_sitka.resolve.messages import Messages


def branch_changes(tree: Messages, columns: Ints, events_per_marker: Floats) -> tuple[pd.DataFrame, Floats]:
    """The changes of the markers at `columns`, and the expected number of events on each node's branch.

    A marker changes on a branch if it is more likely present than absent at only one of its ends. The table has a row
    for each change: its `node`, its `marker` as a position in `columns`, whether it `is_gain`, and its probability as
    `support`. `events_per_marker` says how much of an event a change of each of `columns` stands for.
    """
    n_nodes, n_markers = tree.below.shape
    events_per_change = np.zeros(n_markers, np.float32)
    events_per_change[columns] = events_per_marker
    is_present = _is_likely_present(tree, columns)

    branch = empty_transitions(n_markers)
    lengths = np.empty(n_nodes)
    changes: dict[str, list[np.ndarray]] = {"node": [], "marker": [], "is_gain": [], "support": []}
    for node, above in enumerate(tree.parent.tolist()):
        if above >= 0:
            find_transitions(tree, node, branch)
            gained = branch.gained
            lost = branch.lost
            changed = np.flatnonzero(is_present[node] != is_present[above])
        else:
            # The root's branch comes from the normal genome, which has no marker.
            gained = tree.presence_probabilities(node)
            lost = np.zeros_like(gained)
            changed = np.flatnonzero(is_present[node])
        lengths[node] = (gained + lost) @ events_per_change

        is_gain = is_present[node, changed]
        changed_columns = columns[changed]
        changes["node"].append(np.full(len(changed), node))
        changes["marker"].append(changed)
        changes["is_gain"].append(is_gain)
        changes["support"].append(np.where(is_gain, gained[changed_columns], lost[changed_columns]))

    table = pd.DataFrame({name: np.concatenate(parts) for name, parts in changes.items()})
    return table, lengths


def _is_likely_present(tree: Messages, columns: Ints) -> Bools:
    """Whether a marker is more likely present than absent: nodes by `columns`."""
    parts = []
    for rows in blocks(*tree.below.shape):
        odds = tree.outside[rows] * tree.below[rows]
        parts.append((odds > 1)[:, columns])
    return np.concatenate(parts)
