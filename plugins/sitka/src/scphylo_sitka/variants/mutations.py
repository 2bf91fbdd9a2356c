"""Where the mutations lie on the final tree: the cells' genotypes, and each branch's events and length."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Floats
from scphylo_sitka.resolve.expectations import empty_transitions, find_transitions
from scphylo_sitka.resolve.messages import Messages
from scphylo_sitka.variants.private import SiteKinds


def mutation_probabilities(tree: Messages, kinds: SiteKinds) -> Floats:
    """The posterior probability that each cell is mutated at each site: cells by sites."""
    probabilities = kinds.follows_tree * tree.presence_probabilities(slice(tree.n_leaves)) + kinds.private
    # Rounding can take the sum just above 1.
    return np.minimum(probabilities, 1)


def branch_mutations(tree: Messages, kinds: SiteKinds) -> tuple[pd.DataFrame, Floats]:
    """The gains and losses of mutations, and their expected number on each node's branch.

    A site changes on a branch if it is more likely mutated than not at only one of its ends. The table has a row for
    each change: its `node`, its `site`, whether it `is_gain`, and its probability as `support`.
    """
    n_nodes, n_sites = tree.below.shape
    branch = empty_transitions(n_sites)
    lengths = np.empty(n_nodes)
    changes: dict[str, list[np.ndarray]] = {"node": [], "site": [], "is_gain": [], "support": []}
    for node, above in enumerate(tree.parent.tolist()):
        at_bottom = kinds.follows_tree * tree.presence_probabilities(node)
        if above >= 0:
            find_transitions(tree, node, branch)
            at_top = kinds.follows_tree * tree.presence_probabilities(above)
            gained = kinds.follows_tree * branch.gained
            lost = kinds.follows_tree * branch.lost
        else:
            # The root's branch comes from the normal genome, which has no mutation.
            at_top = np.zeros_like(at_bottom)
            gained = at_bottom
            lost = np.zeros_like(at_bottom)
        if node < tree.n_leaves:
            at_bottom = at_bottom + kinds.private[node]
            gained = np.minimum(gained + kinds.private[node], 1)
        lengths[node] = (gained + lost).sum(dtype=float)

        is_mutated = at_bottom > 0.5
        changed = np.flatnonzero(is_mutated != (at_top > 0.5))
        changes["node"].append(np.full(len(changed), node))
        changes["site"].append(changed)
        changes["is_gain"].append(is_mutated[changed])
        changes["support"].append(np.where(is_mutated, gained, lost)[changed])

    table = pd.DataFrame({name: np.concatenate(parts) for name, parts in changes.items()})
    return table, lengths
