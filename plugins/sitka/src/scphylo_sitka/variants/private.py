"""Private sites, which are mutated in exactly one cell and so say nothing about the tree.

A site is private with some probability, and otherwise follows the tree, on whose branches mutations are equally likely.
In whole genomes most sites are private. If the tree had to explain them, every inner branch would be expected to carry
as many mutations as a leaf's, and would get them by assuming that one of its cells had dropped out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from scphylo_core.numerics.arrays import Floats
from scphylo_sitka.resolve.messages import Messages
from scphylo_sitka.variants.model import site_log_likelihoods

# The steps of expectation maximisation for the share of private sites, and its first value.
_SHARE_STEPS = 30
_FIRST_SHARE = 0.5


class SiteKinds(NamedTuple):
    """The posterior of the sites' kinds, on one tree.

    Attributes
    ----------
    follows_tree
        The probability that each site follows the tree, shape (n_sites,).
    private
        Cells by sites: the probability that the site is private to the cell.
    """

    follows_tree: Floats
    private: Floats


def site_kinds(tree: Messages) -> SiteKinds:
    """Which sites are private, with their share of all sites learnt. The messages of `tree` must be current."""
    ratios = tree.below[: tree.n_leaves]
    n_cells, n_sites = ratios.shape
    ratio_sums = ratios.sum(axis=0)
    log_bayes_factors = np.log(ratio_sums / n_cells) - site_log_likelihoods(tree)

    share = _FIRST_SHARE
    for _ in range(_SHARE_STEPS):
        is_private = expit(log_bayes_factors + logit(share))
        # Half a site of each kind, which is Jeffreys' prior, keeps the share away from 0 and 1.
        share = (is_private.sum() + 0.5) / (n_sites + 1)

    private = ratios * (is_private / ratio_sums).astype(np.float32)
    return SiteKinds((1 - is_private).astype(np.float32), private)
