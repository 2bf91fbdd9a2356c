"""Cells that a cut has put into a clone, but that are not like it."""

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_methods.clones.features import Features
from scphylo_methods.clones.probability import group_means
from scphylo_methods.clones.rules import CloneRules
from scphylo_methods.history.pools import CELLS_SAMPLED, evenly_spaced

# In the units of the features, this is a change by one copy in two on 1% of the genome.
_COMMON_CHANGE = 0.05


def fits_no_clone(features: Features, clone: Ints) -> Bools:
    """Whether a genome without events fits each cell better than any clone does, as with a failed library.

    It must fit better by more than the noise of the median cell, since a clone may itself be nearly flat.
    """
    has_clone = clone >= 0
    if features.flat is None or not has_clone.any():
        return np.zeros(len(clone), bool)
    profiles = np.vstack([group_means(features.values, clone), features.flat])
    squared_lengths = np.einsum("ij,ij->i", features.values, features.values)
    distances = squared_lengths[:, None] - 2 * (features.values @ profiles.T) + (profiles**2).sum(axis=1)
    # A cell's own clone is taken without that cell, or a few failed libraries would fit their own mean.
    members = np.flatnonzero(has_clone)
    sizes = np.bincount(clone[members])[clone[members]]
    distances[members, clone[members]] *= (sizes / np.maximum(sizes - 1, 1)) ** 2
    to_nearest_clone = distances[:, :-1].min(axis=1)
    to_flat_genome = distances[:, -1]
    return to_nearest_clone - to_flat_genome > np.median(to_nearest_clone[has_clone]) + np.finfo(np.float32).eps


def shares_no_profile(features: Features, clone: Ints, rules: CloneRules) -> Bools:
    """Whether each cell is in a group whose members have little in common, as failed libraries do.

    Each member's gains and losses on the autosomes are compared with the mean of the other members. The group shares
    no profile if the median of those correlations is low.
    """
    is_unshared = np.zeros(len(clone), bool)
    if features.flat is None or not features.is_autosomal.any():
        return is_unshared
    for number in np.unique(clone[clone >= 0]):
        members = np.flatnonzero(clone == number)
        if len(members) == 1:
            continue
        changes = features.values[evenly_spaced(members, CELLS_SAMPLED)] - features.flat
        changes = changes[:, features.is_autosomal]
        # The common column lets quiet cells agree on a flat profile, as those of a purely triploid clone do.
        changes = np.column_stack([changes, np.full(len(changes), _COMMON_CHANGE)])
        of_others = (changes.sum(axis=0) - changes) / (len(changes) - 1)
        lengths = np.linalg.norm(changes, axis=1) * np.linalg.norm(of_others, axis=1)
        correlations = (changes * of_others).sum(axis=1) / lengths
        is_unshared[members] = np.median(correlations) < rules.least_correlation
    return is_unshared
