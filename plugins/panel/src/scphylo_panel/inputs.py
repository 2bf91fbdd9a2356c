"""From an AnnData to the arrays that the model reads."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import population_frequencies, variant_places
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_panel.fitting import Panel
from scphylo_panel.likelihood import Evidence
from scphylo_panel.noise import CELLS_TRUSTED, LEAST_STRENGTH, TIED
from scphylo_panel.options import Settings
from scphylo_panel.sites import describe_sites, genome_order, imbalance_repeats, locus_edges, phases
from scphylo_panel.sources import Reads, call_sources

# The population frequency from which a variant is probably germline. Drivers of clonal haematopoiesis stay below it.
_COMMON = 0.002
# Where a somatic variant is absent far more often than it is pure, cells that lack it are the likelier cause.
_HIDING = 5.0
# The prior rate at which a locus drops a haplotype at all of its sites.
_JOINT = 0.01


@dataclass(frozen=True)
class Prepared:
    """The model before its noise is measured.

    Attributes
    ----------
    cells, sites
        The AnnData's rows and columns, in the model's order.
    frequencies
        The share of the cells that show each site mutated.
    """

    panel: Panel
    reads: Reads | None
    cells: Ints
    sites: Ints
    frequencies: Floats


def prepare(snvs: AnnData, observed: Ints | tuple[Ints, Ints], samples: Ints, settings: Settings) -> Prepared:
    """`observed` is the calls, or the variant and total reads. `samples` numbers each cell's."""
    chromosome, position = variant_places(snvs)
    order = genome_order(chromosome, position)
    cells = np.argsort(samples, kind="stable")
    is_common: Bools = population_frequencies(snvs)[order] >= _COMMON
    dropout = settings.fn
    reads = None
    if isinstance(observed, tuple):
        alt, depth = (np.ascontiguousarray(counts.T[np.ix_(order, cells)]) for counts in observed)
        reads = Reads.capped(alt, depth)
        shares = reads.shares
    else:
        calls = np.ascontiguousarray(observed.T[np.ix_(order, cells)])
        sources = call_sources(calls, is_ternary=settings.is_ternary)
        shares = np.where(calls < 0, np.nan, calls / 2)
        # A binary call is negative only if it is the variant that drops out.
        dropout = dropout if settings.is_ternary else min(2 * dropout, 0.99)
    n_mutated = (shares > 0.2).sum(axis=1)
    sites = describe_sites(chromosome[order], position[order], is_common, n_mutated > 1, is_ternary=settings.is_ternary)
    edges = locus_edges(sites, position[order])
    power = 1 / (1 + snvs.n_obs / CELLS_TRUSTED)
    if reads:
        reads = replace(reads, repeats=imbalance_repeats(edges, shares))
        sources = reads.sources(reads.first_shapes())
    strength = LEAST_STRENGTH / power
    if settings.errors == "fixed":
        strength[:-1] = TIED
    known = ~np.isnan(shares)
    seen = Evidence(
        sources,
        known.astype(np.float32),
        edges,
        np.append(0, np.cumsum(np.bincount(pd.factorize(samples[cells])[0]))),
        phases(edges, shares),
        np.where(is_common, 1.0, _HIDING),
        np.array([dropout, 0.5, settings.fp, _JOINT, 0.5, settings.doublet_rate]),
        strength,
    )
    frequencies = n_mutated / np.maximum(known.sum(axis=1), 1)
    return Prepared(Panel(seen, sites, power), reads, cells, order, frequencies)
