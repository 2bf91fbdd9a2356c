"""Finding the cells that share a copy-number profile.

A clone's gains and losses are long, whereas replication and noise make short steps. So two cells count as alike by
the part of their correlation that remains when each is averaged over long windows. Replicating cells then resemble
the resting cells of their clone more than they resemble each other, although they copy their genomes in one order.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.runtime.parallel import blocks
from scphylo_data.genome import Bins
from scphylo_methods.copy_number.neighbours import N_LANDMARKS

# Cells share a profile from this similarity on. Cells of real clones mostly have over 0.7, and failed libraries
# under 0.4.
MIN_SIMILARITY = 0.5
# Several times as long as a domain of replication, and shorter than most chromosome arms.
_WINDOW_BASES = 20_000_000
# States are capped at this multiple of the cell's mean, so that an amplification does not outweigh all else.
_CAP = 2.0
# A cell's peers are at most this many times as far from it as the nearest is. Distance is 1 less the similarity.
_PEER_RADIUS = 1.2


class CoarseProfiles(NamedTuple):
    """The autosomes of some cells, averaged over windows.

    Attributes
    ----------
    shapes
        Cells by windows: the departures from each cell's mean state, scaled so that the product of two rows is the
        similarity of the cells. That is the covariance of their window means, over the standard deviations of
        their unaveraged states. It is at most 1, and does not depend on the ploidy.
    aneuploidy
        The variance of each cell's window means, relative to its squared mean state.
    diploid_share
        The share of each cell's known states that are 2.
    """

    shapes: Floats
    aneuploidy: Floats
    diploid_share: Floats

    @classmethod
    def concatenate(cls, parts: Sequence["CoarseProfiles"]) -> "CoarseProfiles":
        """The profiles of several blocks of cells, one after the other."""
        return cls(
            shapes=np.concatenate([part.shapes for part in parts]),
            aneuploidy=np.concatenate([part.aneuploidy for part in parts]),
            diploid_share=np.concatenate([part.diploid_share for part in parts]),
        )

    def of_cells(self, cells: Ints) -> "CoarseProfiles":
        """The profiles of the cells at these positions."""
        return CoarseProfiles(self.shapes[cells], self.aneuploidy[cells], self.diploid_share[cells])

    @property
    def has_profile(self) -> Bools:
        """Whether each cell would share a profile with a copy of itself. Flat cells and mere noise would not."""
        return np.einsum("ij,ij->i", self.shapes, self.shapes) >= MIN_SIMILARITY

    def landmarks(self) -> Ints:
        """The positions of the cells with which every cell is compared: all of them, or at most 1,000.

        Half are evenly spaced. The other half are spaced by aneuploidy, so that a rare tumour has its landmarks too.
        """
        n_cells = len(self.aneuploidy)
        if n_cells <= N_LANDMARKS:
            return np.arange(n_cells)
        n_of_each = N_LANDMARKS // 2
        shares = (np.arange(n_of_each) + 0.5) / n_of_each
        evenly_spaced = (shares * n_cells).astype(int)
        running_total = np.cumsum(self.aneuploidy, dtype=float)
        by_aneuploidy = np.searchsorted(running_total, shares * running_total[-1])
        return np.union1d(evenly_spaced, by_aneuploidy)


def coarse_profiles(states: Ints, bins: Bins) -> CoarseProfiles:
    """The profiles of `states` (cells by bins) in windows of 20 Mb.

    Sex chromosomes are left out, as a male's normal cells share their single copies. So are bins with no copy or
    no state, as all cells share the gaps of the assembly.
    """
    opens_window = bins.opens_chromosome | (np.diff(bins.start // _WINDOW_BASES, prepend=0) != 0)
    autosomal_bins = np.flatnonzero(~bins.is_sex)
    window_edges = np.append(np.flatnonzero(opens_window[autosomal_bins]), len(autosomal_bins))
    profiles = CoarseProfiles(
        shapes=np.zeros((len(states), len(window_edges) - 1), np.float32),
        aneuploidy=np.zeros(len(states)),
        diploid_share=np.zeros(len(states)),
    )
    _fill_profiles(states, autosomal_bins, window_edges, profiles)
    return profiles


@kernel
def _fill_profiles(states: Ints, columns: Ints, window_edges: Ints, profiles: CoarseProfiles) -> None:
    """Fill `profiles`, which start as zeros. Window i holds `columns[window_edges[i] : window_edges[i + 1]]`."""
    n_windows = len(window_edges) - 1
    sums = np.zeros(n_windows)
    counts = np.zeros(n_windows)
    for cell in range(len(states)):
        total = 0
        n_known = 0
        n_present = 0
        n_diploid = 0
        for column in columns:
            state = states[cell, column]
            total += max(state, 0)
            n_known += state >= 0
            n_present += state > 0
            n_diploid += state == 2
        if n_present == 0:
            continue
        profiles.diploid_share[cell] = n_diploid / n_known
        cap = _CAP * total / n_present

        sum_of_squares = 0.0
        for window in range(n_windows):
            window_sum = 0.0
            window_count = 0
            for position in range(window_edges[window], window_edges[window + 1]):
                state = states[cell, columns[position]]
                if state > 0:
                    capped = min(state, cap)
                    window_sum += capped
                    window_count += 1
                    sum_of_squares += capped * capped
            sums[window] = window_sum
            counts[window] = window_count

        mean = sums.sum() / n_present
        squared_departures = sum_of_squares - n_present * mean * mean
        if squared_departures <= 0:
            continue
        for window in range(n_windows):
            n_bins = window_edges[window + 1] - window_edges[window]
            departure = (sums[window] - mean * counts[window]) / np.sqrt(n_bins)
            profiles.shapes[cell, window] = departure / np.sqrt(squared_departures)
            profiles.aneuploidy[cell] += departure * departure / (n_present * mean * mean)


def similarities(profiles: CoarseProfiles, cells: Ints, landmarks: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Yield each block of `cells`, and their similarities to the `landmarks`, in which a cell has -1 for itself."""
    landmark_shapes = profiles.shapes[landmarks]
    for part in blocks(len(cells), len(landmarks)):
        block = cells[part]
        similarity = profiles.shapes[block] @ landmark_shapes.T
        similarity[block[:, None] == landmarks] = -1
        yield block, similarity


def are_peers(similarity: Floats) -> Bools:
    """Which landmarks share each cell's profile, and are nearly the most similar to it; as cells by landmarks."""
    least_distance = (1 - similarity.max(axis=1, keepdims=True)).clip(0)
    is_near = 1 - similarity <= _PEER_RADIUS * least_distance
    return is_near & (similarity >= MIN_SIMILARITY)
