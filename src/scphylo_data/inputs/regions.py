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


def find_regions(adata: AnnData) -> Regions | None:
    """The stored reads by region, if there are any. A DataFrame in `obsm` needs no places."""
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
    return Regions(places.astype({"chr": object}), counts)
