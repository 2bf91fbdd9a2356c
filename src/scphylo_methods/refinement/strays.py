"""Branches that part a clade from a few of its own noisy cells.

A cell that misses one of its clade's markers fits best just above that marker. A few such cells then look like an
ancestor that never existed, and one branch becomes a ladder.
"""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.tree.recursions import subtree_sums
from scphylo_methods.refinement.evidence import is_long_change
from scphylo_methods.refinement.profiles import Counts, Profiles, list_changes
from scphylo_methods.refinement.rules import BranchRules
from scphylo_methods.refinement.sites import Sites


def leaves_out_only_strays(parent: Ints, counts: Counts, profiles: Profiles, sites: Sites, rules: BranchRules) -> Bools:
    """For each node, whether the cells beside its clade are as few, and as near to it, as noise would make them.

    Both limits follow the measured error rates, so that on clean calls a single cell may stand beside a clade.
    """
    order = np.arange(len(parent))
    sizes = subtree_sums(parent, order, counts.cells)
    n_beside = sizes[parent] - sizes
    wrong_calls = np.where(profiles.has, counts.lacked, counts.shown)

    n_errors = subtree_sums(parent, order, wrong_calls.sum(axis=1))
    error_rate = (n_errors / sizes / len(sites.block))[parent]
    changes = list_changes(parent, profiles.has)
    # The noisiest cells lack short events together, however many they are. Hardly any also lack a long one.
    has_long_change = np.bincount(changes.node, is_long_change(changes, sites), minlength=len(parent)) > 0
    limit_in_sample = np.where(has_long_change, rules.stray_deviations * np.sqrt(error_rate * sizes[0]), np.inf)
    limit_in_clade = rules.stray_share * error_rate * sizes
    are_few = n_beside < np.minimum(limit_in_sample, limit_in_clade)

    # Markers that repeat each other count once in a distance.
    weights = (sites.weight / sites.redundancy).astype(np.float32)
    weighted_errors = subtree_sums(parent, order, wrong_calls @ weights)
    errors_per_cell_beside = (weighted_errors[parent] - weighted_errors) / np.maximum(n_beside, 1)
    branch_length = np.bincount(changes.node, weights[changes.marker], minlength=len(parent))
    are_near = branch_length < rules.stray_distance * errors_per_cell_beside
    return are_few & are_near & (parent >= 0)
