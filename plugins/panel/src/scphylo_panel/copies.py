"""Each clone's copy number in the regions of a panel, from their shares of its cells' reads."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scphylo.plugin import Regions
from scphylo_core.numerics.arrays import Array, Bools, Floats

# Amplicons with gaps up to this are pooled, which makes about one region of each gene.
_GAP = 200_000
# A group of fewer cells, or a region of fewer reads a cell, gives no estimate.
FEWEST_CELLS = 10
_FEWEST_READS = 3
# Amplicons work differently in different kinds of cell, so even a large clone's ratio errs by about this much.
_BIAS = 0.1
# A copy number is called if the next one is this many errors away.
_SURE = 2.0


@dataclass(frozen=True)
class Depths:
    """The share of each cell's (rows) reads in each pooled region, and the pooled region of each given name."""

    places: pd.DataFrame
    shares: Floats
    pooled: pd.Series

    @classmethod
    def of(cls, regions: Regions) -> "Depths":
        """Pool the amplicons that lie together."""
        places = regions.places.assign(name=regions.places.index, column=np.arange(len(regions.places)))
        places = places.assign(rank=pd.factorize(places["chr"])[0]).sort_values(["rank", "start"], kind="stable")
        is_new = (places["rank"].diff() != 0) | (places["start"] < 0) | (places["start"] - places["end"].shift() > _GAP)
        groups = places.groupby(is_new.cumsum().to_numpy())
        table = groups.agg({"chr": "first", "start": "min", "end": "max", "name": "first"})
        spans = table["chr"] + ":" + table["start"].astype(str) + "-" + table["end"].astype(str)
        table.index = pd.Index(table.pop("name").where(table["start"] < 0, spans), dtype=object)
        reads = np.add.reduceat(regions.reads[:, places["column"]], np.flatnonzero(is_new), axis=1).astype(float)
        reads[:, reads.mean(axis=0) < _FEWEST_READS] = np.nan
        with np.errstate(invalid="ignore"):
            shares = reads / np.nansum(reads, axis=1, keepdims=True)
        return cls(table, shares, pd.Series(table.index[groups.ngroup()], places.index))

    def ratios(self, cells: Bools, reference: Bools) -> tuple[Floats, Floats]:
        """Each region's depth in `cells` over that in the `reference`, and the error of that; NaN if unknown."""
        has_reads = ~np.isnan(self.shares).all(axis=1)
        groups = [self.shares[group & has_reads] for group in (cells, reference)]
        if min(map(len, groups)) < FEWEST_CELLS:
            return np.full(len(self.places), np.nan), np.full(len(self.places), np.nan)
        (own, own_error), (usual, usual_error) = ((g.mean(axis=0), g.std(axis=0) / np.sqrt(len(g))) for g in groups)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = np.where(usual > 0, own / usual, np.nan)
            scale = np.nanmedian(ratio)
            error = np.hypot(own_error, ratio * usual_error) / usual / scale
        return ratio / scale, np.hypot(error, _BIAS * np.maximum(ratio / scale, 1))


def copy_numbers(depths: Depths, labels: Array, reference: str, is_male: bool) -> pd.DataFrame:
    """A row for each clone and region, with the clone `reference` as normal. A doublet's label is empty."""
    normal = np.where(depths.places["chr"].isin(["X", "Y"]) & is_male, 1, 2)
    parts = []
    for clone in sorted(set(labels) - {""}, key=lambda name: (len(name), name)):
        copies, error = normal * np.array(depths.ratios(labels == clone, labels == reference))
        state = np.rint(copies)
        is_clear = (1 - np.abs(copies - state) >= _SURE * error) & (
            (state == normal) | (np.abs(copies - normal) >= (_SURE + 1) * error)
        )
        columns = {"clone": clone, "copies": copies, "error": error, "state": np.where(is_clear, state, -1).astype(int)}
        parts.append(depths.places.rename_axis("region").reset_index().assign(**columns))
    return pd.concat(parts, ignore_index=True)


def kind_of_loh(ratio: float, error: float) -> str:
    """A deletion or copy-neutral, by the depth of a clade over that of other cells; empty if it cannot be told."""
    is_halved = ratio - 0.5 < _SURE * error
    is_whole = 1 - ratio < _SURE * error
    if is_halved == is_whole:
        # Between the two, a ratio that fits neither goes to the nearer.
        return "" if is_whole or np.isnan(ratio) else "deletion" if ratio < 0.75 else "copy-neutral"
    return "deletion" if is_halved else "copy-neutral"
