"""Naming events by their bands and genes."""

from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.bed import named_regions
from scphylo_data.formats.genes import read_genes
from scphylo_data.genome import Bins, chromosome_name
from scphylo_data.genome.bands import Assembly, assembly_of, known_assemblies, known_assembly
from scphylo_data.inputs.genotypes import variant_places
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source

# A file of genes, or the table that `read_genes` makes of one.
GenesLike: TypeAlias = PathLike | pd.DataFrame
# What separates the names in the column `genes`.
SEPARATOR = ", "


class _Place(NamedTuple):
    """Where an event lies, in 1-based, closed coordinates; empty and -1 if it has no place."""

    chromosome: str
    start: int
    end: int


class _Intervals(NamedTuple):
    """The places of many bins or variants, in 1-based, closed coordinates."""

    chromosomes: Array
    starts: Ints
    ends: Ints


def with_names(events: pd.DataFrame, adata: AnnData, genome: PathLike | None, genes: GenesLike | None) -> pd.DataFrame:
    """The events with a `band` if there is a `genome`, and with `genes` if there are any. Both must fit `adata`."""
    places = list(map(_Place, events["chr"], events["start"].tolist(), events["end"].tolist()))
    # Many events share a place, which is then named only once.
    distinct_places = [place for place in dict.fromkeys(places) if place.chromosome and place.start >= 0]

    def as_column(names: dict[_Place, str]) -> Array:
        return np.array([names.get(place, "") for place in places], object)

    columns = {}
    if genome is not None:
        assembly = find_assembly(genome, adata)
        columns["band"] = as_column({place: assembly.band(*place) for place in distinct_places})
    if genes is not None:
        columns["genes"] = as_column(_overlapping_genes(distinct_places, find_genes(genes, adata)))
    return events.assign(**columns)


def _overlapping_genes(places: list[_Place], genes: pd.DataFrame) -> dict[_Place, str]:
    """The joined names of the genes that overlap each place. Places on chromosomes without genes are left out."""
    gene_lists = {}
    for chromosome, its_genes in genes.groupby("chr"):
        starts = its_genes["start"].to_numpy()
        ends = its_genes["end"].to_numpy()
        names = its_genes["name"].to_numpy(object)
        for place in places:
            if place.chromosome == chromosome:
                overlaps = (starts <= place.end) & (ends >= place.start)
                gene_lists[place] = SEPARATOR.join(dict.fromkeys(names[overlaps]))
    return gene_lists


def find_assembly(genome: PathLike, adata: AnnData) -> Assembly:
    """The genome of that name, or that of a file of bands, checked against the bins or variants."""
    if isinstance(genome, str) and genome.lower() in known_assemblies():
        assembly = known_assembly(known_assemblies()[genome.lower()])
    elif isinstance(genome, str) and not Path(genome).expanduser().exists():
        raise InputError(
            f"{genome!r} is neither a file of bands nor a known genome. Give a file like UCSC's cytoBand.txt, or one "
            f"of: {', '.join(dict.fromkeys(known_assemblies().values()))}."
        )
    else:
        source = Source(genome)
        bands = named_regions(source, "band", may_be_blank=True).rename(columns={"more": "stain"})
        if bands.empty:
            raise source.error("it holds no bands. Give a file like UCSC's cytoBand.txt.")
        assembly = assembly_of(f"in {source.path.name}", bands)
    assembly.check_fit(*_column_places(adata))
    return assembly


def find_genes(genes: GenesLike, adata: AnnData) -> pd.DataFrame:
    """The genes of a file or a table, in order along each chromosome, of which the data must have at least one."""
    table = genes if isinstance(genes, pd.DataFrame) else read_genes(genes)
    if lacking := [name for name in ("chr", "start", "end", "name") if name not in table]:
        raise InputError(f"The table of genes lacks the columns {examples(lacking)}. `sp.io.read_genes` makes one.")
    table = table.assign(chr=table["chr"].map(chromosome_name), name=table["name"].astype(str))
    chromosomes = pd.unique(_column_places(adata).chromosomes)
    if len(table) and len(chromosomes) and not table["chr"].isin(chromosomes).any():
        raise InputError(
            f"None of the genes is on a chromosome of the data: they are on {examples(table['chr'].unique())}, and the "
            f"data on {examples(chromosomes)}. Give genes of the same genome, with the same names of chromosomes."
        )
    return table.sort_values("start", kind="stable")


def _column_places(adata: AnnData) -> _Intervals:
    """The places of the bins, or of those variants whose position is known."""
    if not holds_variants(adata):
        bins = Bins.from_var(adata.var)
        return _Intervals(bins.chromosome, bins.start, bins.end)
    chromosomes, positions = variant_places(adata)
    is_known = positions > 0
    return _Intervals(chromosomes[is_known], positions[is_known], positions[is_known])


def at_genes(profiles: pd.DataFrame, adata: AnnData, genes: GenesLike) -> pd.DataFrame:
    """The state that covers most of each gene, as profiles by genes, from `profiles` by bins in genome order.

    A gene in a gap between bins has the state on both sides of the gap, or -1 if they differ.
    """
    if holds_variants(adata):
        raise InputError("`genes` needs copy numbers, but the AnnData holds variants. Leave it out.")
    bins = Bins.from_var(adata.var)
    table = find_genes(genes, adata).sort_index()
    states = profiles.to_numpy()
    bins_of_chromosome = dict(zip(bins.chromosomes, bins.chromosome_slices, strict=True))

    gene_states = np.full((len(states), len(table)), MISSING, states.dtype)
    for column, (chromosome, start, end) in enumerate(table[["chr", "start", "end"]].itertuples(index=False)):
        if chromosome not in bins_of_chromosome:
            continue
        its_bins = bins_of_chromosome[chromosome]
        chromosome_states = states[:, its_bins]
        shared_bases = np.minimum(bins.end[its_bins], end) - np.maximum(bins.start[its_bins], start) + 1
        overlaps = shared_bases > 0
        if overlaps.any():
            gene_states[:, column] = _weighted_mode(chromosome_states[:, overlaps], shared_bases[overlaps])
        else:
            next_bin = int(np.searchsorted(bins.start[its_bins], start))
            gene_states[:, column] = _state_across_gap(chromosome_states, next_bin)

    gene_names = pd.Index(table["name"].to_numpy(object), name="gene")
    return pd.DataFrame(gene_states, index=profiles.index, columns=gene_names)


def _weighted_mode(states: Ints, bases: Ints) -> Ints:
    """For each profile (row), the known state that covers most bases, given the bases of each bin; -1 if none is."""
    has_same_state = states[:, :, None] == states[:, None, :]
    bases_at_state = has_same_state @ bases
    bases_at_state[states < 0] = 0
    best_bin = bases_at_state.argmax(axis=1)
    return states[np.arange(len(states)), best_bin]


def _state_across_gap(states: Ints, next_bin: int) -> Ints:
    """For each profile of one chromosome, the state on both sides of the gap before `next_bin`; else -1."""
    if not 0 < next_bin < states.shape[1]:
        return np.full(len(states), MISSING)
    before = states[:, next_bin - 1]
    after = states[:, next_bin]
    return np.where(before == after, before, MISSING)
