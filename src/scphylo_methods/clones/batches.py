"""Clones that may be no more than the way in which one library was called.

A library's high states can all come out one copy too low, or too high. Its cells then form a clade, which looks like a
clone that is private to one tumour.
"""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError, warn
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.samples import library_of_cells
from scphylo_data.inputs.states import States
from scphylo_methods.clones.comparing import medians_of, states_of_clones
from scphylo_methods.clones.shares import find_clones

# A clone is confined to a library that has this share of its cells.
_CONFINED_SHARE = 2 / 3
# Its differences from the nearest clone are those of a batch if this share of them are high states, shifted alike.
_SHIFTED_SHARE = 0.8


def warn_of_batch_clones(adata: AnnData, clones: str | None = None) -> None:
    """Warn of each clone that lies mostly in one library, and differs from another only as a batch effect would.

    Parameters
    ----------
    adata
        The cells. Nothing is checked unless it has copy numbers, and libraries in `obs` or in the cells' names.
    clones
        A column of `obs`, or the key of a result; by default `"clone"`, or else the only inferred clones.
    """
    if library_of_cells(adata) is None or not adata.n_vars or holds_variants(adata):
        return
    try:
        states = states_of_clones(adata, clones)
    except InputError:
        # The cells have no states, as when they are those of RNA.
        return
    warn_of_batch_labels(states, find_clones(adata, clones))


def warn_of_batch_labels(states: States, labels: pd.Series) -> None:
    """Give the warnings of :func:`warn_of_batch_clones` for categories of `labels` that are not stored yet."""
    libraries = library_of_cells(states.adata)
    if libraries is None:
        return
    counts = pd.crosstab(labels, libraries)
    counts = counts[counts.sum(axis=1) > 0]
    shares = counts.div(counts.sum(axis=1), axis=0)
    confined = shares.index[shares.max(axis=1) >= _CONFINED_SHARE]
    if confined.empty or min(shares.shape) < 2:
        return

    medians = medians_of(states, labels.cat.set_categories(list(shares.index)))
    chromosomes = states.bins.chromosome
    for clone in confined:
        library = shares.loc[clone].idxmax()
        nearest = (medians != medians.loc[clone]).sum(axis=1).drop(clone).idxmin()
        if shares.loc[nearest, library] >= _CONFINED_SHARE:
            continue
        shifted = shifted_high_states(medians.loc[clone].to_numpy(), medians.loc[nearest].to_numpy())
        # On one chromosome, a single gain or loss explains as much.
        if len(set(chromosomes[shifted])) > 1:
            own_counts = counts.loc[clone]
            warn(
                f"The clone {clone!r} may be a batch effect. The library {library!r} has {own_counts[library]:,} of "
                f"its {own_counts.sum():,} cells, and it differs from {nearest!r} almost only in high states, which "
                "are all off by one copy. Look at `sp.get.clone_differences` before you rely on it."
            )


def shifted_high_states(copies: Ints, reference_copies: Ints) -> Ints:
    """The bins at twice the usual state or more that are off by one, all one way; none if many others differ."""
    is_known = (copies >= 0) & (reference_copies >= 0)
    difference = np.where(is_known, copies - reference_copies, 0)
    is_high = np.maximum(copies, reference_copies) >= 2 * np.median(reference_copies[is_known])
    shifted = max((np.flatnonzero(is_high & (difference == shift)) for shift in (-1, 1)), key=len)
    return shifted if len(shifted) >= _SHIFTED_SHARE * np.count_nonzero(difference) else shifted[:0]
