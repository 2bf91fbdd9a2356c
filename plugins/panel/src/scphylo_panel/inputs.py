"""From an AnnData to the arrays that the model reads."""

from dataclasses import dataclass, replace

import numpy as np
from anndata import AnnData

from scphylo.plugin import Regions, find_regions, population_frequencies, variant_places
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_panel.alleles import Alleles
from scphylo_panel.constants import Constants
from scphylo_panel.depths import Depths, unknown_coverage
from scphylo_panel.fitting import Panel
from scphylo_panel.layout import (
    Layout,
    chromosome_numbers,
    gaps_between,
    genome_order,
    germline_costs,
    imbalance_repeats,
    locus_edges,
    phases,
)
from scphylo_panel.likelihood import Evidence
from scphylo_panel.options import Settings
from scphylo_panel.rate_priors import failed_entries, first_priors, highest_dropout
from scphylo_panel.risk import Signs, depth_signs
from scphylo_panel.sources import Reads, call_sources

# A cell shows a variant if that has more than this share of its reads.
_SHOWN = 0.2
Observations = Ints | tuple[Ints, Ints]


@dataclass(frozen=True)
class Prepared:
    """The model before its noise is measured.

    Attributes
    ----------
    reads, signs
        The reads at the sites, and what their depths say about dropout; None for calls.
    depths
        The reads in the panel's regions, with the cells in the model's order.
    cells, sites
        The AnnData's rows and columns in the model's order. Cells of a sample that read no site are left out.
    frequencies
        For each site, the share of the cells that show the variant.
    """

    panel: Panel
    reads: Reads | None
    signs: Signs | None
    depths: Depths
    cells: Ints
    sites: Ints
    frequencies: Floats


def prepare(snvs: AnnData, observed: Observations, samples: Ints, settings: Settings, constants: Constants) -> Prepared:
    """Order the cells by sample and the sites by place, and compute the likelihood of each entry.

    `observed` is the calls, or the variant and total reads. `samples` has the number of each cell's sample.
    """
    chromosome, position = variant_places(snvs)
    sites = genome_order(chromosome, position)
    cells = _cells_of_read_samples(observed, samples)
    _, sample_sizes = np.unique(samples[cells], return_counts=True)
    sample_edges = np.append(0, np.cumsum(sample_sizes))
    depths = _ordered_depths(snvs, cells)

    def ordered(matrix: Ints) -> Ints:
        return np.ascontiguousarray(matrix.T[np.ix_(sites, cells)])

    reads = None
    signs = None
    if isinstance(observed, tuple):
        alt, total = map(ordered, observed)
        reads = Reads.capped(alt, total)
        signs = depth_signs(total, depths.reads, sample_edges)
        shares = reads.shares
    else:
        calls = ordered(observed)
        shares = np.where(calls < 0, np.nan, calls / 2)

    is_known = ~np.isnan(shares)
    n_showing = (shares > _SHOWN).sum(axis=1)
    is_read = np.logical_or.reduceat(np.vstack([is_known, depths.reads > 0]), sample_edges[:-1], axis=1).T
    layout = _layout(snvs, sites, depths, constants, is_read=is_read, is_seen=n_showing > 1, settings=settings)
    loci = locus_edges(gaps_between(layout.chromosome[: len(sites)], position[sites]), shares, constants.linked_reach)

    risk = is_known.astype(np.float32)
    if reads is None:
        sources = call_sources(calls, is_ternary=settings.is_ternary)
    else:
        reads = replace(reads, repeats=imbalance_repeats(loci, shares))
        sources = reads.sources(reads.first_shapes(), risk, np.zeros_like(risk), constants.burst_tail)

    slack = constants.slack(len(cells))
    typical, worth = first_priors(layout.is_common, settings, constants, slack, has_reads=reads is not None)
    has_failed = failed_entries(total, sample_edges) if reads else ~is_known
    most_dropout = highest_dropout(has_failed, is_read, sample_edges, constants.most_dropout * typical["dropout"])
    evidence = Evidence(
        alleles=Alleles(sources, risk, np.ones_like(risk), loci, phases(loci, shares), typical, worth, most_dropout),
        coverage=unknown_coverage(depths, constants),
        samples=sample_edges,
        typical_doublets=settings.doublet_rate,
        doublet_worth=constants.doublet_worth * slack,
        constants=constants,
    )
    frequencies = n_showing / np.maximum(is_known.sum(axis=1), 1)
    return Prepared(Panel(evidence, layout), reads, signs, depths, cells, sites, frequencies)


def _cells_of_read_samples(observed: Observations, samples: Ints) -> Ints:
    """The rows of the cells, sorted by sample, without the samples that read no site; unless no sample read any."""
    is_known = observed[1] > 0 if isinstance(observed, tuple) else observed >= 0
    is_in_read_sample = np.isin(samples, samples[is_known.any(axis=1)])
    cells = np.argsort(samples, kind="stable")
    return cells[is_in_read_sample[cells]] if is_in_read_sample.any() else cells


def _ordered_depths(snvs: AnnData, cells: Ints) -> Depths:
    """The reads in the panel's regions for these cells; without regions if there are no such reads."""
    amplicons = find_regions(snvs, partial=True)
    if amplicons is None:
        return Depths.none(len(cells))
    depths = Depths.pooled(_with_chromosomes_of_variants(amplicons, snvs))
    return replace(depths, reads=np.ascontiguousarray(depths.reads[:, cells]))


def _with_chromosomes_of_variants(amplicons: Regions, snvs: AnnData) -> Regions:
    """The amplicons, of which those of unknown place get the chromosome of a variant that lies in them."""
    if "region" not in snvs.var:
        return amplicons
    chromosomes, _ = variant_places(snvs)
    by_amplicon = dict(zip(snvs.var["region"], chromosomes, strict=True))
    places = amplicons.places
    completed = [own or by_amplicon.get(name, "") for name, own in places["chr"].items()]
    return Regions(places.assign(chr=np.array(completed, object)), amplicons.reads)


def _layout(
    snvs: AnnData,
    sites: Ints,
    depths: Depths,
    constants: Constants,
    *,
    is_read: Bools,
    is_seen: Bools,
    settings: Settings,
) -> Layout:
    """Describe the `sites`, which are columns of the AnnData in genome order, and then the regions."""
    all_chromosomes, all_positions = variant_places(snvs)
    chromosome = all_chromosomes[sites]
    position = all_positions[sites]
    region_chromosome = depths.places["chr"].to_numpy()
    is_placed = np.append(position >= 0, region_chromosome != "")
    numbers = chromosome_numbers(np.append(chromosome, region_chromosome), is_placed)
    is_far_from_next = gaps_between(numbers[: len(sites)], position) > constants.loh_reach

    region = np.full(len(sites), -1)
    if "region" in snvs.var:
        amplicon = snvs.var["region"].astype(object).iloc[sites]
        region = (amplicon.map(depths.region_of_amplicon) + len(sites)).fillna(-1).to_numpy(int, copy=True)

    frequencies = population_frequencies(snvs, unknown=np.nan)[sites]
    return Layout(
        chromosome=numbers,
        is_read=np.ascontiguousarray(is_read),
        neighbourhood=np.append(0, np.cumsum(is_far_from_next)),
        region=region,
        is_common=frequencies >= constants.common_frequency,
        is_unknown=np.isnan(frequencies),
        germline_cost=germline_costs(frequencies),
        is_on_sex_chromosome=np.isin(chromosome, ("X", "Y")),
        is_seen=is_seen,
        is_ternary=settings.is_ternary,
        n_cells=depths.reads.shape[1],
    )
