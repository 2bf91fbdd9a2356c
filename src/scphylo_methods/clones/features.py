"""The values by which clones are told apart."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_data.inputs.states import States
from scphylo_methods.copy_number.profiles import call_profiles, coarse_profiles, window_starts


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
    """

    values: Floats
    starts: Ints
    flat: Floats | None
    is_autosomal: Bools

    @classmethod
    def of(cls, data: States | pd.DataFrame, cells: Ints) -> Self:
        """The features of the cells at these positions, from states or from a table of calls."""
        if not isinstance(data, States):
            n_variants = data.shape[1]
            return cls(call_profiles(data.to_numpy()[cells]), np.arange(n_variants), None, np.ones(n_variants, bool))
        values, shares = coarse_profiles(data)
        values = _rows(values, cells)
        mean = values.mean(axis=0)
        scale = np.sqrt(shares).astype(np.float32)
        values -= mean
        values *= scale
        first_bins = window_starts(data.bins)
        opens_chromosome = data.bins.opens_chromosome[first_bins]
        # Any further columns hold the imbalance between the haplotypes, of which a flat genome has none.
        is_total = np.arange(len(shares)) < len(opens_chromosome)
        return cls(
            values=values,
            starts=np.flatnonzero(np.resize(opens_chromosome, len(shares))),
            flat=(is_total - mean) * scale,
            is_autosomal=np.resize(~data.bins.is_sex[first_bins], len(shares)),
        )

    def rows(self, rows: Ints) -> Self:
        """The features of the cells at these positions."""
        return replace(self, values=_rows(self.values, rows))


def _rows(values: Floats, rows: Ints) -> Floats:
    """The `rows` of `values`. If those are all, they are not copied, as a million take gigabytes."""
    return values if np.array_equal(rows, np.arange(len(values))) else values[rows]
