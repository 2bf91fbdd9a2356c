"""Finding the groups of cells that share a profile, and of which most fail a check."""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform
from scipy.special import bdtrc

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_methods.copy_number.peers import MIN_SIMILARITY, CoarseProfiles, similarities

# A majority counts if tossing a coin for each cell would give it this rarely. That takes at least five cells.
_SIGNIFICANCE = 0.05
_NO_GROUP = -1


class _Group(NamedTuple):
    """Landmarks that share a profile, by their positions among the landmarks; and the size of their widest group."""

    members: Ints
    family_size: int


def failing_groups(profiles: CoarseProfiles, fails: Bools) -> list[Ints]:
    """The positions of the cells of each group that shares a profile and mostly `fails`, the passing ones included."""
    landmarks = profiles.landmarks()
    groups = _mostly_failing(_nested_groups(profiles, landmarks), fails[landmarks])
    if not groups:
        return []
    group_of_landmark = np.full(len(landmarks), _NO_GROUP)
    for number, members in enumerate(groups):
        group_of_landmark[members] = number

    # The other cells follow the most similar landmark that stays. So do landmarks that joined the clustering late.
    stays = (group_of_landmark != _NO_GROUP) | ~fails[landmarks]
    group_of_guide = group_of_landmark[stays]
    group_of_cell = np.full(len(fails), _NO_GROUP)
    group_of_cell[landmarks] = group_of_landmark
    for cells, similarity in similarities(profiles, np.flatnonzero(group_of_cell == _NO_GROUP), landmarks[stays]):
        shares_profile = similarity.max(axis=1) >= MIN_SIMILARITY
        group_of_cell[cells] = np.where(shares_profile, group_of_guide[similarity.argmax(axis=1)], _NO_GROUP)
    return [np.flatnonzero(group_of_cell == number) for number in range(len(groups))]


def _nested_groups(profiles: CoarseProfiles, landmarks: Ints) -> list[_Group]:
    """Every cluster of landmarks, by average linkage, whose two parts share a profile."""
    n_landmarks = len(landmarks)
    if n_landmarks < 2:
        return []
    shapes = profiles.shapes[landmarks]
    distances = (1 - shapes @ shapes.T).clip(0)
    merges = linkage(squareform(distances, checks=False), "average")

    clusters = [np.array([landmark]) for landmark in range(n_landmarks)]
    family_size = np.ones(n_landmarks, int)
    for left, right, distance, _ in merges:
        if 1 - distance < MIN_SIMILARITY:
            break
        members = np.concatenate([clusters[int(left)], clusters[int(right)]])
        clusters.append(members)
        family_size[members] = len(members)
    return [_Group(members, family_size[members[0]]) for members in clusters[n_landmarks:]]


def _mostly_failing(groups: list[_Group], fails: Bools) -> list[Ints]:
    """The members of the groups with a significant majority of failures. Of nested ones, the clearest is taken."""
    candidates = []
    for members, family_size in groups:
        size = len(members)
        n_failing = fails[members].sum()
        chance = bdtrc(n_failing - 1, size, 0.5)
        # A large family holds many small groups, and some of those fail together by chance.
        n_such_groups = family_size / size
        if chance * n_such_groups < _SIGNIFICANCE:
            z_score = (2 * n_failing - size) / np.sqrt(size)
            candidates.append((z_score, members))

    chosen = []
    is_taken = np.zeros(len(fails), bool)
    for _, members in sorted(candidates, key=lambda candidate: -candidate[0]):
        if not is_taken[members].any():
            is_taken[members] = True
            chosen.append(members)
    return chosen
