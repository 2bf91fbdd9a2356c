"""Where an AnnData of variants keeps each cell's reads in the regions of its panel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError

# The keys in `obsm`, in `uns` and in `var`.
READS = "region_reads"
PLACES = "regions"
COLUMN = "region"
# In place of the reads, for a region that the file of the cell's sample does not list.
NOT_MEASURED = -1


@dataclass(frozen=True)
class Regions:
    """Amplicons or genes. `var["region"]` names the one that each variant lies in.

    Attributes
    ----------
    places
        One row per region, by its name: `chr`, `start` and `end`, which are empty and -1 where unknown.
    reads
        Cells by regions: the number of reads.
    """

    places: pd.DataFrame
    reads: Ints

    def covering(self, chromosome: Array, position: Ints) -> Array:
        """The name of a region that holds each place; empty if none does."""
        names = np.full(len(position), "", object)
        for name, region_chromosome, start, end in self.places[["chr", "start", "end"]].itertuples():
            is_inside = (chromosome == region_chromosome) & (start <= position) & (position <= end)
            names[is_inside] = name
        return names

    def store(self, adata: AnnData) -> None:
        """Put the reads in `obsm`, which follows the cells, with their places in `uns`."""
        adata.obsm[READS] = np.ascontiguousarray(self.reads, np.int32)
        adata.uns[PLACES] = self.places


def find_regions(adata: AnnData, *, partial: bool = False) -> Regions | None:
    """The stored reads of the regions that were measured in all cells; None if there are no such regions.

    With `partial`, those that some samples lack are included, and have -1 there. A DataFrame in `obsm` needs no places.
    """
    if READS not in adata.obsm:
        return None
    reads = adata.obsm[READS]
    places = adata.uns.get(PLACES)
    if isinstance(reads, pd.DataFrame):
        places = pd.DataFrame({"chr": "", "start": -1, "end": -1}, index=reads.columns.astype(str))
    if not isinstance(places, pd.DataFrame) or len(places) != reads.shape[1]:
        raise InputError(
            f"`uns[{PLACES!r}]` does not list the regions of `obsm[{READS!r}]`. Concatenate with `uns_merge='same'`, "
            "or give all files to `sp.io.read_snv` at once."
        )
    counts = np.nan_to_num(np.asarray(reads, float)).astype(np.int64)
    is_wanted = (counts != NOT_MEASURED).all(axis=0) | partial
    if not is_wanted.any():
        return None
    return Regions(places[is_wanted].astype({"chr": object}), counts[:, is_wanted])
