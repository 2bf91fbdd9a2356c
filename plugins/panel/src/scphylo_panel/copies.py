"""The clones' depths as they are measured, to show beside the deletions and gains that the model has called."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_panel.coverage import COPIES
from scphylo_panel.depths import FEWEST_READS, Depths
from scphylo_panel.history import HOMOZYGOUS, LOST, NORMAL, WILD
from scphylo_panel.inputs import Prepared
from scphylo_panel.prior import count_somatic_events
from scphylo_panel.summary import Found

# A group of fewer cells gives no estimate.
_FEWEST_CELLS = 10
# The clone that the others are compared with should have this many.
_REFERENCE_CELLS = 30
# Amplicons work differently in different kinds of cell, so even a large clone's ratio errs by about this much.
_BIAS = 0.1
# A copy number is clear if the next one is this many errors away.
_SURE = 2.0
_UNKNOWN = -1


class Ratios(NamedTuple):
    """For each region, the depth of some cells over that of others, and its standard error; NaN if unknown."""

    ratio: Floats
    error: Floats


@dataclass(frozen=True)
class ReadShares:
    """Regions by cells: the region's share of the cell's reads. It is NaN where a sample has too few."""

    shares: Floats

    @classmethod
    def of(cls, depths: Depths, samples: Ints) -> "ReadShares":
        """From the reads in the regions. `samples` has the first cell of each sample, and then the number of cells."""
        sample_sizes = np.diff(samples)
        is_covered = np.add.reduceat(depths.reads, samples[:-1], axis=1) >= FEWEST_READS * sample_sizes
        # Only regions that every sample has count towards a cell's reads, or the samples' shares would not compare.
        is_shared = is_covered[:, is_covered.any(axis=0)].all(axis=1)
        totals = depths.reads[is_shared].sum(axis=0)
        is_known = np.repeat(is_covered, sample_sizes, axis=1) & (totals > 0)
        return cls(np.where(is_known, depths.reads / np.maximum(totals, 1), np.nan))

    def ratios(self, cells: Bools, reference: Bools) -> Ratios:
        """Each region's depth in `cells` over that in the `reference`, scaled so that the median region has 1."""
        own, own_error = self._mean(cells)
        usual, usual_error = self._mean(reference)
        usual = np.where(usual > 0, usual, np.nan)
        ratio = own / usual
        scale = np.nanmedian(ratio) if np.isfinite(ratio).any() else np.nan
        scale = scale if scale > 0 else np.nan
        sampling_error = np.hypot(own_error, ratio * usual_error) / usual
        return Ratios(ratio / scale, np.hypot(sampling_error / scale, _BIAS * np.maximum(ratio / scale, 1)))

    def _mean(self, cells: Bools) -> tuple[Floats, Floats]:
        """Each region's mean share in these cells, and its standard error."""
        shares = pd.DataFrame(self.shares[:, cells].T)
        has_enough = shares.count() >= _FEWEST_CELLS
        return shares.mean().where(has_enough).to_numpy(), shares.sem().where(has_enough).to_numpy()


def copy_numbers(measured: Ratios, called: Ints, is_modelled: Bools, normal_copies: Ints) -> pd.DataFrame:
    """One clone's `copies` in each region, their `error`, and its whole `state`, which is -1 if it cannot be told.

    `called` has the model's states. Where a region `is_modelled`, the whole state never contradicts them.
    """
    copies = normal_copies * measured.ratio
    error = normal_copies * measured.error
    nearest = np.rint(copies)
    excludes_next = 1 - np.abs(copies - nearest) >= _SURE * error
    excludes_normal = np.abs(copies - normal_copies) >= (_SURE + 1) * error
    is_clear = excludes_next & ((nearest == normal_copies) | excludes_normal)

    called_change = COPIES[called] - COPIES[NORMAL]
    agrees = np.sign(nearest - normal_copies) == called_change
    if_unclear = np.where(called == NORMAL, _UNKNOWN, normal_copies + called_change)
    state = np.where(is_clear & (agrees | ~is_modelled), nearest, if_unclear).astype(int)
    return pd.DataFrame({"copies": copies, "error": error, "state": state})


