"""The likelihood of point mutations on a binary tree."""

from dataclasses import dataclass

import numpy as np

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree.recursions import preorder
from scphylo_sitka.resolve.messages import GAIN, ROOT_ODDS, Messages, allocate, pass_messages


@dataclass(frozen=True)
class MutationModel:
    """All that the likelihood of a tree depends on.

    Attributes
    ----------
    ratios
        Cells by sites: the likelihood ratio of each entry being mutated to its not being so.
    site_parameters
        A column for each site, with the rows of `Messages.model`. Its WEIGHT is the probability that the site
        follows the tree, and is not private to one cell.
    """

    ratios: Floats
    site_parameters: Floats

    def messages(self, parent: Ints) -> Messages:
        """The binary tree `parent`, in which cell i is node i, with all of its messages current."""
        n_cells, n_sites = self.ratios.shape
        tree = allocate(parent, n_sites)
        tree.model[:] = self.site_parameters
        tree.below[:n_cells] = self.ratios
        order, _, _ = preorder(tree.parent)
        pass_messages(tree, order)
        return tree


def site_log_likelihoods(tree: Messages) -> Floats:
    """Each site's log-likelihood on the tree, less that of no cell being mutated. The messages must be current."""
    gain = tree.model[GAIN]
    root_odds = tree.model[ROOT_ODDS]
    is_root = tree.parent < 0
    # Each branch's message leaves out its likelihood if the site is unmutated at its top.
    of_branches = np.log(1 - gain + gain * tree.below[~is_root]).sum(axis=0, dtype=float)
    of_root = np.log((1 + root_odds * tree.below[is_root]) / (1 + root_odds)).sum(axis=0, dtype=float)
    return of_branches + of_root
