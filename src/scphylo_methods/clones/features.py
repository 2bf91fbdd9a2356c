"""The values by which clones are told apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_data.inputs.states import States
from scphylo_methods.copy_number.profiles import Coarsening, call_profiles


@dataclass(frozen=True)
class Features:
    """Windows of relative copy number, or variant calls, centred on their means.

    Attributes
    ----------
    values
        Cells by columns. A window is scaled by the root of its share of the genome.
    starts
        The first column of each chromosome. Each variant counts as a chromosome.
    flat
        The values of a genome without gains or losses; None for variants.
    is_autosomal
        Whether each column is on an autosome. Elsewhere even a normal genome need not be flat.
    coarsening, mean
        How states became windows, and the mean of those before they were scaled; None for variants.
    """

    values: Floats
    starts: Ints
    flat: Floats | None
    is_autosomal: Bools
    coarsening: Coarsening | None = None
    mean: Floats | None = None

    @classmethod
    def of(cls, data: States | pd.DataFrame, cells: Ints) -> Self:
        """The features of the cells at these positions, from states or from a table of calls."""
        if not isinstance(data, States):
            n_variants = data.shape[1]
            return cls(call_profiles(data.to_numpy()[cells]), np.arange(n_variants), None, np.ones(n_variants, bool))
        coarsening = Coarsening.of(data)
        shares = coarsening.genome_shares
        if 2 * len(cells) <= data.n_cells:
            rows, position = np.unique(cells, return_inverse=True)
            values = coarsening.apply_to_all(data.of_cells(rows))[position]
        else:
            values = _rows(coarsening.apply_to_all(data), cells)
        mean = values.mean(axis=0)
        scale = np.sqrt(shares).astype(np.float32)
        values -= mean
        values *= scale
        first_bins = coarsening.edges[:-1]
        opens_chromosome = data.bins.opens_chromosome[first_bins]
        # Any further columns hold the imbalance between the haplotypes, of which a flat genome has none.
        is_total = np.arange(len(shares)) < len(opens_chromosome)
        return cls(
            values=values,
            starts=np.flatnonzero(np.resize(opens_chromosome, len(shares))),
            flat=(is_total - mean) * scale,
            is_autosomal=np.resize(~data.bins.is_sex[first_bins], len(shares)),
            coarsening=coarsening,
            mean=mean,
        )

    def of_other_cells(self, tracks: Sequence[Ints]) -> Floats:
        """The values, cells by columns, of any cells with these total states and haplotypes (cells by bins)."""
        assert self.coarsening is not None, "variants have no states"
        assert self.mean is not None
        values = self.coarsening.apply(tracks)
        values -= self.mean
        values *= np.sqrt(self.coarsening.genome_shares).astype(np.float32)
        return values

    def rows(self, rows: Ints) -> Self:
        """The features of the cells at these positions."""
        return replace(self, values=_rows(self.values, rows))


def _rows(values: Floats, rows: Ints) -> Floats:
    """The `rows` of `values`. If those are all, they are not copied, as a million take gigabytes."""
    return values if np.array_equal(rows, np.arange(len(values))) else values[rows]
