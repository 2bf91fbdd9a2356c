"""The filter of bins."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.pp._removal import check_threshold, remove
from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.errors import InputError, MissingError, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.assembly import find_assembly
from scphylo_data.formats.bed import read_bed
from scphylo_data.genome import (
    CHROMOSOME_COLUMNS,
    END_COLUMNS,
    START_COLUMNS,
    Bins,
    chromosome_column,
    find_column,
)
from scphylo_data.inputs.depth import missing_counts
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.masks import bin_track, is_satellite
from scphylo_data.inputs.states import find_states, holds_counts
from scphylo_methods.copy_number import quality

# The default of `min_mappability`.
_MIN_MAPPABILITY = 0.99
# Mappabilities are often in single precision, in which 0.99 is a little off.
_FLOAT32_TOLERANCE = 1e-6


def filter_bins(
    adata: AnnData,
    *,
    min_mappability: float | None = _MIN_MAPPABILITY,
    blacklist: PathLike | pd.DataFrame | None = None,
    genome: PathLike | None = None,
    max_missing: float | None = 0.5,
    layer: str | None = None,
    key_added: str = "filter_bins",
    copy: bool = False,
) -> AnnData | None:
    """Remove the bins that are hard to sequence, and say how many went for each reason.

    Change points span the gaps that this leaves. `None` turns a threshold off.

    Parameters
    ----------
    adata
        Cells by bins, with states, or with read counts or depth ratios that are still to be called.
    min_mappability
        The least `map` or `mappability`, if `var` has such a column.
    blacklist
        A BED file, or a DataFrame of `chr`, `start` and `end` (1-based, closed). Bins that overlap it go.
    genome
        A genome with bands, such as `"hg38"`, or a file of bands. Bins in its satellite bands go, unless their
        mappability is known to be at least 0.9.
    max_missing
        The largest share of cells without a state or a count.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the record; see :func:`~scphylo.get.removed`.
    copy
        Return the filtered data, leaving `adata` as it was.
    """
    check_threshold("min_mappability", min_mappability, highest=1)
    check_threshold("max_missing", max_missing, highest=1)
    is_uncalled = layer is None and not holds_variants(adata) and holds_counts(adata)
    n_missing = missing_counts(adata) if is_uncalled else _missing_states(adata, layer)
    bins = Bins.from_var(adata.var)

    failures: dict[str, Bools | None] = {}
    if min_mappability is not None:
        failures["low mappability"] = _maps_badly(adata.var, min_mappability)
    if blacklist is not None:
        failures["blacklisted"] = bins.to_var_order(_is_blacklisted(bins, blacklist))
    if genome is not None:
        failures["satellite band"] = bins.to_var_order(_in_satellite_bands(adata, bins, genome))
    if max_missing is not None:
        reason = "missing counts" if is_uncalled else "missing states"
        failures[reason] = bins.to_var_order(n_missing > max_missing * adata.n_obs)

    params = {
        "min_mappability": min_mappability,
        "blacklist": blacklist,
        "genome": genome,
        "max_missing": max_missing,
        "layer": layer,
    }
    return remove(adata, "bins", failures, key=key_added, params=params, copy=copy)


def _missing_states(adata: AnnData, layer: str | None) -> Ints:
    """The number of cells without a state in each bin, in genome order."""
    n_missing_by_block = find_states(adata, layer).map(lambda _, block: (block < 0).sum(axis=0))
    return np.sum(n_missing_by_block, axis=0)


def _in_satellite_bands(adata: AnnData, bins: Bins, genome: PathLike) -> Bools:
    """Whether each bin, in genome order, lies in a satellite band and is not known to map well."""
    assembly = find_assembly(genome, adata)
    if not assembly.bands:
        raise InputError(f"No bands are known for the genome {assembly.name}. Give a file of bands, or a `blacklist`.")
    return is_satellite(assembly.satellite_bins(bins), bin_track(adata, bins, "map", "mappability"))


def _maps_badly(var: pd.DataFrame, min_mappability: float) -> Bools | None:
    """Whether each row of `var` is below the threshold; None if there is no such column and the user chose none."""
    mappability = quality.metric(var, ("map", "mappability"))
    if mappability is not None:
        return mappability < min_mappability - _FLOAT32_TOLERANCE
    if min_mappability != _MIN_MAPPABILITY:
        raise MissingError("`var` has no column 'map' or 'mappability'. Add one, or give a `blacklist`.")
    return None


def _is_blacklisted(bins: Bins, blacklist: PathLike | pd.DataFrame) -> Bools:
    """Whether each bin, in genome order, overlaps a region of the blacklist."""
    regions = blacklist if isinstance(blacklist, pd.DataFrame) else read_bed(blacklist)
    chromosome = find_column(regions, CHROMOSOME_COLUMNS)
    start = find_column(regions, START_COLUMNS)
    end = find_column(regions, END_COLUMNS)
    if chromosome is None or start is None or end is None:
        raise InputError("A `blacklist` table needs the columns 'chr', 'start' and 'end'.")
    chromosomes = np.asarray(chromosome_column(chromosome), object)
    if len(chromosomes) and not np.isin(chromosomes, bins.chromosomes).any():
        raise InputError(
            f"The blacklist's chromosomes ({examples(pd.unique(chromosomes))}) are not the data's. Check the genome."
        )

    starts = start.to_numpy(np.int64)
    ends = end.to_numpy(np.int64)
    overlaps = np.zeros(len(bins), bool)
    for name, its_bins in zip(bins.chromosomes, bins.chromosome_slices, strict=True):
        is_here = chromosomes == name
        # The regions that overlap a bin are those that have begun by its end, less those that ended before its start.
        n_begun = np.searchsorted(np.sort(starts[is_here]), bins.end[its_bins], side="right")
        n_ended = np.searchsorted(np.sort(ends[is_here]), bins.start[its_bins], side="left")
        overlaps[its_bins] = n_begun > n_ended
    return overlaps
