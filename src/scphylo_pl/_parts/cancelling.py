"""Finding the gains and losses that cancel out on the branch of a clone.

Such a branch stands for several branches of the tree of cells, and one of those may take back what another did. The
clone's cells then show neither event.
"""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools
from scphylo_methods.history.events import WGD
from scphylo_methods.history.parallel import ALIKE_TOLERANCE


def cancels_out(events: pd.DataFrame) -> Bools:
    """Return for each event of a clone tree whether an opposite one on the same branch has nearly the same ends.

    The rows of a branch are in the order in which they apply. Each event cancels at most one other.
    """
    table = events.reset_index(drop=True).reset_index(names="row")
    # One copy before a doubling is two after it, so only events on the same side of it can cancel.
    table["n_doublings"] = table["kind"].eq(WGD).groupby(table["node"]).cumsum()
    table["copies_changed"] = table["change"].abs()
    gains = table[table["change"] > 0]
    losses = table[table["change"] < 0]
    pairs = gains.merge(losses, on=["node", "chr", "allele", "n_doublings", "copies_changed"], suffixes=("", "_loss"))

    end_distance = (pairs["start"] - pairs["start_loss"]).abs() + (pairs["end"] - pairs["end_loss"]).abs()
    longer_length = np.maximum(pairs["end"] - pairs["start"], pairs["end_loss"] - pairs["start_loss"]) + 1
    pairs["mismatch"] = end_distance / longer_length
    # A gain and a loss on one branch of the tree of cells are the shortest way to tell what its cells do show.
    is_on_two_branches = pairs["tree_node"] != pairs["tree_node_loss"]
    alike = pairs[is_on_two_branches & (pairs["mismatch"] <= ALIKE_TOLERANCE)].sort_values("mismatch", kind="stable")

    is_cancelled = np.zeros(len(events), bool)
    for gain, loss in zip(alike["row"], alike["row_loss"], strict=True):
        if not is_cancelled[[gain, loss]].any():
            is_cancelled[[gain, loss]] = True
    return is_cancelled
