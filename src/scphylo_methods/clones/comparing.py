"""The copy numbers of any labelled groups of cells, and where two of them differ."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_data.genome import Bins
from scphylo_data.inputs.states import States, find_states, median_profile
from scphylo_data.storage.store import stored_keys
from scphylo_methods.clones.keys import labels_column
from scphylo_methods.clones.shares import find_clones
from scphylo_methods.history.pools import evenly_spaced

# The cells of a clone from which its median is taken. More would hardly change it.
_CELLS_COMPARED = 1000


def states_of_clones(adata: AnnData, clones: str | None) -> States:
    """The states by which some clones are compared: those that they were cut by, or else the usual ones."""
    column = labels_column(adata, clones)
    layer = adata.uns[column]["params"].get("layer") if column in stored_keys(adata, tool="clones") else None
    return find_states(adata, layer)


def cells_of_clones(states: States, labels: pd.Series, names: Sequence[object]) -> Iterator[Ints]:
    """The states of evenly spaced cells of each of the clones `names`, as cells by bins in genome order."""
    return states.groups([evenly_spaced(np.flatnonzero(labels == name), _CELLS_COMPARED) for name in names])


def medians_of(states: States, labels: pd.Series) -> pd.DataFrame:
    """The median states of the categories of `labels`, which has one for each cell, as clones by bins."""
    names = list(labels.cat.categories)
    medians = [median_profile(cells) for cells in cells_of_clones(states, labels, names)]
    return pd.DataFrame(np.array(medians), index=names, columns=states.bins.names)


def clone_medians(adata: AnnData, clones: str | None = None) -> pd.DataFrame:
    """Return the median state of each clone, as clones by bins in genome order, with -1 for missing.

    Parameters
    ----------
    adata
        Cells by bins.
    clones
        Any column of `obs`, or the key of a result; by default `"clone"`, or else the only inferred clones.
    """
    labels = find_clones(adata, clones)
    if labels.isna().all():
        raise InputError(f"No cell has a clone in `obs[{labels.name!r}]`. Run `sp.tl.clones` first.")
    return medians_of(states_of_clones(adata, clones), labels)


def differing_regions(states: Ints, reference_states: Ints, bins: Bins) -> pd.DataFrame:
    """The runs of bins in which two clones, each given as cells by bins, have different medians.

    A run goes on across bins that are missing, or in which the cells do not bear out the difference.
    """
    copies = median_profile(states)
    reference_copies = median_profile(reference_states)
    differs = copies != reference_copies
    is_known = (copies >= 0) & (reference_copies >= 0)
    is_telling = is_known & (~differs | _are_apart(states, reference_states, copies, reference_copies))

    table = pd.DataFrame(
        {
            "chr": bins.chromosome,
            "start": bins.start,
            "end": bins.end,
            "copies": copies,
            "reference_copies": reference_copies,
        }
    )[is_telling]
    kinds = table[["chr", "copies", "reference_copies"]]
    run = (kinds != kinds.shift()).any(axis=1).cumsum()
    regions = table.groupby(run).agg(
        chr=("chr", "first"),
        start=("start", "first"),
        end=("end", "last"),
        copies=("copies", "first"),
        reference_copies=("reference_copies", "first"),
        n_bins=("start", "size"),
    )
    regions = regions[regions["copies"] != regions["reference_copies"]].reset_index(drop=True)
    return regions.assign(length=regions["end"] - regions["start"] + 1)


def _are_apart(states: Ints, reference_states: Ints, copies: Ints, reference_copies: Ints) -> Bools:
    """For each bin, whether the shares of the two clones' cells that reach the higher median differ by over a half.

    Where the cells of both waver between two states, their medians differ by chance.
    """
    higher = np.maximum(copies, reference_copies)
    share, reference_share = (
        (cells >= higher).sum(axis=0) / np.maximum((cells >= 0).sum(axis=0), 1) for cells in (states, reference_states)
    )
    return np.abs(share - reference_share) > 0.5
