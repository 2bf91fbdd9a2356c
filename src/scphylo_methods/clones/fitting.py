"""Cells that a cut has put into a clone, but that are not like it."""

from typing import NamedTuple, Self

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_methods.clones.features import Features
from scphylo_methods.clones.probability import group_means
from scphylo_methods.clones.rules import CloneRules
from scphylo_methods.history.pools import CELLS_SAMPLED, evenly_spaced

# In the units of the features, this is a change by one copy in two on 1% of the genome.
_COMMON_CHANGE = 0.05


class CloneProfiles(NamedTuple):
    """Tells the cells that a genome without events fits better than any clone does, as it does a failed library.

    It must fit better by more than the noise of the median cell, since a clone may itself be nearly flat.

    Attributes
    ----------
    profiles
        The mean features of each clone, and last those of a flat genome.
    noise
        The median squared distance of a clone's cell from the nearest clone.
    """

    profiles: Floats
    noise: float

    @classmethod
    def fit(cls, features: Features, clone: Ints) -> Self | None:
        """The profiles of the clones of cells with these `features`; None for variants, or if there is no clone."""
        has_clone = clone >= 0
        if features.flat is None or not has_clone.any():
            return None
        profiles = np.vstack([group_means(features.values, clone), features.flat])
        to_nearest_clone = _distances(features.values, profiles, clone)[:, :-1].min(axis=1)
        noise = np.median(to_nearest_clone[has_clone]) + np.finfo(np.float32).eps
        return cls(profiles, float(noise))

    def none_fits(self, values: Floats, clone: Ints | None = None) -> Bools:
        """Whether each cell (a row of `values`) fits no clone. Give `clone` for the cells that made the profiles."""
        distances = _distances(values, self.profiles, clone)
        return distances[:, :-1].min(axis=1) - distances[:, -1] > self.noise


def _distances(values: Floats, profiles: Floats, clone: Ints | None) -> Floats:
    """The squared distances of cells from `profiles`, as cells by profiles."""
    squared_lengths = np.einsum("ij,ij->i", values, values)
    distances = squared_lengths[:, None] - 2 * (values @ profiles.T) + (profiles**2).sum(axis=1)
    if clone is not None:
        # A cell's own clone is taken without that cell, or a few failed libraries would fit their own mean.
        members = np.flatnonzero(clone >= 0)
        sizes = np.bincount(clone[members])[clone[members]]
        distances[members, clone[members]] *= (sizes / np.maximum(sizes - 1, 1)) ** 2
    return distances


def fits_no_clone(features: Features, clone: Ints) -> Bools:
    """Whether a genome without events fits each cell better than any clone does; see :class:`CloneProfiles`."""
    profiles = CloneProfiles.fit(features, clone)
    return np.zeros(len(clone), bool) if profiles is None else profiles.none_fits(features.values, clone)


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