def kind_of_loh(ratio: float, error: float, *, is_modelled: bool) -> str:
    """For an LOH without a called deletion, what the measured depth says: "copy-neutral", "deletion" or nothing.

    If the model could have called a deletion and did not, a low depth leaves the question open.
    """
    could_be_halved = ratio - 0.5 < _SURE * error
    could_be_whole = 1 - ratio < _SURE * error
    if could_be_whole and not could_be_halved:
        return "copy-neutral"
    if could_be_halved and not could_be_whole and not is_modelled:
        return "deletion"
    return ""


class CloneDepths:
    """Compares the depths of the clones' single cells with those of the clone that is most likely to be normal."""

    def __init__(self, data: Prepared, found: Found) -> None:
        self._found = found
        self._places = data.depths.places
        self._shares = ReadShares.of(data.depths, found.panel.evidence.samples)
        self._is_modelled = np.count_nonzero(found.panel.evidence.coverage.precisions, axis=1) > 0

        history = found.history
        layout = found.panel.layout
        self._region_states = history.states[:, found.panel.n_sites :]
        sizes = np.bincount(found.labels[~found.is_doublet], minlength=len(history))
        n_changed = np.count_nonzero(self._region_states, axis=1)
        is_empty = np.bincount(found.labels, minlength=len(history)) == 0
        n_events = count_somatic_events(layout, history)
        self._reference = int(np.lexsort((-sizes, n_events, n_changed, sizes < _REFERENCE_CELLS, is_empty))[0])

    def _cells_of(self, clones: Array) -> Bools:
        return np.isin(self._found.labels, clones) & ~self._found.is_doublet

    def mechanisms(self, events: pd.DataFrame) -> list[str]:
        """For each of the sites' events, whether its LOH is by "deletion" or "copy-neutral"; else empty."""
        found = self._found
        mechanisms = []
        for node, site, is_loh in zip(events["node"], events["site"], events["loh"], strict=True):
            region = found.panel.layout.region[site] - found.panel.n_sites
            if not is_loh or region < 0:
                mechanisms.append("")
            elif self._region_states[node, region] == LOST:
                mechanisms.append("deletion")
            else:
                clade = np.flatnonzero(found.history.under(node) & (self._region_states[:, region] == NORMAL))
                others = np.setdiff1d([self._reference], clade)
                ratio, error = self._shares.ratios(self._cells_of(clade), self._cells_of(others))
                mechanisms.append(kind_of_loh(ratio[region], error[region], is_modelled=self._is_modelled[region]))
        return mechanisms

    def table(self, nodes: Ints, names: list[str]) -> pd.DataFrame:
        """A row for each of the clones at `nodes` and each region."""
        history = self._found.history
        layout = self._found.panel.layout
        n_sites = self._found.panel.n_sites
        is_homozygous_at_once = (history.inherited == WILD) & (history.states == HOMOZYGOUS)
        is_of_reference = history.founder == history.founder[self._reference]
        is_male = is_homozygous_at_once[is_of_reference, :n_sites][
            :, layout.is_on_sex_chromosome & ~layout.is_common
        ].any()
        normal_copies = np.where(self._places["chr"].isin(["X", "Y"]) & is_male, 1, 2)

        places = self._places.rename_axis("region").reset_index()
        reference_cells = self._cells_of(np.array([self._reference]))
        parts = []
        for node, name in zip(nodes.tolist(), names, strict=True):
            measured = self._shares.ratios(self._cells_of(np.array([node])), reference_cells)
            numbers = copy_numbers(measured, self._region_states[node], self._is_modelled, normal_copies)
            parts.append(pd.concat([places.assign(clone=name), numbers], axis=1))
        reference_name = names[nodes.tolist().index(self._reference)]
        return pd.concat(parts, ignore_index=True).assign(reference=reference_name)
