"""The subclones of a large sample, whose tree was cut by some of its cells."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_data.inputs.states import States
from scphylo_methods.clones.features import Features
from scphylo_methods.clones.fitting import CloneProfiles
from scphylo_methods.clones.probability import Mixture


class Judges(NamedTuple):
    """What was learnt from the cells that were cut. Without `profiles`, every cell keeps its subclone."""

    features: Features
    mixture: Mixture
    profiles: CloneProfiles | None


def subclones_by_place(places: Ints, known: Ints, known_subclones: Ints) -> Ints:
    """For each cell, the subclone of the cells at the positions `known` that share its place; -1 if they have none."""
    subclone_of_place = np.full(places.max() + 1, -1)
    # A place has one subclone, though some of its cells may fit none.
    np.maximum.at(subclone_of_place, places[known], known_subclones)
    subclones = subclone_of_place[places]
    subclones[known] = known_subclones
    return subclones


def judge_cells(states: States, subclones: Ints, is_settled: Bools, judges: Judges) -> tuple[Ints, Floats]:
    """Each cell's subclone and the probability of its clone, from one pass over the states.

    The arrays have an entry for each cell of `states`. A cell that fits no clone gets -1, unless it `is_settled`.
    """
    judged = subclones.copy()
    probabilities = np.empty(states.n_cells)
    haplotypes = states.haplotypes().values()

    def judge(rows: slice, totals: Ints) -> None:
        values = judges.features.of_other_cells([totals, *(haplotype.rows(rows) for haplotype in haplotypes)])
        if judges.profiles is not None:
            judged[rows][judges.profiles.none_fits(values) & ~is_settled[rows]] = -1
        probabilities[rows] = judges.mixture.own_clone_probabilities(values, judged[rows])

    states.map(judge)
    return judged, probabilities
